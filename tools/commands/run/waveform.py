"""The current that a meter in series with the battery would see during a window of a run."""

from pathlib import Path

import numpy as np
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.headset import Headset
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.result import WaveformInfo
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import HOUR_S, MS_NS, NEVER_NS, SECOND_NS
from eegtwin.traces.current.waveform import write_waveform
from eegtwin.traces.meter import Meter

_LOGGED_PULSES = 1 << 16


class WaveformLog:
    """A log of the power pulses that overlap a window of the run, from `start_s` to `stop_s`.

    Give `meter` to the headset. A pulse is a row of start_ns, duration_ns and power_w. A window
    that reaches the end of the run is extended to include the last frame, which is sent after the
    end.
    """

    def __init__(self, design: Design, start_s: float, stop_s: float) -> None:
        duration_s = design.duration_ns / SECOND_NS
        if not 0 <= start_s < min(stop_s, duration_s) <= start_s + HOUR_S:
            raise InputError(
                f"--waveform-s {start_s:g},{stop_s:g} is not possible: the window must start "
                f"within the run's {duration_s:g} s, stop later, and last an hour at most"
            )
        self.meter = Meter.new(_LOGGED_PULSES)
        self._start_ns = round(start_s * SECOND_NS)
        self._stop_ns = round(stop_s * SECOND_NS) if stop_s < duration_s else NEVER_NS
        self._pulses: list[Floats] = [np.zeros((0, 3))]

    def collect(self, headset: Headset) -> ProcessGenerator:
        """A SimPy process that empties the meter's log after each of the headset's steps."""
        while True:
            yield headset.delivered
            self._drain()

    def _drain(self) -> None:
        pulses = self.meter.take_pulses()[:, :3]
        inside = (pulses[:, 0] < self._stop_ns) & (pulses[:, 0] + pulses[:, 1] > self._start_ns)
        if inside.any():
            self._pulses.append(pulses[inside])

    def write(self, path: Path, headset: Headset) -> WaveformInfo:
        """Write the window as a meter's CSV file, once the run is over."""
        self._drain()
        ledger = headset.ledger
        bursts = np.concatenate(self._pulses) / [1, 1, ledger.efficiency]
        # Each later fall in the steady power becomes a pulse from time zero until that fall.
        earlier = [[0, at_s * SECOND_NS, fall_w] for at_s, fall_w in ledger.changes]
        pulses = np.vstack([bursts, [0, headset.sampled_ns, ledger.steady_w], *earlier])
        pulses[:, 2] *= 1e6 / ledger.battery_v
        last_ns = -int(-(pulses[:, 0] + pulses[:, 1]).max() // MS_NS) * MS_NS  # rounded up
        # If the battery died before the window, the meter reads nothing.
        stop_ns = min(self._stop_ns, max(last_ns, self._start_ns + MS_NS))
        write_waveform(path, pulses, start_ns=self._start_ns, stop_ns=stop_ns, steady_ua=0.0)
        return WaveformInfo(
            start_s=self._start_ns / SECOND_NS,
            stop_s=stop_ns / SECOND_NS,
            battery_v=ledger.battery_v,
        )
