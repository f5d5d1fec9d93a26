"""How a table is laid out, as its first lines show: delimiter, decimal mark and header.

The later half of those lines is taken to be data, and tells what the lines above it are.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

from eegtwin.traces.errors import InputError

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_NUMBER = re.compile(r"[+\-−]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eE][+\-−]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_NO_VALUE = re.compile(rf"[+-]?(?:nan|inf|infinity)|n/?a|null|none|-|{_SHEET_ERROR}", re.I)
_COMMENT = re.compile(rf'\s*"?(?!{_SHEET_ERROR})[#%]+')
_BLANK = re.compile(r'[\s,;|"\x1a]*')
_UNIT = re.compile(r"[(\[]?([mµμun]?[VAs]|%)[)\]]?")


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    delimiter: str
    decimal_mark: str  # empty while only whole numbers were seen
    preamble: tuple[str, ...]
    columns: tuple[str, ...]
    first_line: int  # the first line below the header, counted from 1
    width: int  # cells in a row, without empty ones at its end
    numeric: tuple[int, ...]


def holds_cells(line: str) -> bool:
    """Tell a row from a comment or an empty line."""
    return not (_BLANK.fullmatch(line) or _COMMENT.match(line))


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a decimal number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is a program's word for no value, such as `NaN` or `#N/A`."""
    return _NO_VALUE.fullmatch(cell) is not None


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without their quotes and the spaces around them."""
    if delimiter == SPACES:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]  # an unclosed quote in a very long line
    return [cell.strip() for cell in cells]


def filled_width(cells: Sequence[str]) -> int:
    """Count the cells up to the last one that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)


def find_layout(path: Path, lines: dict[int, str]) -> Layout:
    """Return the layout of the file that starts with `lines`, which are keyed by line number."""
    rows = {number: line for number, line in lines.items() if holds_cells(line)}
    with_digits = [line for line in rows.values() if re.search("[0-9]", line)]
    # In a short file the lower half can reach up into a header such as `c0`, which has no say.
    body = list(filter(_holds_number, with_digits[len(with_digits) // 2 :]))
    delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(body[:20], delimiter))
    if delimiter == "," and body and all(is_number(line.strip()) for line in body):
        delimiter = _comma_or_one_column(path, list(rows.values()))

    cells = {number: split_cells(line, delimiter) for number, line in rows.items()}
    typical = [split_cells(line, delimiter) for line in body]
    typical = [row for row in typical if any(map(is_number, row))]
    if not typical:
        raise InputError(
            f"{path} has no rows of numbers; it needs a line for each row, with commas, "
            "semicolons, tabs or spaces between plain numbers"
        )
    width = mode(map(filled_width, typical))
    numeric = tuple(
        index
        for index in range(width)
        if 2 * sum(is_number(row[index]) for row in typical if index < len(row)) >= len(typical)
    )
    first = _first_row(cells, numeric)
    data = {number: row for number, row in cells.items() if number >= first}
    header_line, header_end, columns = _header(path, lines, delimiter, width, data)
    return Layout(
        delimiter=delimiter,
        decimal_mark=_decimal_mark(path, delimiter, data),
        preamble=tuple(line.strip() for number, line in lines.items() if number < header_line),
        columns=columns,
        first_line=header_end + 1 if columns else first,
        width=width,
        numeric=numeric,
    )


def _holds_number(line: str) -> bool:
    return any(is_number(cell) for mark in _DELIMITERS for cell in split_cells(line, mark))


def _fitness(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """Score a delimiter: many numbers, no stronger delimiter left in a cell, little else."""
    cells = [cell for line in lines for cell in split_cells(line, delimiter) if cell]
    numbers = sum(map(is_number, cells))
    unsplit = sum(";" in cell or "\t" in cell for cell in cells)
    if delimiter == SPACES:
        # Spaces also split labels and hide empty cells, so they have to win clearly.
        unsplit += sum(line.strip().count("\t") for line in lines)
        unsplit += numbers if 2 * numbers < len(cells) else 0
    return numbers - unsplit, numbers - len(cells)


def _comma_or_one_column(path: Path, rows: Sequence[str]) -> str:
    """Return the delimiter of rows such as `12,5`, which only a header can settle."""
    first = next(index for index, line in enumerate(rows) if is_number(line.strip()))
    if first:
        return "," if "," in rows[first - 1] else ";"
    if not all(is_number(line.strip()) for line in rows):
        return ","
    raise InputError(
        f"{path}: {rows[-1].strip()!r} can be two columns or one number with a decimal comma; "
        "add a first line that names the columns"
    )


def _first_row(cells: dict[int, list[str]], numeric: Sequence[int]) -> int:
    """Return the line where the data starts. A damaged first row is data, and not a title."""
    counts = {
        number: sum(
            is_number(row[index]) or is_missing(row[index]) for index in numeric if index < len(row)
        )
        for number, row in cells.items()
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
    rows = [number for number in above if holds_cells(lines[number])]
    # NumPy and some instruments write the header as the last comment.
    comments = [number for number in above if _COMMENT.match(lines[number])][:1]
    units: list[str] = []
    units_line = 0
    for number in rows + comments:
        line = _COMMENT.sub("", lines[number], count=1) if number in comments else lines[number]
        names = split_cells(line, delimiter)
        # The comment mark may have taken the first name's opening quote with it.
        names = [name.strip('"') for name in names[: filled_width(names)]]
        named = [name for name in names if name]
        if len(rows) > 1 and number == rows[0]:
            matches = [_UNIT.fullmatch(name) for name in names]
            if sum(map(bool, matches)) == len(named):
                units, units_line = [match[1] if match else "" for match in matches], number
                continue
        settings = sum(":" in name or "=" in name for name in named)
        if 2 * len(named) < width or (2 * settings > len(named) and not 1 < len(named) == width):
            continue
        if number in comments and len(names) != width:
            continue
        if len(names) == width - 1 and _rows_are_numbered(data):
            names.insert(0, "")  # R leaves the column of row names out of the header
        if len(names) >= width:
            for index, unit in enumerate(units[: len(names)]):
                names[index] += f" ({unit})" if unit else ""
            return number, units_line or number, tuple(names)
        if len(named) > 1:
            raise InputError(
                f"{path}, line {number}: the header names {len(names)} columns but the rows have "
                f"{width}; name every column, and with decimal commas put semicolons between cells"
            )
    return first, first, ()


def _rows_are_numbered(data: dict[int, list[str]]) -> bool:
    return len(data) > 2 and all(row[0] == str(n) for n, row in enumerate(data.values(), 1))


def _decimal_mark(path: Path, delimiter: str, data: dict[int, list[str]]) -> str:
    """Return the mark that most numbers show, unless it may as well separate thousands."""
    numbers = [(line, cell) for line, row in data.items() for cell in row if is_number(cell)]
    marked = {mark: [(line, cell) for line, cell in numbers if mark in cell] for mark in ".,"}
    sure = {mark: sum(not _THOUSANDS.fullmatch(cell) for _, cell in marked[mark]) for mark in ".,"}
    if any(sure.values()):
        return max(sure, key=sure.__getitem__)
    usual, other = ",." if delimiter == ";" else ".,"
    if marked[other]:
        line, cell = marked[other][0]
        raise InputError(
            f"{path}, line {line}: the {other!r} in {cell!r} can mark decimals or thousands; save "
            "the file with commas between cells, decimal points and no thousands separators"
        )
    return usual if marked[usual] or delimiter == "," else ""
