"""The energy meter, to which kernels add the energy of each short burst of work.

One such burst, at constant power, is called a pulse. The meter can also log each pulse, so that a
waveform of the current can be drawn.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers, kernel


class Phase(IntEnum):
    """The kind of work that a pulse of energy is spent on. The radio's phases come first."""

    WAKE = 0  # the chip leaves sleep and starts its crystal
    RAMP = 1  # the radio ramps up
    RECEIVE = 2
    TURNAROUND = 3  # the radio switches between receive and transmit
    TRANSMIT = 4
    STACK = 5  # the CPU runs the protocol stack
    WIND_DOWN = 6  # the chip goes back to sleep
    PROCESSING = 7  # the firmware works on samples and frames
    STORAGE = 8  # the buffer's memory is written or read

    @property
    def label(self) -> str:
        """The name in lower case, as results show it."""
        return self.name.lower()


RADIO_PHASES = tuple(phase for phase in Phase if phase < Phase.PROCESSING)
TOTAL = len(Phase)  # the index in `Meter.spent_j` of the sum over all phases
_MAX_PULSES_PER_ACTION = 32  # an action is one call of `step_radio`, or the queuing of one frame


class Meter(NamedTuple):
    """The energy spent so far in each phase, and an optional log of the pulses."""

    spent_j: Floats  # by phase, then their sum at TOTAL
    pulses: Floats  # rows of start_ns, duration_ns, power_w, phase; no rows means no log
    logged: Integers  # the count of rows in use, in an array so that kernels can change it

    @classmethod
    def new(cls, pulses: int = 0) -> Self:
        """Return a meter at zero, whose log has room for `pulses` pulses."""
        return cls(np.zeros(TOTAL + 1), np.empty((pulses, 4)), np.zeros(1, np.int64))

    @property
    def radio_j(self) -> float:
        """The energy of all the radio's phases together."""
        return float(self.spent_j[: len(RADIO_PHASES)].sum())

    def take_pulses(self) -> Floats:
        """Return the logged pulses and empty the log."""
        pulses = self.pulses[: self.logged[0]].copy()
        self.logged[0] = 0
        return pulses


@kernel
def spend(meter: Meter, phase: Phase, start_ns: int, duration_ns: int, power_w: float) -> int:
    """Add one pulse to the meter, log it if there is room, and return the time at which it ends."""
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
    """Return whether the next frame or radio action might overflow the log, if there is a log."""
    return bool(0 < len(meter.pulses) < meter.logged[0] + _MAX_PULSES_PER_ACTION)
