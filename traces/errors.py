"""The one error for bad input, and the hints that often go with it."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or set-up. The message gives the cause, the place and the way out."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice that `word` most resembles, whatever its case."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return by_folded[difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0)[0]]


def need_extra(extra: str, module: str) -> None:
    """Refuse to go on without a module that one of the package's extras installs."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{module} is not installed. Run: pip install 'eegtwin[{extra}]'")
