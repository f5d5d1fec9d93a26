"""Where kernels book the energy of short bursts of work, and optionally each burst's shape."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers, kernel


class Phase(IntEnum):
    WAKE = 0
    RAMP = 1
    RECEIVE = 2
    TURNAROUND = 3
    TRANSMIT = 4
    STACK = 5
    WIND_DOWN = 6
    PROCESSING = 7
    STORAGE = 8

    @property
    def label(self) -> str:
        return self.name.lower()


RADIO_PHASES = tuple(phase for phase in Phase if phase < Phase.PROCESSING)
TOTAL = len(Phase)
_PULSES_IN_ONE_ACTION = 32


class Meter(NamedTuple):
    spent_j: Floats  # by phase, then their sum at TOTAL
    pulses: Floats  # rows of start_ns, duration_ns, power_w, phase; no rows means no log
    logged: Integers  # one number: the rows in use

    @classmethod
    def new(cls, pulses: int = 0) -> Self:
        return cls(np.zeros(TOTAL + 1), np.empty((pulses, 4)), np.zeros(1, np.int64))

    @property
    def radio_j(self) -> float:
        return float(self.spent_j[: len(RADIO_PHASES)].sum())

    def take_pulses(self) -> Floats:
        """Return the logged pulses and empty the log."""
        pulses = self.pulses[: self.logged[0]].copy()
        self.logged[0] = 0
        return pulses


@kernel
def spend(meter: Meter, phase: Phase, start_ns: int, duration_ns: int, power_w: float) -> int:
    """Book a burst of work and return the time at which it ends."""
    energy_j = power_w * duration_ns * 1e-9
    meter.spent_j[phase.value] += energy_j
    meter.spent_j[TOTAL] += energy_j
    row = meter.logged[0]
    if row < len(meter.pulses):
        meter.pulses[row, 0] = start_ns
        meter.pulses[row, 1] = duration_ns
        meter.pulses[row, 2] = power_w
        meter.pulses[row, 3] = phase.value
        meter.logged[0] = row + 1
    return start_ns + duration_ns


@kernel
def log_is_full(meter: Meter) -> bool:
    return bool(0 < len(meter.pulses) < meter.logged[0] + _PULSES_IN_ONE_ACTION)
