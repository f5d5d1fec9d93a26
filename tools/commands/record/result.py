"""The result of `eegtwin record` and `eegtwin decode`."""

from collections import defaultdict

from eegtwin.host.devices.interfaces import LossEvidence
from eegtwin.host.devices.recording.recorder import IN_FLIGHT_S, Recorder
from eegtwin.tools.commands.record.files import RecordingFiles
from eegtwin.tools.commands.record.signal_meter import ChannelFigures
from eegtwin.tools.report.document import counted, span
from eegtwin.tools.results import Result

_LONG_GAP_S = 600  # a longer one is unlikely within one dump


class RecordResult(Result):
    """What was recorded and lost, and each EEG channel's noise and hum in `signal`.

    The EEG channels, the rates and `signal` are those of the first part. Counts cover all parts.
    """

    device: str
    channels: list[str]
    sample_rate_hz: int
    measured_rate_hz: float | None
    rows: int
    missing_rows: int
    gaps: int
    loss_counted_by: LossEvidence | None = "counter"  # None if nothing could show a loss
    duration_s: float
    connections: int
    battery_percent: float | None
    contact: dict[str, float]
    files: list[str]
    signal: dict[str, ChannelFigures] = {}  # noqa: RUF012 (pydantic copies it)


def summarise(
    device: str, recorder: Recorder, files: RecordingFiles, *, is_timed: bool
) -> RecordResult:
    """Return a finished recording's result. `is_timed` is False for a dump, which has no times."""
    parts, status = recorder.parts, recorder.status
    warnings = [*sorted(status.notes), *status.warnings]
    for part in parts:
        channels_by_count = defaultdict[int, list[str]](list)
        for name, count in zip(part.layout.channels, part.absent_rows.tolist(), strict=True):
            channels_by_count[count].append(name)
        warnings += [
            f"No value arrived for {', '.join(names)} in {counted(count, 'row')}. Those values "
            "are filled in."
            for count, names in channels_by_count.items()
            if count
        ]
    if (silent_s := parts[-1].silent_end_rows / parts[-1].layout.rate_hz) > IN_FLIGHT_S:
        warnings.append(
            f"No EEG arrived in the last {silent_s:.1f} s. That time counts as missing."
        )
    if len(parts) > 1:
        warnings.append(f"The device changed its mode or paused, so there are {len(parts)} files.")
    if not is_timed and status.wrap_s and status.wrap_s < _LONG_GAP_S:
        warnings.append(
            "A plain dump has no arrival times, and the packets' own time wraps. So a gap of "
            f"{span(status.wrap_s)} or more would be counted too short."
        )
    if not (is_timed or status.wrap_s) and status.loss_counted_by == "counter":
        warnings.append(
            "A plain dump has no timestamps, so a loss of one or more full cycles of the packet "
            "counter cannot be detected."
        )
    return RecordResult(
        device=device,
        channels=list(parts[0].layout.channels),
        sample_rate_hz=parts[0].layout.rate_hz,
        measured_rate_hz=parts[0].timebase.measured_rate_hz if is_timed else None,
        rows=recorder.rows,
        missing_rows=recorder.missing_rows,
        gaps=sum(part.gaps for part in parts),
        loss_counted_by=status.loss_counted_by,
        duration_s=recorder.duration_s,
        connections=recorder.connections,
        battery_percent=status.battery_percent,
        contact=status.contact,
        files=[path.name for path in (*files.signals, *files.traces)],
        signal=files.meters[0].figures(),
        warnings=warnings,
    )
