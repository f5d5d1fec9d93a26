"""Detect a table's delimiter, decimal mark and header from its first lines.

The second half of those lines is assumed to be data. The lines above it are compared with it, to
tell whether they are data, a header or free text. What the user states is not detected.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.limits import MAX_CHANNELS
from eegtwin.traces.tables.cells import (
    COMMA_AND_SPACE,
    COMMENT,
    SPACES,
    filled_width,
    is_missing,
    is_number,
    is_row,
    looks_numeric,
    split_cells,
)
from eegtwin.traces.tables.settings import TableSettings

TRANSPOSE_HINT = "save it with one row for each point in time and one column for each quantity"
_MAX_COLUMNS = 4 * MAX_CHANNELS
_MAX_NAME_CHARS = 256
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNIT = re.compile(
    r"[(\[]?(?:Â?([mµμun]?[VAs]|(?i:[mµμun]v|(?:micro|milli)?volts?|sec|seconds)|%|g|Hz)|-+)[)\]]?"
)


class LayoutError(InputError):
    """An error for a table whose layout cannot be detected, which `TableSettings` can state."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TableLayout:
    """How a text table is written, and where its data starts.

    `preamble` is the lines above the header, and `columns` is the names in it. `numeric` is the
    indices of the columns that hold numbers. `first_rows` is the cells of the first rows of data.
    """

    delimiter: str
    decimal_mark: str  # empty while only whole numbers were seen
    has_thousands: bool  # whether the other mark may separate thousands, which is never guessed
    preamble: tuple[str, ...]
    columns: tuple[str, ...]
    header_text: str  # the line of names as typed; empty if there is none
    first_line: int  # the first line below the header, counted from 1
    width: int  # cells in a row, without empty ones at its end
    numeric: tuple[int, ...]
    first_rows: tuple[list[str], ...]


