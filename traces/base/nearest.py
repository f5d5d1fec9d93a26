"""Find the name that a user probably meant, and suggest none if no name is near."""

import difflib
import re
from collections.abc import Collection, Iterable

from eegtwin.traces.base.errors import listed

_MIN_LIKENESS = 0.75  # as difflib measures it: three letters of four
_MIN_LIKENESS_WITH_UNIT = 0.9
_MIN_LETTERS = 3  # below this, one wrong letter makes any other name
# Words at the end of a name that give its unit. Two names are not alike because they share one.
_UNITS = {
    *("s", "ms", "us", "h", "hz", "mhz", "ppm", "kbps", "percent", "fraction", "bytes", "kib"),
    *("v", "mv", "uv", "a", "ma", "ua", "mah", "mw", "uw", "nw", "uj", "nj", "db", "dbm", "c"),
}


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` is a typo, a part or a longer form of, or else None."""
    near = [choice for choice in choices if _is_near(word, choice)]
    return max(near, key=lambda choice: _rank(word, choice), default=None)


def way_out(word: str, choices: Collection[str]) -> str:
    """Return the end of a message about an unknown name: the nearest choice, or else all."""
    near = nearest(word, choices)
    return f"the nearest is {near}" if near else f"use one of {listed([*choices])}"


def stem(name: str) -> str:
    """Return a name in lower case, without its unit or anything between its words."""
    return "".join(_words(name))


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W_]+", name.casefold())
    return words[:-1] if len(words) > 1 and words[-1] in _UNITS else words


def _is_near(word: str, choice: str) -> bool:
    typed, known = stem(word), stem(choice)
    if not (typed and known) or len(typed) > 4 * len(choice):
        return False
    if _likeness(word.casefold(), choice.casefold()) >= _MIN_LIKENESS_WITH_UNIT:
        return True
    if min(len(typed), len(known)) < _MIN_LETTERS:
        return typed == known or typed.replace("0", "o") == known
    typed_words, known_words = {*_words(word)}, {*_words(choice)}
    return (
        typed_words <= known_words
        or known_words <= typed_words
        or known.startswith(typed)
        or sorted(typed) == sorted(known)
        or (len(typed) == len(known) and sum(map(str.__ne__, typed, known)) == 1)
        or _likeness(typed, known) >= _MIN_LIKENESS
    )


def _rank(word: str, choice: str) -> tuple[bool, float, float]:
    typed, known = stem(word), stem(choice)
    swaps = (known[:i] + known[i + 1] + known[i] + known[i + 2 :] for i in range(len(known) - 1))
    is_same = typed == known or typed in swaps  # difflib makes too much of two swapped letters
    return is_same, _likeness(typed, known), _likeness(word.casefold(), choice.casefold())


def _likeness(one: str, other: str) -> float:
    return difflib.SequenceMatcher(None, one, other).ratio()
