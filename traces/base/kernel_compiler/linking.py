"""Join the LLVM IR of a root and all its callees, and only then optimise it."""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import lookup_environment


class _Library(JITCodeLibrary):  # type: ignore[misc]
    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _link_callees(self, module: Any, kept_names: set[str]) -> None:
        """Add to `module` one copy of each function that it calls, at any depth.

        LLVM may then drop any function that it has inlined, except those of `kept_names`.
        """
        libraries = [self]
        for library in libraries:  # the list grows by those that each one calls
            if isinstance(library, _Library):
                called = dict.fromkeys(library._linking_libraries)
                libraries += [one for one in called if one not in libraries]
        for library in libraries[1:]:
            if isinstance(library, _Library):
                module.link_in(library._final_module, preserve=True)
        for function in module.functions:
            is_exported = not function.is_declaration and function.linkage == Linkage.external
            if is_exported and function.name not in kept_names:
                function.linkage = Linkage.linkonce_odr
        # Numba's own functions come last, as LLVM takes only those that are called already.
        for library in libraries:
            if not isinstance(library, _Library):
                module.link_in(library._get_module_for_linking(), preserve=True)


class RootLibrary(_Library):
    """The code of a kernel that Python calls."""

    def finalize(self) -> None:
        """Link, optimise and make machine code."""
        module = self._final_module
        own_variables = {one.name for one in module.global_variables}
        self._link_callees(module, {one.name for one in module.functions if not one.is_declaration})
        # Each function has an environment, which is loaded with the root and imports the function's
        # module. That is slow for Numba's own, so let LLVM drop those that are not used.
        for variable in module.global_variables:
            if variable.name not in own_variables and lookup_environment(variable.name) is not None:
                variable.linkage = Linkage.linkonce_odr
        self._linking_libraries = []
        super().finalize()
        # Numba does this for each function that has machine code. A callee needs it to `print`.
        for variable in module.global_variables:
            if (environment := lookup_environment(variable.name)) is not None:
                self._codegen.set_env(variable.name, environment)

    def _optimize_final_module(self) -> None:
        """Run LLVM's usual passes, without the round before them that removes reference counts."""
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class CalleeLibrary(_Library):
    """The code of a kernel that another calls. It stays as it was written, in LLVM IR."""

    def finalize(self) -> None:
        """Leave all the work to the root."""
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the code with its callees, for a caller that Numba's own pipeline compiles."""
        module = self._final_module.clone()
        self._link_callees(module, set())
        return module
