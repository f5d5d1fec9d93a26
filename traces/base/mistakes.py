"""Find all the mistakes in a table of settings, and none that only follows from another.

Most checks stop at their first mistake, and some cannot run until others pass. So each key that is
wrong is taken out, and the checks run again on the rest. What they then say about a key that was
taken out, or about one that it was meant to be, is not the user's mistake and is left out.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from eegtwin.traces.base.errors import InputError, Mistake, SettingError

_MAX_ROUNDS = 50


def all_mistakes(
    table: Mapping[str, Any],
    check: Callable[[Mapping[str, Any]], object],
    names_of: Callable[[str], Iterable[str]] = lambda key: [key],
) -> list[Mistake]:
    """Return the mistakes for which `check` raises SettingError, or none if it passes.

    `names_of` gives all the names of a key, if a setting can have several.
    """
    found: list[Mistake] = []
    doubtful: set[str] = set()
    latest = _raised(check, table)
    with suppress(InputError, OSError):  # it names no key, so it may follow from any other
        for _ in range(_MAX_ROUNDS):
            found += [one for one in latest if not _is_about_any(one, doubtful)]
            rest = table
            for one in latest:
                keys = _keys_to_take_out(one, table, names_of(one.key))
                doubtful |= {*keys, *one.meant}
                for key in keys:
                    rest = _without(rest, key)
            if rest is table:
                break
            table, latest = rest, _raised(check, rest)
    return found


def keys_overlap(key: str, other: str) -> bool:
    """Return whether two dotted keys are the same, or one is a table that holds the other."""
    pairs = zip(key.split("."), other.split("."), strict=False)
    return not (key and other) or all(a == b for a, b in pairs)


def named_table_of(key: str) -> list[str]:
    """Return the table of a key such as `loads.imu.part`, or nothing if it is in no named table."""
    return [key.rpartition(".")[0]] if key.count(".") > 1 else []


def _keys_to_take_out(
    mistake: Mistake, table: Mapping[str, Any], names: Iterable[str]
) -> list[str]:
    """Return the keys without which `table` no longer has this mistake, as far as any can tell."""
    holders = [key for key in mistake.related if mistake.key.startswith(f"{key}.")]
    own = [*names, *holders]
    # If its own key is not there, that is missing or at its default, and others made it wrong.
    for keys in (own, [*own, *mistake.related], named_table_of(mistake.key)):
        if any(_without(table, key) is not table for key in keys):
            return keys
    return own


def _raised(check: Callable[[Mapping[str, Any]], object], table: Any) -> list[Mistake]:
    try:
        check(table)
    except SettingError as error:
        return list(error.mistakes)
    return []


def _is_about_any(mistake: Mistake, keys: Iterable[str]) -> bool:
    return any(keys_overlap(own, key) for key in keys for own in (mistake.key, *mistake.related))


def _without(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Return a copy of `table` without a dotted key, or `table` itself if it has no such key.

    A list goes whole if the key is inside it.
    """
    name, dot, inner_key = (key, "", "") if key in table else key.partition(".")
    if name not in table:
        return table
    if dot and isinstance(table[name], Mapping):
        inner = _without(table[name], inner_key)
        return table if inner is table[name] else {**table, name: inner}
    return {one: value for one, value in table.items() if one != name}
