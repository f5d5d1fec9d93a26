"""Read a recording from an XDF file, in which Lab Streaming Layer's recorder keeps its streams."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import scratch_folder
from eegtwin.traces.base.limits import check_recording_size
from eegtwin.traces.recordings import labels
from eegtwin.traces.recordings.edf.annotations import PAUSE
from eegtwin.traces.recordings.markers import holds_markers, label_text
from eegtwin.traces.recordings.other_formats.libraries import library_reading
from eegtwin.traces.recordings.other_formats.signal_file import SignalFile, recording_from
from eegtwin.traces.recordings.other_formats.xdf_chunks import XdfChunks, XdfStream
from eegtwin.traces.recordings.other_formats.xdf_clock import StreamClock
from eegtwin.traces.recordings.rate import rate_from_stamps
from eegtwin.traces.recordings.recording import Mark, Recording
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import Signal, SignalType

_EEG_TYPE = re.compile(r"(raw[ _]?)?e[ex]g", re.I)
_VAGUE_TYPE = re.compile(r"|signals?|data|raw|unknown|none|n/a", re.I)
_RATE_TOLERANCE = 0.1
_CHANNELS = "desc/channels/channel"
# g.tec's program describes no signals. It gives the serial number as the stream's source, and by
# default as its name.
_UNICORN_NAME = re.compile(r"UN-\d{4}\.\d\d\.\d+|unicorn", re.I)
_UNICORN_SIGNALS = (
    *(Signal(label, "µV", SignalType.EEG) for label in labels.numbered_channels(8)),
    *(Signal(f"{sensor} {axis}") for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    Signal("Battery Level"),
    Signal("Counter"),
    Signal("Validation Indicator", type=SignalType.OTHER),
)


def read_xdf(path: Path, stated: LayoutSettings) -> Recording:
    """Read one EEG stream, with the marks of all marker streams.

    A stated rate is for a stream that states no rate, or one that its time stamps contradict.
    """
    with (
        scratch_folder() as folder,
        (folder / "values").open("w+b") as spool,
        library_reading("pyxdf", path, "XDF"),
    ):
        chunks, notes = XdfChunks(path), []
        if chunks.damage:
            notes.append(
                f"The file is cut or damaged at {len(chunks.damage):,} place(s), first at byte "
                f"{min(chunks.damage):,}; only its undamaged parts are read."
            )
        streams = list(chunks.streams.values())
        eeg = (
            _stated_stream(path, streams, stated.stream)
            if stated.stream
            else _choose_stream(path, streams, notes)
        )
        markers = [one for one in streams if one is not eeg and one.rows and _is_markers(one)]
        chunks.copy({eeg.id, *(one.id for one in markers)}, folder / "whole.xdf")
        loaded = _load(folder / "whole.xdf", eeg, spool)
        stamps_s = loaded[eeg.id]["time_stamps"]
        if not np.isfinite(stamps_s).all():
            raise InputError(f"{path}: the time stamps of {eeg.name!r} are damaged; copy it again")
        clock = StreamClock(stamps_s)
        rate_hz = _choose_rate(path, eeg, stated.rate_hz, clock, stamps_s, notes)
        check_recording_size(path, 1, eeg.rows, rate_hz)
        if eeg.width > 1 and not stated.columns and not _stated_signals(eeg):
            notes.append(
                "The stream does not say what its signals are, so they are all taken as EEG, and "
                "named ch1, ch2 and so on. To leave one out, take its number out of "
                f"--set recording.columns=1-{eeg.width}"
            )
        events = [event for one in markers for event in _events(one, loaded[one.id])]

        def read(indices: list[int], rows: slice) -> NDArray[np.float64]:
            spool.seek(8 * eeg.width * rows.start)
            values = np.frombuffer(spool.read(8 * eeg.width * (rows.stop - rows.start)))
            return values.reshape(-1, eeg.width).T[indices]

        return recording_from(
            SignalFile(
                path=path,
                format="xdf",
                signals=_signals(eeg),
                rate_hz=rate_hz,
                rows=eeg.rows,
                read=read,
                marks=_place_marks(events, clock, rate_hz, notes),
                start=_start(chunks.date),
                notes=notes,
            ),
            stated,
        )


def _load(path: Path, eeg: XdfStream, spool: BinaryIO) -> dict[int, Any]:
    """Return the streams by id, on the recorder's clock. The EEG's values go to `spool` instead."""
    import pyxdf

    failures: list[OSError] = []

    def divert(values: Any, stamps: Any, header: Any, id: int) -> tuple[Any, Any, Any]:
        if id != eeg.id:
            return values, stamps, header
        try:
            spool.write(values.astype(np.float64).tobytes())
        except OSError as error:  # pyxdf would take it for damage, and go on
            failures.append(error)
        return np.empty((len(values), 0)), stamps, header

    streams, _ = pyxdf.load_xdf(path, on_chunk=divert, dejitter_timestamps=False)
    if failures:
        raise failures[0]
    return {stream["info"]["stream_id"]: stream for stream in streams}


def _stated_stream(path: Path, streams: Sequence[XdfStream], name: str) -> XdfStream:
    """Return the stream of numbers that has this number, or else this name."""
    numeric = [one for one in streams if one.has_numbers]
    found = [one for one in numeric if str(one.id) == name] or [
        one for one in numeric if one.name.casefold() == name.casefold()
    ]
    if len(found) != 1:
        raise InputError(
            f"recording.stream is {name!r}, which names {len(found)} streams of samples in {path}; "
            f"give the number of one: {'; '.join(map(_title, numeric))}"
        )
    return found[0]


def _choose_stream(path: Path, streams: Sequence[XdfStream], notes: list[str]) -> XdfStream:
    """Return the stream that is most surely raw EEG. Of equals, it is the one with most samples."""

    def electrodes(stream: XdfStream) -> int:
        return sum(labels.is_electrode(signal.label) for signal in _signals(stream))

    numeric = [one for one in streams if one.has_numbers]
    vague = [one for one in numeric if _VAGUE_TYPE.fullmatch(one.type)]
    candidates = (
        [one for one in numeric if _EEG_TYPE.fullmatch(one.type)]
        or [one for one in vague if electrodes(one) or "eeg" in one.name.casefold()]
        or [one for one in numeric if electrodes(one) and _may_be_eeg(one.type)]
        or [one for one in vague if one.rate_hz]
    )
    if not candidates:
        found = "; ".join(map(_title, streams)) or "none"
        raise InputError(
            f"{path} has no stream of EEG with samples (its streams: {found}); "
            "if one of them is EEG, name it with --set recording.stream=NUMBER"
        )
    best = max(
        candidates, key=lambda one: (one.rate_hz > 0, electrodes(one) > 0, one.rows * one.width)
    )
    if others := [_title(one) for one in candidates if one is not best]:
        notes.append(
            f"Stream {_title(best)} is read, and not {'; '.join(others)}. To read another, give "
            "--set recording.stream=NUMBER"
        )
    elif not _EEG_TYPE.fullmatch(best.type):
        notes.append(f"No stream has the type EEG, so stream {_title(best)} is read.")
    return best


def _may_be_eeg(type: str) -> bool:
    return not type or labels.role_of(type) is labels.Role.EEG


def _title(stream: XdfStream) -> str:
    size = f"{stream.width} × {stream.rows:,} samples"
    return f"{stream.id}, {stream.name!r} ({stream.type or 'no type'}, {size})"


def _signals(stream: XdfStream) -> list[Signal]:
    """Describe a stream's signals. Those that have no label are numbered."""
    units = [one.findtext("unit", "").strip() for one in stream.header.findall(_CHANNELS)]
    if len(units) != stream.width:
        units = [units[0] if len(set(units)) == 1 else ""] * stream.width
    signals = _stated_signals(stream) or [Signal("", unit) for unit in units]
    return [
        signal._replace(label=signal.label or numbered)
        for signal, numbered in zip(signals, labels.numbered_channels(stream.width), strict=True)
    ]


