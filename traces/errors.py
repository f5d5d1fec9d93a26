"""The one error for bad input, and the hint that often goes with it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or set-up. The message gives the cause, the place and the way out."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice that `word` most resembles, whatever its case."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return by_folded[difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0)[0]]
