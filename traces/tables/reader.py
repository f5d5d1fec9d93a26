"""Read delimited tables of numbers, such as CSV. Recordings, captures and loss traces all use it.

NumPy parses a block of lines at a time. A block that it refuses is parsed again cell by cell. That
slower path handles comments, words and odd spaces, or names the line and column at fault.
"""

import copy
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.limits import MAX_VALUE
from eegtwin.traces.base.text import open_text
from eegtwin.traces.tables.cells import (
    COMMA_AND_SPACE,
    COMMENT,
    SPACES,
    cell_at,
    filled_width,
    is_row,
    looks_numeric,
    number_in,
    split_cells,
    without_thousands,
)
from eegtwin.traces.tables.incomplete_rows import SkippedRows, ends_in_a_cut_cell
from eegtwin.traces.tables.layout import TRANSPOSE_HINT, LayoutError, find_layout
from eegtwin.traces.tables.settings import TableSettings

_HEAD_LINES = 200
_HEAD_CHARS = 2**21
_MAX_SEARCHED_LINES = 2**20  # including empty lines
_BLOCK_CHARS = 2**20
_LINE_CHARS = 2**20
_MAX_HELD_LINES = 2**24
_BYTE_ORDER_MARK = "\ufeff"  # concatenated files have one at the start of each part

Scanner = Callable[[str, str, int, Sequence[int]], NDArray[np.float64] | None]
Converters = Mapping[int, Callable[[str], float]]


