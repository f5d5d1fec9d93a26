"""Loss traces and their CSV files: when a headset was in reach, and how many packets it lost."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TextIO

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags, Floats, Integers
from eegtwin.traces.base.settings import check_format
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.tables.cells import number_in
from eegtwin.traces.tables.reader import open_table

FORMAT = 1
COLUMNS = ("start_s", "duration_s", "connected", "lost_fraction")
_AFTER_RETRIES = "after_retries"
# Spreadsheets save truth values in their own language.
_BOOLEAN_WORDS = {
    **dict.fromkeys(("1", "true", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0),
    **dict.fromkeys(("0", "false", "no", "falsch", "faux", "falso", "onwaar"), 0.0),
}
_ROUNDING_S = 2e-3  # rows typed to the millisecond may miss each other by this much
_MAX_S = 1e9


@dataclass(frozen=True, slots=True)
class LossTrace:
    """The packet loss of a radio link over time, as spans that follow each other without a gap.

    In each span the link is `connected` or not, and loses `lost_fraction` of its packets. While it
    is not connected, that fraction is 1.
    """

    edges_ns: Integers  # one more than there are spans
    connected: Flags
    lost_fraction: Floats

    @classmethod
    def merged(cls, edges_ns: Integers, connected: Flags, lost_fraction: Floats) -> Self:
        """Build a trace, joining neighbouring spans that have the same values."""
        lost_fraction = np.where(connected, lost_fraction, 1.0)
        differs = np.ones(connected.size, bool)
        differs[1:] = (connected[1:] != connected[:-1]) | (lost_fraction[1:] != lost_fraction[:-1])
        return cls(edges_ns[np.append(differs, True)], connected[differs], lost_fraction[differs])

    @property
    def end_ns(self) -> int:
        """The time at which the last span ends."""
        return int(self.edges_ns[-1])


class LossTraceWriter:
    """A writer of a loss trace as CSV. The file is complete and valid after each `write`.

    With `after_retries`, an extra column says that the loss is what remained after the radio's
    retries.
    """

    def __init__(self, file: TextIO, *, after_retries: bool = False) -> None:
        self._file, self._end = file, ",1\n" if after_retries else "\n"
        file.write(",".join((*COLUMNS, _AFTER_RETRIES) if after_retries else COLUMNS) + "\n")

    def write(self, piece: LossTrace) -> None:
        """Append one row for each span of `piece`, and flush the file."""
        spans = piece.edges_ns[:-1], np.diff(piece.edges_ns)
        for start_ns, length_ns, connected, lost in zip(
            *spans, piece.connected, piece.lost_fraction, strict=True
        ):
            row = f"{_seconds(start_ns)},{_seconds(length_ns)},{connected:d},{lost:.9g}"
            self._file.write(row + self._end)
        self._file.flush()


def write_loss_trace(path: Path, pieces: Iterable[LossTrace]) -> None:
    """Write consecutive pieces of a trace to one CSV file."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        writer = LossTraceWriter(file)
        for piece in pieces:
            writer.write(piece)


def _seconds(time_ns: int) -> str:
    """Format a time as exact decimal seconds, with no trailing zeros."""
    whole, part = divmod(int(time_ns), SECOND_NS)
    return f"{whole}.{part:09d}".rstrip("0").rstrip(".")


def read_loss_trace(path: Path) -> LossTrace:
    """Read a trace from a CSV file, and shift it so that its first row starts at time zero."""
    table = open_table(path)
    names = ["_".join(re.findall(r"[^\W_]+", name.casefold())) for name in table.columns]
    if absent := [name for name in COLUMNS if name not in names]:
        raise InputError(
            f"{path} has no column {absent[0]}; a loss trace has the header {','.join(COLUMNS)}"
        )
    if "format" in names:
        check_format(int(table.read([names.index("format")]).max()), FORMAT, path)
    wanted = [name for name in (*COLUMNS, _AFTER_RETRIES) if name in names]
    booleans = {names.index(n): _parse_flag for n in wanted if n in ("connected", _AFTER_RETRIES)}
    rows = table.read([names.index(name) for name in wanted], converters=booleans)
    start_s, duration_s, connected, lost, *after_retries = rows.T
    start_s = start_s - start_s[0]
    previous_end_s = np.append(0.0, (start_s + duration_s)[:-1])
    for wrong, rule in (
        ((duration_s < 1e-6) | (duration_s > _MAX_S), "duration_s is between 1e-6 and 1e9"),
        ((lost < 0) | (lost > 1), "lost_fraction is between 0 and 1"),
        (
            (abs(start_s - previous_end_s) > _ROUNDING_S)
            | (np.diff(start_s, prepend=-1) < 1e-9)
            | (start_s > _MAX_S),
            "it starts where the row above ends",
        ),
    ):
        if wrong.any():
            line = table.line_of(int(wrong.argmax()))
            raise InputError(f"{path}, line {line}: correct this row so that {rule}")
    edges_s = np.append(start_s, start_s[-1] + duration_s[-1])
    edges_ns = np.rint(edges_s * SECOND_NS).astype(np.int64)
    if after_retries:
        return _as_blackouts(edges_ns, connected == 1, lost, after_retries[0] == 1)
    return LossTrace.merged(edges_ns, connected == 1, lost)


def _parse_flag(cell: str) -> float:
    value = _BOOLEAN_WORDS.get(cell.casefold())
    if value is None and (value := number_in(cell)) not in (0, 1):
        raise InputError(f"{cell[:40]!r} is not 0 or 1; correct it")
    return float(value == 1)


def _as_blackouts(edges_ns: Integers, connected: Flags, lost: Floats, retried: Flags) -> LossTrace:
    """Build a trace in which the loss that remained after retries becomes blackouts.

    A packet is lost in spite of retries only while no attempt gets through. So a span that is
    `retried` starts with total loss for the share `lost` of its length, and then has none.
    """
    ends_ns = edges_ns[:-1] + np.rint(np.diff(edges_ns) * lost * retried).astype(np.int64)
    edges_ns = np.append(np.column_stack([edges_ns[:-1], ends_ns]), edges_ns[-1])
    lost = np.column_stack([np.ones(lost.size), lost * ~retried]).ravel()
    nonempty = np.diff(edges_ns) > 0
    return LossTrace.merged(
        edges_ns[np.append(nonempty, True)], connected.repeat(2)[nonempty], lost[nonempty]
    )
