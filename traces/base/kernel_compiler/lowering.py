"""Write a kernel as LLVM IR. Each instruction costs time in Python and in LLVM, so write fewer."""

import functools
from collections import defaultdict
from typing import Any

from numba.core import cgutils, imputils, ir
from numba.core.lowering import Lower

from eegtwin.traces.base.kernel_compiler.operators import arithmetic_signature, is_arithmetic


class KernelLower(Lower):  # type: ignore[misc]
    """Numba's lowering, without the loads and stores that serve reference counts and debuggers."""

    _disable_sroa_like_opt = False

    def _find_singly_assigned_variable(self) -> None:
        """Find the variables that need no place on the stack: those set once, before every use."""
        dominators = self.func_ir.variable_lifetime.cfg.dominators()
        set_in: dict[str, list[int]] = defaultdict(list)  # the labels of the blocks, so far
        on_stack = set()
        for label, block in sorted(self.blocks.items()):  # the order in which they are lowered
            for statement in block.body:
                used = [variable.name for variable in statement.list_vars()]
                if isinstance(statement, ir.Assign):
                    used.remove(statement.target.name)
                for name in used:
                    if not set_in[name] or set_in[name][0] not in dominators.get(label, ()):
                        on_stack.add(name)
                if isinstance(statement, ir.Assign):
                    set_in[statement.target.name].append(label)
        set_once = {name for name, labels in set_in.items() if len(labels) == 1}
        self._singly_assigned_vars = set_once - on_stack
        self._blk_local_varmap: dict[str, Any] = {}

    def alloca(self, name: str, variable_type: Any) -> Any:
        """Return a place on the stack for a variable."""
        return cgutils.alloca_once(self.builder, self.context.get_value_type(variable_type))

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        """Set a variable."""
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, result_type: Any, expression: Any, operator: Any) -> Any:
        """Write a binary operator. Numba's own search is needed for a constant power."""
        typing, signature = self.context.typing_context, self.fndesc.calltypes[expression]
        function = typing.resolve_value_type(operator)
        if expression.static_rhs is not ir.UNDEFINED or not is_arithmetic(function, signature.args):
            return super().lower_binop(result_type, expression, operator)
        operands = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        resolved = arithmetic_signature(typing, function, signature.args)
        result = self.context.get_function(function, resolved)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, result_type)


class CalleeLower(KernelLower):
    """The lowering of a callee, which takes each argument as one value.

    Numba would take apart every tuple and array at each call, and put it together again inside.
    """

    context: Any

    def setup_function(self, description: Any) -> None:
        """Declare the function."""
        usual, self.context = self.context, _with_whole_arguments(self.context)
        super().setup_function(description)
        self.context = usual

    def extract_function_arguments(self) -> None:
        """Take the arguments as they are."""
        self.fnargs = self.call_conv.get_arguments(self.function)


def register_callee(context: Any, key: Any, description: Any, libraries: Any) -> None:
    """Tell Numba how to write a call of a function that `CalleeLower` wrote."""
    usual = imputils.user_function(description, libraries)

    @functools.wraps(usual)  # copies the attribute that names the libraries to link
    def write_call(caller: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return usual(_with_whole_arguments(caller), builder, signature, arguments)

    context._defns[key].append(write_call, usual.signature)


def _with_whole_arguments(context: Any) -> Any:
    changed = context.subtarget(get_arg_packer=functools.partial(_WholeArguments, context))
    vars(changed).pop("call_conv", None)  # some versions cache it, with the old context inside
    return changed


class _WholeArguments:
    """A stand-in for Numba's `ArgPacker`, which changes nothing."""

    def __init__(self, context: Any, argument_types: Any) -> None:
        self.argument_types = [context.get_value_type(one) for one in argument_types]

    def as_arguments(self, builder: Any, values: Any) -> Any:
        return values

    def assign_names(self, arguments: Any, names: Any) -> None:
        pass
