"""Measure a headset's clock, its link and each EEG channel's signal, from its capture."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.host.devices.interfaces import DeviceInfo, SignalLayout
from eegtwin.host.devices.kinds import load_protocol
from eegtwin.host.devices.recording import capture
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.rows import Rows
from eegtwin.radio.probing import Probes
from eegtwin.tools.commands.record.signal_meter import SignalMeter
from eegtwin.tools.commands.trace.command import trace
from eegtwin.tools.commands.trace.result import TraceResult
from eegtwin.tools.commands.trace.statistics import LossStatistics
from eegtwin.tools.hil.headset_clock import ClockFit, TimedDecoder
from eegtwin.tools.hil.result import HeadsetFigures, LinkFigures
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS


@dataclass(frozen=True, slots=True)
class HeadsetMeasurement:
    """A headset's figures, and the clock fit that the checks and the plot need."""

    figures: HeadsetFigures
    clock: ClockFit | None


class _LinkMeter:
    """A sink that counts loss by the second. One with no row at all is out of reach."""

    def __init__(self, rate_hz: int, statistics: LossStatistics, start_ns: int) -> None:
        self._rate_hz, self._statistics, self._start_ns = rate_hz, statistics, start_ns
        self._first_row, self._held = 0, np.zeros(0, np.int64)

    def take(self, rows: Rows) -> None:
        self._held = np.append(self._held, rows.index)
        self.finish(int(rows.index[-1]) // self._rate_hz * self._rate_hz)

    def finish(self, total_rows: int) -> None:
        if total_rows <= self._first_row:
            return
        edges = np.arange(self._first_row, total_rows + 1)
        came = np.isin(edges[:-1], self._held)
        in_reach = np.isin(edges[:-1] // self._rate_hz, self._held // self._rate_hz)
        edges_ns = self._start_ns + edges * SECOND_NS // self._rate_hz
        self._statistics.add(Probes(edges_ns, in_reach, ~came))
        self._first_row, self._held = total_rows, self._held[self._held >= total_rows]


def _link_figures(result: TraceResult) -> LinkFigures:
    return LinkFigures.model_validate(result.model_dump(exclude={"scenario"}))


def probe_link(scenario: Scenario) -> LinkFigures:
    """Return the loss of the scenario's radio channel, to show beside the measured loss.

    A test of half a minute is too short to be typical, so this uses an hour, or the whole trace.
    """
    return _link_figures(trace(load_scenario(scenario, {"duration_s": None, "recording": {}})))


def measure_capture(
    path: Path,
    scenario: Scenario,
    scenario_link: LinkFigures,
    described: DescribedFormat | None = None,
) -> HeadsetMeasurement:
    """Measure a capture that `record` wrote. Unlike the EDF file, it has no filled-in values."""
    if (header := capture.read_header(path)) is None:
        raise InputError(f"{path} is not a capture that `eegtwin record` wrote; record again")
    protocol, statistics = load_protocol(header.protocol, described), LossStatistics()
    decoders: list[TimedDecoder] = []
    meters: list[SignalMeter] = []

    def new_decoder(info: DeviceInfo) -> TimedDecoder:
        decoders.append(TimedDecoder(protocol.new_decoder(info)))
        return decoders[-1]

    def new_sinks(layout: SignalLayout) -> tuple[SignalMeter, _LinkMeter]:
        meters.append(SignalMeter(layout))
        start_ns = sum(p.next_row * SECOND_NS // p.layout.rate_hz for p in recorder.parts)
        return meters[-1], _LinkMeter(layout.rate_hz, statistics, start_ns)

    recorder: Recorder = Recorder(
        new_decoder, new_sinks, duration_s=header.duration_s, keeps_numbers=protocol.keeps_numbers
    )
    recorder.replay(capture.read_capture(path))

    parts = recorder.parts
    lengths_s = [part.next_row / part.layout.rate_hz for part in parts]
    gaps_s = sum((part.next_row - part.rows) / part.layout.rate_hz for part in parts)
    absent_s = sum(float(part.absent_rows.mean()) / part.layout.rate_hz for part in parts)
    longest = int(np.argmax(lengths_s))
    layout = parts[longest].layout
    clock = max((d for d in decoders if d.layout == layout), key=lambda d: d.seconds).fit()
    figures = HeadsetFigures(
        duration_s=sum(lengths_s),
        sample_rate_hz=layout.rate_hz,
        measured_rate_hz=layout.rate_hz * (1 + 1e-6 * clock.drift_ppm) if clock else None,
        drift_ppm=clock.drift_ppm if clock else None,
        drift_doubt_ppm=clock.uncertainty_ppm if clock else None,
        lost_percent=100 * (gaps_s + absent_s) / sum(lengths_s),
        gap_percent=100 * gaps_s / sum(lengths_s),
        gaps=sum(part.gaps for part in parts),
        loss_counted_by=recorder.status.loss_counted_by,
        silent_end_s=parts[-1].silent_end_rows / parts[-1].layout.rate_hz,
        connections=recorder.connections,
        signal=meters[longest].figures(),
        link=_link_figures(statistics.result(path.name, scenario, [])),
        scenario_link=scenario_link,
    )
    return HeadsetMeasurement(figures, clock)
