"""Remember the type of each operator on plain numbers.

Numba works it out again at each use, several times, and tries the rules for arrays first.
"""

import functools
from typing import Any

from numba.core import types
from numba.core.utils import OPERATORS_TO_BUILTINS


def is_arithmetic(function_type: Any, argument_types: Any) -> bool:
    """Return whether this call is an operator, such as + or <, on plain numbers."""
    return (
        isinstance(function_type, types.Function)
        and function_type.typing_key in OPERATORS_TO_BUILTINS
        and all(isinstance(one, types.Number | types.Boolean) for one in argument_types)
    )


@functools.cache
def arithmetic_signature(context: Any, function_type: Any, argument_types: tuple[Any, ...]) -> Any:
    """Return the signature that Numba's typing `context` gives to such a call."""
    return context.resolve_function_type(function_type, argument_types, {})


class TypingContext:
    """A wrapper of Numba's typing context, which uses `arithmetic_signature`."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function_type: Any, argument_types: Any, keywords: Any) -> Any:
        """Return the signature of a call, or None if it has none."""
        if is_arithmetic(function_type, argument_types) and not keywords:
            return arithmetic_signature(self._context, function_type, tuple(argument_types))
        return self._context.resolve_function_type(function_type, argument_types, keywords)
