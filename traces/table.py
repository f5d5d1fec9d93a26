"""The one reader of delimited tables of numbers.

NumPy parses a block of lines at a time. A block that it refuses is read again cell by cell,
which either copes (comments, words, odd spaces) or names the line and column at fault.
"""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.errors import InputError
from eegtwin.traces.table_layout import (
    SPACES,
    filled_width,
    find_layout,
    holds_cells,
    is_number,
    split_cells,
)
from eegtwin.traces.text import open_text

_HEAD_LINES = 200
_HEAD_CHARS = 2**21
_BLOCK_CHARS = 2**20
_LINE_CHARS = 2**20
_ROWS_TO_JUDGE_A_CUT = 20

# Takes lines, their delimiter, their width and the columns wanted. None leaves them to NumPy.
Scanner = Callable[[str, str, int, Sequence[int]], NDArray[np.float64] | None]


class Table:
    """A table on disk. It holds no open file and no data."""

    def __init__(self, path: Path, head: dict[int, str]) -> None:
        self.path = path
        self._layout = find_layout(path, head)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header; none if there is no header."""
        return self._layout.columns

    @property
    def preamble(self) -> tuple[str, ...]:
        """The lines above the header, or above the data if there is no header."""
        return self._layout.preamble

    @property
    def width(self) -> int:
        """The number of columns, with or without a header."""
        return len(self.columns) or self._layout.width

    @property
    def numeric(self) -> tuple[int, ...]:
        """The columns that hold numbers in most of the first rows."""
        return self._layout.numeric

    def read(
        self, indices: Sequence[int], words: Mapping[str, float] | None = None
    ) -> NDArray[np.float64]:
        """Return these columns as [row, column]. `words` stand for numbers, in any case."""
        return np.concatenate(list(self.blocks(indices, words)))

    def blocks(
        self,
        indices: Sequence[int],
        words: Mapping[str, float] | None = None,
        *,
        converters: Mapping[int, Callable[[str], float]] | None = None,
        scanner: Scanner | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Iterator[NDArray[np.float64]]:
        """Yield what `read` returns, a megabyte of text at a time. No block is empty.

        `converters` read the columns that are not numbers, and raise InputError with the cause.
        `scanner` is tried first on full blocks with decimal points. `progress` is told the share
        of the file that has been read.
        """
        meanings = {word.casefold(): value for word, value in (words or {}).items()}
        allow_nan = math.isnan(meanings.get("nan", 0))
        for start, text in self._chunks(progress):
            if scanner and len(text) >= _BLOCK_CHARS and self._layout.decimal_mark == ".":
                block = scanner(text, self._layout.delimiter, self.width, indices)
                if block is not None:
                    yield block
                    continue
            lines = text.split("\n")
            block = None if converters else self._parse_at_once(text, lines, indices, allow_nan)
            if block is None:
                block = np.array(
                    [
                        self._parse_row(number, line, indices, meanings, converters or {})
                        for number, line in enumerate(lines, start)
                        if holds_cells(line)
                    ],
                    np.float64,
                )
            if holds_cells(lines[-1]):
                self._check_unended_row(start, lines, indices)
            if len(block):
                yield block

    def texts(self, indices: Sequence[int]) -> Iterator[list[str]]:
        """Yield these cells of each row as typed. A cell that a row lacks is empty."""
        for _, text in self._chunks():
            for line in filter(holds_cells, text.split("\n")):
                cells = split_cells(line, self._layout.delimiter)
                yield [cells[index] if index < len(cells) else "" for index in indices]

    def line_of(self, row: int) -> int:
        """Return the line, counted from 1, of a row counted from 0. It reads the file again."""
        numbers = (
            number
            for start, text in self._chunks()
            for number, line in enumerate(text.split("\n"), start)
            if holds_cells(line)
        )
        return next(itertools.islice(numbers, row, None))

    def _chunks(self, progress: Callable[[float], None] | None = None) -> Iterator[tuple[int, str]]:
        """Yield whole lines: the number of the first, and their text."""
        start = self._layout.first_line
        with open_text(self.path) as stream:
            for _ in range(start - 1):
                stream.readline()
            while text := stream.read(_BLOCK_CHARS):
                text += _read_line(self.path, stream)
                if progress:
                    # The descriptor counts bytes on disk, whatever the encoding and compression.
                    descriptor = stream.fileno()
                    progress(os.lseek(descriptor, 0, os.SEEK_CUR) / os.fstat(descriptor).st_size)
                yield start, text
                start += text.count("\n")

    def _parse_at_once(
        self, text: str, lines: list[str], indices: Sequence[int], allow_nan: bool
    ) -> NDArray[np.float64] | None:
        """Return the block if every line is a plain row of the right width, or else None."""
        delimiter, mark = self._layout.delimiter, self._layout.decimal_mark
        first = next((line for line in lines if holds_cells(line)), None)
        if first is None or mark == delimiter:
            return None
        if "#" in text or "%" in text:
            lines = [line for line in lines if holds_cells(line)]
        if mark != ".":
            # Beside decimal commas a point separates thousands, so it must not parse.
            text = "\n".join(lines).replace(".", "!" if mark else ".")
            lines = text.replace(",", ".").split("\n")
        count = len(split_cells(first, delimiter))
        if count < self._layout.width or max(indices) >= count:
            return None
        # With a field for every cell, wanted or not, NumPy checks the width of each row.
        fields = [(str(index), "f8" if index in indices else "U1") for index in range(count)]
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
        # An unclosed quote swallows the lines after it.
        if '"' in text and len(rows) != len(lines) - lines.count(""):
            return None
        if any((rows[str(index)] != "").any() for index in range(self.width, count)):
            return None
        block = np.stack([rows[str(index)] for index in indices], axis=1)
        refused = np.isinf(block) if allow_nan else ~np.isfinite(block)
        return None if refused.any() else block

    def _parse_row(
        self,
        number: int,
        line: str,
        indices: Sequence[int],
        words: Mapping[str, float],
        converters: Mapping[int, Callable[[str], float]],
    ) -> list[float]:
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
        return [
            self._convert_cell(number, index, cells[index], converters[index])
            if index in converters
            else self._parse_cell(number, index, cells[index], words)
            for index in indices
        ]

    def _convert_cell(
        self, number: int, index: int, cell: str, convert: Callable[[str], float]
    ) -> float:
        try:
            return convert(cell)
        except InputError as error:
            raise InputError(f"{self._place(number, index)}: {error}") from None

    def _parse_cell(self, number: int, index: int, cell: str, words: Mapping[str, float]) -> float:
        if cell.casefold() in words:
            return words[cell.casefold()]
        mark = self._layout.decimal_mark
        if mark and re.search("[0-9][,][0-9]" if mark == "." else "[0-9][.][0-9]", cell):
            raise InputError(
                f"{self._place(number, index)}: {cell[:40]!r} does not fit a file whose decimal "
                f"mark is {mark!r}; use one decimal mark and no thousands separators"
            )
        if is_number(cell):
            value = float(cell.replace(",", ".").replace("−", "-"))
            if math.isfinite(value):
                return value
        found = repr(cell[:40]) if cell else "an empty cell"
        wanted = " or ".join(["a finite number", *words])
        raise InputError(
            f"{self._place(number, index)}: {found} is not {wanted}; correct it or delete the row"
        )

    def _check_unended_row(self, start: int, lines: list[str], indices: Sequence[int]) -> None:
        """Refuse a last number that has no line end and is shorter than all those above it."""
        rows = [split_cells(line, self._layout.delimiter) for line in lines[-_HEAD_LINES:]]
        index = len(rows[-1]) - 1
        *above, last = [row[index] if index < len(row) else "" for row in rows]
        above = [cell for cell in above if is_number(cell)]
        if index not in indices or not is_number(last) or len(above) < _ROWS_TO_JUDGE_A_CUT:
            return
        decimals = set(map(_decimals, above))
        if len(last) < min(map(len, above)) or (
            len(decimals) == 1 and _decimals(last) < min(decimals)
        ):
            raise InputError(
                f"{self._place(start + len(lines) - 1, index)}: the file ends in {last!r}, which "
                "looks cut off; delete the row, or end it with a line break if it is whole"
            )

    def _place(self, number: int, index: int) -> str:
        name = self.columns[index] if index < len(self.columns) else ""
        return f"{self.path}, line {number}, column {index + 1}" + (f" ({name})" if name else "")


def open_table(path: Path | str) -> Table:
    """Find how the table in `path` is laid out, from its first lines."""
    path = Path(path)
    head: dict[int, str] = {}
    chars = 0
    with open_text(path) as stream:
        for number, line in enumerate(iter(lambda: _read_line(path, stream), ""), 1):
            if line.strip():
                head[number] = line.rstrip("\n")
            chars += len(line)
            if len(head) == _HEAD_LINES or chars > _HEAD_CHARS:
                break
    return Table(path, head)


def _read_line(path: Path, stream: TextIO) -> str:
    line = stream.readline(_LINE_CHARS)
    if len(line) == _LINE_CHARS:
        raise InputError(
            f"{path} has a line of over {_LINE_CHARS:,} characters; "
            "save it with a row for each instant and a column for each quantity"
        )
    return line


def _decimals(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])
