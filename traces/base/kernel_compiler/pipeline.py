"""The passes that take a kernel from Python's bytecode to machine code."""

import functools
from collections.abc import Callable
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.targetconfig import ConfigStack

from eegtwin.traces.base.kernel_compiler.linking import CalleeLibrary, RootLibrary
from eegtwin.traces.base.kernel_compiler.lowering import CalleeLower, KernelLower, register_callee
from eegtwin.traces.base.kernel_compiler.operators import TypingContext


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    """The `pipeline_class` of a kernel. It has no passes for closures or array expressions."""

    def define_pipelines(self) -> list[Any]:
        """Return the one pipeline. A function with no entry point for Python or C is a callee."""
        flags = self.state.flags
        is_callee = flags.no_cpython_wrapper and flags.no_cfunc_wrapper
        self.state.typingctx = TypingContext(self.state.typingctx)
        pipeline = _Pipeline("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.RewriteSemanticConstants,
            untyped_passes.DeadBranchPrune,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _CalleeLowering if is_callee else _RootLowering,
            typed_passes.NoPythonBackend,
        ):
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class _Pipeline(PassManager):  # type: ignore[misc]
    def run(self, state: Any) -> None:
        # Numba compiles a callee once for each set of flags that it sees on a caller.
        flags = state.flags.copy()
        flags.release_gil, flags.no_cpython_wrapper, flags.forceinline = False, True, True
        with ConfigStack().enter(flags):
            if state.flags.no_cpython_wrapper:
                super().run(state)
            else:
                _call_with_room(super().run, state)


def _call_with_room(function: Callable[[Any], None], argument: Any) -> None:
    """Call `function` with room on Python's stack for all the calls that it makes.

    Python takes its stack from the system in small pieces, and gives each back once it is empty.
    The compiler's deep calls would do that tens of thousands of times. For a large frame, Python
    takes the next power of two, so this frame leaves almost as much again to those above it. That
    saves a twentieth of a first run, and has no other effect.
    """
    function(argument)


_call_with_room.__code__ = _call_with_room.__code__.replace(co_stacksize=1 << 16)


@register_pass(mutates_CFG=True, analysis_only=False)
class _RootLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "eegtwin_root_lowering"
    lowering_class = KernelLower

    def run_pass(self, state: Any) -> Any:
        state.library = RootLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CalleeLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "eegtwin_callee_lowering"
    lowering_class = CalleeLower

    def run_pass(self, state: Any) -> Any:
        context = state.targetctx
        state.library = CalleeLibrary(context.codegen(), state.func_id.func_qualname)
        state.targetctx = context.subtarget(
            # Numba needs a built-in function as the entry point, but uses it only as a key.
            get_executable=lambda library, *_: library.__sizeof__,
            insert_user_function=functools.partial(register_callee, context),
        )
        return super().run_pass(state)