class TableReader:
    """A reader of one table on disk, made by `open_table`. It keeps no file open.

    - `columns`: the names in the header; empty if there is no header.
    - `preamble`: the lines above the header, or above the data if there is no header.
    - `width`: the number of columns, with or without a header.
    - `numeric`: the indices of the columns that hold numbers in most of the first rows.
    - `first_rows`: the cells of up to 200 rows, as typed.
    """

    def __init__(self, path: Path, head: dict[int, str], stated: TableSettings) -> None:
        self.path = path
        self._layout = find_layout(path, head, stated)
        self.columns = self._layout.columns
        self.preamble = self._layout.preamble
        self.width = len(self.columns) or self._layout.width
        self.numeric = self._layout.numeric
        self.first_rows = self._layout.first_rows

    @property
    def typical_row(self) -> list[str]:
        """A cell for each column, from a late one of the first rows that is of the usual width."""
        rows = self.first_rows[-2::-1] + self.first_rows[-1:]  # the very last may be cut off
        row = next((row for row in rows if filled_width(row) == self._layout.width), rows[0])
        return (row + [""] * self.width)[: self.width]

    def with_column(self, name: str) -> "TableReader":
        """Return a reader with one more column than the header names, which rows may lack."""
        table = copy.copy(self)
        table.columns, table.width = (*self.columns, name), self.width + 1
        return table

    def has_rows(self, count: int) -> bool:
        """Tell whether there are at least `count` rows, without reading the rest of the file."""
        return next(itertools.islice(self._rows(), count - 1, None), None) is not None

    def read(
        self,
        indices: Sequence[int],
        words: Mapping[str, float] | None = None,
        converters: Converters | None = None,
    ) -> NDArray[np.float64]:
        """Return the columns `indices` of the whole table as [row, column].

        `words` gives the values of words that may stand for numbers, in upper or lower case. For
        `converters`, see `blocks`.
        """
        # Counting is far quicker than parsing, and holds nothing.
        if any(start + text.count("\n") > _MAX_HELD_LINES + 1 for start, text, _ in self._chunks()):
            raise InputError(
                f"{self.path} has over {_MAX_HELD_LINES:,} lines, which is the limit; "
                "check that it is the right file, or use a part of it"
            )
        return np.concatenate(list(self.blocks(indices, words, converters=converters)))

    def blocks(
        self,
        indices: Sequence[int],
        words: Mapping[str, float] | None = None,
        *,
        converters: Converters | None = None,
        scanner: Scanner | None = None,
        progress: Callable[[float], None] | None = None,
        skipped: SkippedRows | None = None,
    ) -> Iterator[NDArray[np.float64]]:
        """Yield what `read` returns, a megabyte of text at a time. No block is empty.

        - `converters`: by column index, functions that turn a cell's text into a number. They raise
          InputError with the cause, and the reader adds the line and column.
        - `scanner`: a faster parser, tried first on full blocks with decimal points. It takes the
          text, the delimiter, the width and `indices`, and returns None to leave a block to NumPy.
        - `progress`: is called with the fraction of the file that has been read.
        - `skipped`: see `SkippedRows`.
        """
        meanings = {word.casefold(): value for word, value in (words or {}).items()}
        allow_nan = math.isnan(meanings.get("nan", 0))
        converters = converters or {}
        for start, text, is_last in self._chunks(progress):
            if scanner and len(text) >= _BLOCK_CHARS and self._layout.decimal_mark == ".":
                block = scanner(text, self._layout.delimiter, self.width, indices)
                if block is not None and max(block.max(), -block.min()) <= MAX_VALUE:
                    yield block
                    continue
            if text.isspace():
                continue
            lines = text.split("\n")
            if skipped and start == self._layout.first_line and not self.columns:
                skipped.skip_cut_first(start, lines, self._layout)
            if skipped and is_last:
                skipped.skip_cut_last(start, lines, self._layout, indices)
            block = self._parse_at_once(text, lines, indices, converters, allow_nan)
            if block is None and skipped:
                skipped.skip_empty(lines, self._layout)
                block = self._parse_at_once(text, lines, indices, converters, allow_nan)
            if block is None:
                block = np.array(
                    [
                        self._parse_row(number, line, indices, meanings, converters)
                        for number, line in enumerate(lines, start)
                        if is_row(line)
                    ],
                    np.float64,
                )
            if is_row(lines[-1]):
                self._check_unended_row(start, lines, [i for i in indices if i not in converters])
            if len(block):
                yield block

    def texts(self, indices: Sequence[int]) -> Iterator[list[str]]:
        """Yield the text in the columns `indices` of each row. A cell that a row lacks is empty."""
        for _, line in self._rows():
            yield [cell_at(line, self._layout.delimiter, index) for index in indices]

    def line_of(self, row: int) -> int:
        """Return the line, counted from 1, of a row counted from 0. It reads the file again."""
        return next(itertools.islice(self._rows(), row, None))[0]

    def _rows(self) -> Iterator[tuple[int, str]]:
        for start, text, _ in self._chunks():
            yield from (row for row in enumerate(text.split("\n"), start) if is_row(row[1]))

    def _chunks(
        self, progress: Callable[[float], None] | None = None
    ) -> Iterator[tuple[int, str, bool]]:
        """Yield blocks of whole lines: the first line's number, the text, and if it is the last."""
        start = self._layout.first_line
        with open_text(self.path) as stream:
            for _ in range(start - 1):
                stream.readline()
            following = stream.read(1)
            while text := following + stream.read(_BLOCK_CHARS):
                text += _read_line(self.path, stream)
                following = stream.read(1)
                if progress:
                    # The descriptor counts bytes on disk, whatever the encoding and compression.
                    descriptor = stream.fileno()
                    progress(os.lseek(descriptor, 0, os.SEEK_CUR) / os.fstat(descriptor).st_size)
                yield start, self._without_headers(text), not following
                start += text.count("\n")

    def _without_headers(self, text: str) -> str:
        """Empty the lines that repeat the header."""
        text, header = text.replace(_BYTE_ORDER_MARK, ""), self._layout.header_text
        if header and header in text:
            text = "\n".join("" if line == header else line for line in text.split("\n"))
        return text

    def _parse_at_once(
        self,
        text: str,
        lines: list[str],
        indices: Sequence[int],
        converters: Converters,
        allow_nan: bool,
    ) -> NDArray[np.float64] | None:
        """Return the block if every line is a plain row of the right width, or else None."""
        lines = list(filter(is_row if "#" in text or "%" in text else None, lines))
        numbers = {index for index in indices if index not in converters}
        rows = self._load(lines, numbers) if numbers else None
        # An unclosed quote swallows the lines after it.
        if rows is None or len(rows) != len(lines):
            return None
        columns = {index: rows[str(index)] for index in numbers}
        try:
            for index, convert in converters.items():
                cells = (cell_at(line, self._layout.delimiter, index) for line in lines)
                columns[index] = np.fromiter(map(convert, cells), np.float64, len(lines))
        except InputError:
            return None
        block = np.stack([columns[index] for index in indices], axis=1)
        sizes = np.abs(block)
        is_invalid = sizes > MAX_VALUE if allow_nan else ~(sizes <= MAX_VALUE)
        return None if is_invalid.any() else block

    def _load(self, lines: list[str], numbers: set[int]) -> NDArray[np.void] | None:
        """Return a record for each line, with these columns as numbers."""
        delimiter, mark = self._layout.delimiter, self._layout.decimal_mark
        first = next(filter(is_row, lines), None)
        if first is None or mark == delimiter:
            return None
        count = len(split_cells(first, delimiter))
        if not max(self._layout.width, max(numbers) + 1) <= count <= 2 * self.width + _HEAD_LINES:
            return None
        if mark != ".":
            text = "\n".join(lines)
            if delimiter == COMMA_AND_SPACE:
                text, delimiter = text.replace(";", "!").replace(delimiter, ";"), ";"
            # Beside decimal commas a point separates thousands, so it must not parse.
            lines = text.replace(".", "!" if mark else ".").replace(",", ".").split("\n")
        # With a field for every cell, wanted or not, NumPy checks the width of each row.
        fields = [(str(index), "f8" if index in numbers else "U1") for index in range(count)]
        try:
            rows = np.loadtxt(
                lines,
                dtype=fields,
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        is_too_wide = any((rows[str(index)] != "").any() for index in range(self.width, count))
        return None if is_too_wide else rows

    def _parse_row(
        self,
        number: int,
        line: str,
        indices: Sequence[int],
        words: Mapping[str, float],
        converters: Converters,
    ) -> list[float]:
        """Parse the row on line `number` cell by cell. An InputError names the line and column."""
        cells = split_cells(line, self._layout.delimiter)
        if len(cells) < self._layout.width:
            raise InputError(
                f"{self._place(number, len(cells))}: the row is cut off after {len(cells)} of "
                f"{self._layout.width} cells; complete or delete it, or copy the file again"
            )
        if filled_width(cells) > self.width:
            raise InputError(
                f"{self._place(number, self.width)}: the row has {filled_width(cells)} cells but "
                f"the table has {self.width} columns; correct or delete the row"
            )
        cells += [""] * (max(indices) + 1 - len(cells))
        values = []
        for index in indices:
            cell, convert = cells[index], converters.get(index)
            try:
                values.append(convert(cell) if convert else self._parse_cell(cell, words))
            except InputError as error:
                raise type(error)(f"{self._place(number, index)}: {error}") from None
        return values

    def _parse_cell(self, cell: str, words: Mapping[str, float]) -> float:
        if cell.casefold() in words:
            return words[cell.casefold()]
        mark = self._layout.decimal_mark
        cell = without_thousands(cell, mark) if self._layout.has_thousands else cell
        value = number_in(cell)
        found = repr(cell[:40]) if cell else "an empty cell"
        if value is None and looks_numeric(cell):
            raise LayoutError(f"{found} has thousands separators; save the file without them")
        if value is None:
            wanted = " or ".join(["a finite number", *words])
            raise InputError(f"{found} is not {wanted}; correct it or delete the row")
        if mark and ("," if mark == "." else ".") in cell:
            raise LayoutError(
                f"{found} does not fit a file whose decimal mark is {mark!r}; "
                "use one decimal mark and no thousands separators"
            )
        if abs(value) > MAX_VALUE:
            raise InputError(f"{found} is too large for a reading; correct it or delete the row")
        return value

    def _check_unended_row(self, start: int, lines: list[str], indices: Sequence[int]) -> None:
        """Raise InputError if the file seems to be cut off in the middle of its last number."""
        if ends_in_a_cut_cell(lines, self._layout, indices):
            cells = split_cells(lines[-1], self._layout.delimiter)
            raise InputError(
                f"{self._place(start + len(lines) - 1, len(cells) - 1)}: the file ends in "
                f"{cells[-1]!r}, which looks cut off; delete the row, or end it with a line break "
                "if it is whole"
            )

    def _place(self, number: int, index: int) -> str:
        name = self.columns[index] if index < len(self.columns) else ""
        return f"{self.path}, line {number}, column {index + 1}" + (f" ({name})" if name else "")


def open_table(path: Path | str, stated: TableSettings | None = None) -> TableReader:
    """Return the reader of a table. What is not `stated` is detected from its first lines."""
    path, stated = Path(path), stated or TableSettings()
    header_row = stated.header_row or 0
    head: dict[int, str] = {}
    chars = rows = comments = 0
    with open_text(path) as stream:
        lines = iter(lambda: _read_line(path, stream), "")
        for number, text in enumerate(itertools.islice(lines, _MAX_SEARCHED_LINES), 1):
            if text.isspace():
                continue
            line = text.rstrip("\n").replace(_BYTE_ORDER_MARK, "")
            if number <= header_row:
                if number < header_row and (number > _HEAD_LINES or chars > _HEAD_CHARS // 2):
                    continue
            elif COMMENT.match(line):
                comments += 1
                # Of many comments the first may state the rate, and the last may be the header.
                if comments > _HEAD_LINES and COMMENT.match(next(reversed(head.values()))):
                    chars -= len(head.popitem()[1])
            elif is_row(line):
                rows += 1
            else:
                continue
            head[number] = line
            chars += len(line)
            if rows == _HEAD_LINES or chars > _HEAD_CHARS:
                break
    return TableReader(path, head, stated)


def _read_line(path: Path, stream: TextIO) -> str:
    line = stream.readline(_LINE_CHARS)
    if len(line) == _LINE_CHARS:
        raise InputError(f"{path} has a line of over {_LINE_CHARS:,} characters; {TRANSPOSE_HINT}")
    return line