def find_layout(path: Path, lines: dict[int, str], stated: TableSettings) -> TableLayout:
    """Return the layout of the file that starts with `lines`, which are keyed by line number."""
    header_row = stated.header_row or 0
    rows = {number: line for number, line in lines.items() if number > header_row and is_row(line)}
    _check_width(path, rows)
    with_digits = [line for line in rows.values() if re.search("[0-9]", line)]
    # In a short file the second half can include a header such as `c0`, which must not count.
    delimiters = (stated.delimiter,) if stated.delimiter else _DELIMITERS
    body = [
        line for line in with_digits[len(with_digits) // 2 :] if _holds_number(line, delimiters)
    ]
    names_line = [lines[header_row]] if header_row in lines else []
    delimiter = _delimiter(path, [*names_line, *rows.values()], body, stated)

    cells = {number: split_cells(line, delimiter) for number, line in rows.items()}
    typical = [split_cells(line, delimiter) for line in body]
    typical = [row for row in typical if any(map(looks_numeric, row))]
    if not typical:
        raise LayoutError(
            f"{path} has no rows of numbers; it needs a line for each row, with commas, "
            "semicolons, tabs or spaces between plain numbers"
        )
    width = mode(map(filled_width, typical))
    numeric = tuple(
        index
        for index in range(width)
        if 2 * sum(looks_numeric(row[index]) for row in typical if index < len(row)) >= len(typical)
    )
    first = _first_row(cells, numeric)
    data = {number: row for number, row in cells.items() if number >= first}
    if header_row:
        header_line = header_row
        header_end, columns = _stated_header(path, lines, header_row, delimiter, width)
        data = {number: row for number, row in cells.items() if number > header_end}
    elif stated.header_row == 0:
        header_line, header_end, columns = first, first, ()
    else:
        header_line, header_end, columns = _header(path, lines, delimiter, width, data)
        if not columns and _has_numbered_header(list(data.values()), width):
            columns = tuple(data.pop(first)[:width])
    width = min(width, len(columns) or width)
    if not columns and delimiter == "," and not stated.decimal_mark:
        _check_no_split_decimals(path, data)
    if (longest := max(map(len, columns), default=0)) > _MAX_NAME_CHARS:
        raise InputError(
            f"{path}, line {header_line}: a column has a name of {longest:,} characters, and the "
            f"limit is {_MAX_NAME_CHARS}; shorten it"
        )
    return TableLayout(
        delimiter=delimiter,
        decimal_mark=stated.decimal_mark or _decimal_mark(path, delimiter, data),
        has_thousands=stated.decimal_mark is not None,
        preamble=tuple(line.strip() for number, line in lines.items() if number < header_line),
        columns=columns,
        header_text=lines[header_line] if any(map(str.isalpha, "".join(columns))) else "",
        first_line=header_end + 1 if columns else first,
        width=width,
        numeric=tuple(index for index in numeric if index < width),
        first_rows=tuple(data.values()),
    )


def _check_width(path: Path, rows: dict[int, str]) -> None:
    for number, line in rows.items():
        marks = max(map(line.count, "\t;,|"))
        if marks >= _MAX_COLUMNS or len(line.split(None, 2 * _MAX_COLUMNS)) > 2 * _MAX_COLUMNS:
            raise InputError(
                f"{path}, line {number}: the row has over {_MAX_COLUMNS:,} cells, which is the "
                f"limit; {TRANSPOSE_HINT}"
            )


def _delimiter(path: Path, rows: Sequence[str], body: Sequence[str], stated: TableSettings) -> str:
    """Choose the delimiter. `rows` are the first rows, and `body` those that are surely data."""
    if not body:
        return stated.delimiter or ","
    may_have_two = stated.delimiter in (None, ",") and stated.decimal_mark != "."
    if may_have_two and _has_two_kinds_of_comma(rows, body):
        return COMMA_AND_SPACE
    if stated.delimiter:
        return stated.delimiter
    delimiter = max(_DELIMITERS, key=lambda delimiter: _score(body[:20], delimiter))
    if delimiter in (",", SPACES) and all(looks_numeric(line.strip()) for line in body):
        if delimiter == stated.decimal_mark:
            return ";"  # one column
        return _split_or_one_column(path, rows, delimiter)
    return delimiter


def _has_two_kinds_of_comma(rows: Sequence[str], body: Sequence[str]) -> bool:
    """Tell whether rows are like `7, 1,5, 2,25`, where only a comma with a space ends a cell."""
    if any('"' in line or COMMA_AND_SPACE not in line for line in body):
        return False
    cells = [cell for line in body for cell in split_cells(line, COMMA_AND_SPACE)]
    with_commas = [cell for cell in cells if "," in cell]
    return (
        bool(with_commas)
        and all(map(is_number, with_commas))
        and not any("." in cell and is_number(cell) for cell in cells)
        and not any("," in line.strip(", ") and COMMA_AND_SPACE not in line for line in rows)
    )


def _holds_number(line: str, delimiters: Sequence[str]) -> bool:
    return any(looks_numeric(cell) for mark in delimiters for cell in split_cells(line, mark))


def _score(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """Score a delimiter, higher for a better one.

    First comes the count of numbers that it gives, less the cells that still hold a semicolon or a
    tab. A tie goes to the delimiter that gives fewer cells that are not numbers.
    """
    cells = [cell for line in lines for cell in split_cells(line, delimiter) if cell]
    numbers = sum(map(looks_numeric, cells))
    unsplit = sum(";" in cell or "\t" in cell for cell in cells)
    if delimiter == SPACES:
        # Spaces also split labels and hide empty cells, so they have to win clearly.
        unsplit += sum(line.strip().count("\t") for line in lines)
        unsplit += numbers if 2 * numbers < len(cells) else 0
    return numbers - unsplit, numbers - len(cells)


def _split_or_one_column(path: Path, rows: Sequence[str], delimiter: str) -> str:
    """Return the delimiter of rows such as `12,5` or `1 234`, which only a header can settle."""
    first = next(index for index, line in enumerate(rows) if looks_numeric(line.strip()))
    if first:
        return delimiter if delimiter in rows[first - 1].strip() else ";"
    if not all(looks_numeric(line.strip()) for line in rows):
        return delimiter
    mark = "a decimal comma" if is_number(rows[-1].strip()) else "thousands separators"
    raise LayoutError(
        f"{path}: {rows[-1].strip()[:40]!r} can be two columns or one number with {mark}; "
        "add a first line that names the columns"
    )


def _first_row(cells: dict[int, list[str]], numeric: Sequence[int]) -> int:
    """Return the line where the data starts. A damaged first row is data, and not a title."""
    columns = set(numeric)
    counts = {
        number: sum(looks_numeric(c) or is_missing(c) for i, c in enumerate(row) if i in columns)
        for number, row in cells.items()
        if not _are_units(row)
    }
    first = max(counts, key=counts.__getitem__)
    for number in reversed([number for number in counts if number < first]):
        if 2 * counts[number] < len(numeric) or not counts[number]:
            break
        first = number
    return first


def _header(
    path: Path, lines: dict[int, str], delimiter: str, width: int, data: dict[int, list[str]]
) -> tuple[int, int, tuple[str, ...]]:
    """Return the header's first and last line and its names; no names if there is no header."""
    first = min(data)
    above = [number for number in reversed(lines) if number < first]
    # NumPy and some instruments write the header as the last comment.
    comments = [number for number in above if COMMENT.match(lines[number])][:1]
    candidates = [
        (number, _names(lines[number], delimiter))
        for number in [*(number for number in above if is_row(lines[number])), *comments]
    ]
    units: list[str] = []
    units_line = 0
    lowest, upper, *_ = [names for _, names in candidates] + [[], []]
    if _are_units(lowest) and len(upper) >= len(lowest):
        units_line, units = candidates.pop(0)
    for number, names in candidates:
        named = [name for name in names if name]
        if 2 * sum(map(looks_numeric, named)) > len(named) and _as_numbering(names) is None:
            continue  # a row that fills other columns than most do
        settings = sum(":" in name or "=" in name for name in named)
        if (
            not named
            or 2 * len(named) < width
            or (2 * settings > len(named) and not 1 < len(named) == width)
        ):
            continue
        if number in comments and len(names) != width:
            continue
        if len(names) == width - 1 and _rows_are_numbered(data, 0):
            names.insert(0, "")  # R leaves the column of row names out of the header
        elif len(names) == width - 1 and _rows_are_numbered(data, width - 1):
            names.append("")
        # If only later rows are too wide, the fault is theirs.
        if len(names) >= width or (len(named) > 1 and len(names) == filled_width(data[first])):
            names[: len(units)] = map(_with_unit, names, units)
            return number, units_line or number, tuple(names)
        if len(named) > 1:
            raise LayoutError(
                f"{path}, line {number}: the header names {len(names)} columns but the rows have "
                f"{width}; name every column, and with decimal commas put semicolons between cells"
            )
    return first, first, ()


def _stated_header(
    path: Path, lines: dict[int, str], header_row: int, delimiter: str, width: int
) -> tuple[int, tuple[str, ...]]:
    """Return the last line and the names of the header that starts on the line `header_row`."""
    if header_row not in lines:
        raise LayoutError(
            f"{path}, line {header_row}: the line is empty, so it cannot be the header"
        )
    names = _names(lines[header_row], delimiter)
    names += [""] * (width - len(names))
    units = _names(lines.get(header_row + 1, ""), delimiter)
    if not _are_units(units):
        return header_row, tuple(names)
    names[: len(units)] = map(_with_unit, names, units)
    return header_row + 1, tuple(names)


def _names(line: str, delimiter: str) -> list[str]:
    comment = COMMENT.match(line)
    names = split_cells(line[comment.end() :] if comment else line, delimiter)
    # The comment mark may have taken the first name's opening quote with it.
    return [name.strip('"') for name in names[: filled_width(names)]]


def _are_units(cells: Sequence[str]) -> bool:
    """Tell whether the cells are a row of units. A dash stands for no unit."""
    known = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    return 2 * known > sum(map(bool, cells)) and not any(map(looks_numeric, cells))


def _with_unit(name: str, cell: str) -> str:
    """Return a column's name with the unit in `cell` added, unless the name already ends in it."""
    match = _UNIT.fullmatch(cell)
    if not (match and match[1]) or re.split(r"[\W_]", name.rstrip(")]"))[1:][-1:] == [match[1]]:
        return name
    return f"{name} ({match[1]})"


def _as_numbering(names: Sequence[str]) -> int | None:
    """If the names end in a count such as 0, 1, 2 or 1, 2, 3, return how many come before it."""
    lead = next((index for index, name in enumerate(names) if looks_numeric(name)), len(names))
    numbers = list(names[lead:])
    if not numbers or numbers[0] not in ("0", "1") or any(map(is_missing, names[:lead])):
        return None
    return lead if numbers == [str(int(numbers[0]) + n) for n in range(len(numbers))] else None


def _has_numbered_header(rows: Sequence[list[str]], width: int) -> bool:
    """Tell whether the first row is 0, 1, 2 and so on, the header of unnamed columns in pandas."""
    lead = _as_numbering(rows[0][:width])
    if lead is None or len(rows) < 2 or filled_width(rows[0]) != width:
        return False
    if lead:
        return looks_numeric(rows[1][0]) and (width - lead > 1 or rows[0][:2] == ["", "0"])
    return width > 2 and all("." in cell or "," in cell for cell in rows[1][:width])


def _rows_are_numbered(data: dict[int, list[str]], index: int) -> bool:
    """Tell whether the column `index` counts the rows from 1."""
    rows = enumerate(data.values(), 1)
    return len(data) > 2 and all(row[index : index + 1] == [str(n)] for n, row in rows)


def _check_no_split_decimals(path: Path, data: dict[int, list[str]]) -> None:
    """Raise InputError for rows such as `-12,05,7,50`, where commas also mark decimals.

    They show by leading zeros, as in `05`, in every second column only.
    """
    if any("." in cell and is_number(cell) for row in data.values() for cell in row):
        return
    padded = {
        index: (line, cell)
        for line, row in data.items()
        for index, cell in enumerate(row)
        if re.fullmatch("0[0-9]+", cell)
    }
    if len(padded) > 1 and not any(index == 0 or index - 1 in padded for index in padded):
        line, cell = min(padded.values())
        raise LayoutError(
            f"{path}, line {line}: {cell[:40]!r} seems to follow a decimal comma, but commas also "
            "separate the cells; save the file with decimal points, or with semicolons between "
            "cells"
        )


def _decimal_mark(path: Path, delimiter: str, data: dict[int, list[str]]) -> str:
    """Return the decimal mark that most numbers show, or "" if the first rows do not tell.

    A number such as `1,234` does not count, because its mark may separate thousands.
    """
    if delimiter == COMMA_AND_SPACE:
        return ","
    numbers = [(line, cell) for line, row in data.items() for cell in row if is_number(cell)]
    marked = {mark: [(line, cell) for line, cell in numbers if mark in cell] for mark in ".,"}
    sure = {mark: sum(not _THOUSANDS.fullmatch(cell) for _, cell in marked[mark]) for mark in ".,"}
    if any(sure.values()):
        return max(sure, key=sure.__getitem__)
    usual, other = ",." if delimiter == ";" else ".,"
    if marked[other]:
        line, cell = marked[other][0]
        raise LayoutError(
            f"{path}, line {line}: the {other!r} in {cell!r} can mark decimals or thousands; save "
            "the file with commas between cells, decimal points and no thousands separators"
        )
    return usual if marked[usual] or delimiter == "," else ""
