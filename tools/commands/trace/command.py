"""`eegtwin trace` as a Python call."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from eegtwin.radio.channel import open_channel
from eegtwin.radio.probing import Probes, probe_channel, probes_of_counter
from eegtwin.tools.commands.trace.report import trace_document, trace_plots
from eegtwin.tools.commands.trace.result import TraceResult
from eegtwin.tools.commands.trace.statistics import LossStatistics
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S, SECOND_NS
from eegtwin.traces.loss import LossTrace, read_loss_trace, write_loss_trace
from eegtwin.traces.recordings.read import read_recording


def trace(
    scenario: Scenario,
    *,
    eeg: str | Path | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> TraceResult:
    """Measure packet loss over time, on the scenario's radio channel or in a recording.

    Args:
        scenario: The design, whose `[channel]` table describes the radio channel. If that is
            "clean" and the scenario names a recording, the recording is measured.
        eeg: A recording to measure instead. Gaps in its packet counter show which packets were
            lost.
        out: A folder for `loss-trace.csv`, `result.json` and `report.html`. The scenario key
            `channel.trace` replays that trace.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        How much of the time the link was in range, and how much it lost then.
    """
    folder = claim(out, "trace", [eeg, *input_files(scenario)], ["loss-trace.csv"])
    probes: Iterable[Probes]
    if eeg is None and scenario.channel.kind == "clean":  # a clean channel loses nothing
        eeg = scenario.recording.path
    if eeg is None:
        duration_ns, channel = _duration_ns(scenario), scenario.channel
        probes = probe_channel(open_channel(channel, scenario.seed), scenario.seed, duration_ns)
        source, warnings = f"the {channel.kind} channel", []
        if channel.path_loss_db is not None or channel.wifi_channels:
            warnings.append(
                "Path loss and Wi-Fi interference depend on the radio, so this trace leaves them "
                "out."
            )
    else:
        recording = read_recording(eeg, stated=scenario.recording)
        if recording.missing is None:
            raise InputError(
                f"{eeg} has no packet counter, so it cannot show what was lost. Use an export "
                "with a COUNTER column, or set channel.kind to trace a simulated radio channel."
            )
        probes = [probes_of_counter(recording.rows, recording.missing, recording.rate_hz)]
        duration_ns = int(probes[0].edges_ns[-1])
        source, warnings = recording.name, list(recording.notes)
    statistics = LossStatistics()

    def pieces() -> Iterator[LossTrace]:
        for piece in map(statistics.add, probes):
            progress(piece.end_ns / duration_ns)
            yield piece

    if folder is None:
        deque(pieces(), maxlen=0)
        return statistics.result(source, scenario, warnings)
    with folder.staged() as scratch:
        write_loss_trace(scratch / "loss-trace.csv", pieces())
        result = statistics.result(source, scenario, warnings)
        result.save(scratch)
        write_report(scratch, trace_document(result), trace_plots(statistics))
    return result


def _duration_ns(scenario: Scenario) -> int:
    if scenario.duration_s is None and scenario.channel.kind == "trace":
        return read_loss_trace(Path(scenario.channel.trace or "")).end_ns
    return round((scenario.duration_s or HOUR_S) * SECOND_NS)
