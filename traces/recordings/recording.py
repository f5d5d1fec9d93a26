"""A recording, as every reader gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import new_array, pieces
from eegtwin.traces.recordings.labels import canonical


class UnknownChannelError(InputError):
    """A name fits none of a recording's channels, or several."""


class Mark(NamedTuple):
    """An event, or a span if it has a duration. Its times count the rows back to back."""

    onset_s: float
    duration_s: float
    label: str


class Use(StrEnum):
    EEG = "EEG"
    COUNTER = "packet counter"
    TIME = "time"
    MARKS = "marks"
    LEFT_OUT = "left out"


class Column(NamedTuple):
    """A table's column or an EDF's signal, and what the reader made of it."""

    label: str
    use: Use
    channel: str = ""
    unit: str = ""  # of EEG, if the file states it


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    """EEG at one rate, with its rows back to back even where the file lost some.

    `signal_uv` is [channel, row]. `missing` is None if the file has no packet counter. Otherwise
    it has a line for each gap: the first row after it, and the number of rows missing.
    `notes` are sentences for the user on what was assumed. `marks` are in order of time.
    `has_states` says that they come from a column that gives each row's state.
    `format` and `columns` describe its file. A long signal is one of `large_arrays`.
    """

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    signal_uv: NDArray[np.float64]
    missing: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()
    marks: tuple[Mark, ...] = ()
    has_states: bool = False
    format: str = ""
    columns: tuple[Column, ...] = ()

    @property
    def rows(self) -> int:
        return int(self.signal_uv.shape[1])

    @property
    def duration_s(self) -> float:
        return self.rows / self.rate_hz

    @property
    def gaps(self) -> int:
        return 0 if self.missing is None else len(self.missing)

    @property
    def missing_rows(self) -> int:
        return 0 if self.missing is None else int(self.missing[:, 1].sum())

    def pick(self, names: Sequence[str]) -> "Recording":
        """Return these channels in this order, under the names that the recording gives them."""
        indices = [self._index_of(name) for name in names]
        if indices == list(range(len(self.channels))):
            return self
        for position, index in enumerate(indices):
            if index in indices[:position]:
                raise InputError(
                    f"{names[indices.index(index)]!r} and {names[position]!r} are the same "
                    f"channel of {self.name}; name it once"
                )
        channels = tuple(self.channels[index] for index in indices)
        signal_uv = new_array((len(indices), self.rows), np.float64)
        for piece in pieces(signal_uv, self.signal_uv):
            signal_uv[:, piece] = self.signal_uv[indices, piece]
        return replace(self, channels=channels, signal_uv=signal_uv)

    def _index_of(self, name: str) -> int:
        if name in self.channels:
            return self.channels.index(name)
        key = canonical(name).casefold()
        matches = [channel for channel in self.channels if canonical(channel).casefold() == key]
        if len(matches) == 1:
            return self.channels.index(matches[0])
        problem = "more than one channel like" if matches else "no channel"
        raise UnknownChannelError(
            f"{self.name} has {problem} {name!r}; choose from {', '.join(matches or self.channels)}"
        )
