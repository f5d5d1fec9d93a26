"""What a decoder gives: the sample instants that arrived, in order, with gaps left out."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from eegtwin.traces.kernels import Bytes, Codes, Integers


class Origin(IntEnum):
    """Where a value comes from."""

    SENT = 0
    SKIPPED = 1
    OFF = 2


@dataclass(frozen=True, slots=True)
class Rows:
    index: Integers  # counted from the start of the run
    arrival_ns: Integers
    codes: Codes  # [channel, row]
    origins: Bytes  # [channel, row]

    @classmethod
    def empty(cls, channels: int, rows: int = 0) -> Self:
        return cls(
            np.empty(rows, np.int64),
            np.empty(rows, np.int64),
            np.empty((channels, rows), np.int32),
            np.zeros((channels, rows), np.uint8),
        )

    def __len__(self) -> int:
        return self.index.size

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(
            self.index[part],
            self.arrival_ns[part],
            np.ascontiguousarray(self.codes[:, part]),
            np.ascontiguousarray(self.origins[:, part]),
        )

    def __add__(self, later: "Rows") -> "Rows":
        if not self:
            return later
        return Rows(
            np.concatenate([self.index, later.index]),
            np.concatenate([self.arrival_ns, later.arrival_ns]),
            np.concatenate([self.codes, later.codes], axis=1),
            np.concatenate([self.origins, later.origins], axis=1),
        )