def _stated_signals(stream: XdfStream) -> Sequence[Signal]:
    """Return a stream's signals if its header tells what they are, and else none."""
    signals = [
        Signal(
            (one.findtext("label") or one.findtext("name") or "").strip(),
            one.findtext("unit", "").strip(),
            _signal_type(one.findtext("type", "").strip()),
        )
        for one in stream.header.findall(_CHANNELS)
    ]
    is_told = any(one.label or one.type is not SignalType.UNKNOWN for one in signals)
    if is_told and len(signals) == stream.width:
        return signals
    names = stream.name, stream.header.findtext("source_id", "")
    is_unicorn = stream.width == len(_UNICORN_SIGNALS) and any(map(_UNICORN_NAME.match, names))
    return _UNICORN_SIGNALS if is_unicorn else ()


def _signal_type(name: str) -> SignalType:
    if _EEG_TYPE.fullmatch(name):
        return SignalType.EEG
    if holds_markers(name) or name.casefold() == "trg":
        return SignalType.TRIGGER
    return SignalType.UNKNOWN if _may_be_eeg(name) else SignalType.OTHER


def _choose_rate(
    path: Path,
    stream: XdfStream,
    given_hz: float | None,
    clock: StreamClock,
    stamps_s: NDArray[np.float64],
    notes: list[str],
) -> float:
    if not (rate_hz := stream.rate_hz or given_hz):
        if not (found := rate_from_stamps(stamps_s, "s", None)):
            raise InputError(
                f"{path}: the stream {stream.name!r} states no rate, and its time stamps show "
                "none; give it with --rate-hz"
            )
        notes.append(
            f"The stream is irregular. Its rows are taken to be evenly spaced, at the "
            f"{found.rate_hz:g} Hz of its time stamps; --rate-hz sets another."
        )
        return found.rate_hz
    if clock.rate_hz and abs(clock.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        rate_hz = given_hz or rate_hz
        notes.append(
            f"The time stamps suggest {clock.rate_hz:.5g} Hz, and {rate_hz:g} Hz is used; "
            "--rate-hz sets another."
        )
    return rate_hz


def _is_markers(stream: XdfStream) -> bool:
    return not stream.value_bytes or holds_markers(stream.type) or holds_markers(stream.name)


def _events(stream: XdfStream, loaded: Any) -> Iterator[tuple[float, str]]:
    """Yield the time and label of each marker. A regular stream of numbers has them as pulses."""
    last = None
    for time_s, values in zip(loaded["time_stamps"].tolist(), loaded["time_series"], strict=True):
        cells = [label_text(str(one)) if stream.value_bytes else one.strip() for one in values]
        is_idle = stream.rate_hz and stream.value_bytes and (cells == last or set(cells) == {"0"})
        if any(last := cells) and not is_idle:
            yield time_s, ", ".join(filter(None, cells))


def _place_marks(
    events: Sequence[tuple[float, str]], clock: StreamClock, rate_hz: float, notes: list[str]
) -> list[Mark]:
    """Return the events, and a mark at each jump in time, with the rows counted back to back."""
    placed = [(clock.row_at(time_s), label) for time_s, label in events]
    marks = [Mark(round(row / rate_hz, 6), 0.0, label) for row, label in placed if row is not None]
    if outside := len(events) - len(marks):
        notes.append(f"{outside:,} marker(s) lie before or after the EEG, and are left out.")
    if clock.breaks:
        notes.append(
            f"The time stamps jump at {len(clock.breaks):,} place(s), by "
            f"{np.abs(clock.jumps_s).sum():.3g} s in all; rows are played back to back."
        )
    return marks + [Mark(row / rate_hz, 0.0, PAUSE) for row in clock.breaks]


def _start(date: str) -> datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(date.strip())
    return None
