"""Follow a dotted key through tables of settings, and say what to do if it leads nowhere."""

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from eegtwin.traces.base.errors import Mistake
from eegtwin.traces.base.nearest import nearest, stem

Model = type[BaseModel]
_MAX_NAMESAKES = 2


def unknown_key(root: Model, path: Sequence[str]) -> Mistake:
    """Return the mistake of a key that `root` lacks, with the key that was meant if one is near.

    `path` has the parts of its dotted name.
    """
    key = ".".join(path)
    table, depth = _deepest_table(root, path)
    prefix, (name, *rest) = ".".join(path[:depth]), path[depth:]
    if depth > 1 or (depth and not _is_plain_table(root, prefix)):  # it has no dotted keys
        near = nearest(name, table.model_fields)
        hint = f"the nearest is {near}" if near else f"its table takes {_keys_of(table)}"
        return Mistake(
            key, f"unknown key {key}; {hint}", meant=(f"{prefix}.{near}",) if near else ()
        )
    if not depth and rest and (meant := nearest(name, _tables_of(root))):
        return _in_misspelled_table(root, path, meant)
    if keys := _nearest_keys(root, prefix, path[-1], is_in_unknown_table=bool(rest)):
        hint = f"the nearest valid one is {' or '.join(keys)}"
        return Mistake(key, f"unknown key {key}; {hint}", meant=tuple(keys))
    if prefix:
        return Mistake(key, f"unknown key {key}; [{prefix}] takes {_keys_of(table)}")
    return Mistake(key, f"unknown key {key}; {_hint_at_top(root, path)}")


def setting_key(root: Model, path: Sequence[str]) -> str:
    """Return the key of the setting that `path` leads into, without a position in its list."""
    if not path:
        return ""
    table, depth = _deepest_table(root, path)
    field = table.model_fields.get(path[depth])
    has_entries = field and (
        typing.get_origin(field.annotation) is dict or _table_in(field.annotation)
    )
    return ".".join(path[: depth + (2 if has_entries else 1)])


def _table_in(kind: Any) -> Model | None:
    """Return the class of the table or tables that a type annotation holds, if it holds any."""
    if typing.get_origin(kind) is None:
        return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None
    return next(filter(None, map(_table_in, typing.get_args(kind))), None)


def _tables_of(model: Model) -> dict[str, Model]:
    found = {name: _table_in(field.annotation) for name, field in model.model_fields.items()}
    return {name: table for name, table in found.items() if table}


def _is_plain_table(model: Model, name: str) -> bool:
    """Tell whether `name` is one table, and not several with names or numbers."""
    return typing.get_origin(model.model_fields[name].annotation) not in (dict, tuple, list)


def _deepest_table(model: Model, path: Sequence[str]) -> tuple[Model, int]:
    """Return the innermost table that `path` leads into, and how many of its parts name that."""
    depth = 0
    while inner := _tables_of(model).get(path[depth]):
        step = 1 if _is_plain_table(model, path[depth]) else 2
        if depth + step >= len(path):
            break
        model, depth = inner, depth + step
    return model, depth


def _in_misspelled_table(root: Model, path: Sequence[str], table: str) -> Mistake:
    key, corrected = ".".join(path), [table, *path[1:]]
    inner, depth = _deepest_table(root, corrected)
    if depth and (name := nearest(corrected[depth], inner.model_fields)):
        hint = f"the nearest valid one is {'.'.join([*corrected[:depth], name])}"
    else:
        hint = f"the nearest table is {_heading(root, table)}"
    return Mistake(key, f"unknown key {key}; {hint}", meant=(table,))


def _nearest_keys(root: Model, table: str, name: str, *, is_in_unknown_table: bool) -> list[str]:
    """Return the keys that `name` in `table` may stand for: one of that table, or others'."""
    names = (_tables_of(root)[table] if table else root).model_fields
    near = None if is_in_unknown_table else nearest(name, names)
    own = [f"{table}.{near}".lstrip(".")] if near else []
    if near and stem(near) == stem(name):
        return own
    namesakes = {key: last for key, last in _dotted_keys(root) if stem(last) == stem(name)}
    exact = [key for key, last in namesakes.items() if last == name]
    # A name that several tables have, such as `kind`, means another thing in each.
    limit = _MAX_NAMESAKES if table else 2 * _MAX_NAMESAKES
    return next((keys for keys in (exact, own, [*namesakes]) if 0 < len(keys) <= limit), [])


def _dotted_keys(root: Model) -> Iterator[tuple[str, str]]:
    """Yield the full and the last name of each key at the top of `root` and in its plain tables."""
    tables = _tables_of(root)
    for name in root.model_fields:
        if name not in tables:
            yield name, name
        elif _is_plain_table(root, name):
            yield from ((f"{name}.{key}", key) for key in tables[name].model_fields)


def _hint_at_top(root: Model, path: Sequence[str]) -> str:
    tables = _tables_of(root)
    for name, table in tables.items():
        is_named = typing.get_origin(root.model_fields[name].annotation) is dict
        known = [key for key in table.model_fields if stem(key) == stem(path[-1])]
        if is_named and len(path) == 2 and known:
            return f"the nearest valid one is {name}.{path[0]}.{known[0]}"
    if len(path) == 1 or not tables:
        return f"the keys are {_keys_of(root)}"
    hint = f"the tables are {', '.join(_heading(root, name) for name in tables)}"
    return ". ".join(filter(None, [hint, getattr(root, "_UNKNOWN_TABLE_HINT", "")]))


def _heading(model: Model, name: str) -> str:
    is_named = typing.get_origin(model.model_fields[name].annotation) is dict
    return f"[{name}.NAME]" if is_named else f"[{name}]"


def _keys_of(model: Model) -> str:
    return ", ".join(model.model_fields)
