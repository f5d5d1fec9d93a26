"""Read a recording from an EDF, EDF+ or BDF file, a few data records at a time."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import new_array, pieces, release
from eegtwin.traces.base.limits import check_growth, check_recording_size
from eegtwin.traces.base.text import open_bytes
from eegtwin.traces.recordings import labels
from eegtwin.traces.recordings.counter import NOT_A_COUNTER, find_gaps
from eegtwin.traces.recordings.edf.annotations import PAUSE, read_annotations
from eegtwin.traces.recordings.edf.layout import EdfLayout, EdfSignal, read_layout
from eegtwin.traces.recordings.markers import read_markers
from eegtwin.traces.recordings.recording import MIN_EEG_HZ, Column, Mark, Recording, Use
from eegtwin.traces.recordings.resample import resample
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import Signal, find_uses, merge_marks

_Values = NDArray[np.float64]
_TRIGGER_BITS = 0xFFFF  # BioSemi uses the higher bits for the amplifier's status
_BLOCK_BYTES_PER_SIGNAL = 2**16
_FIRST_STAMP = re.compile(rb"\+([0-9]{1,8}(?:\.[0-9]*)?)\x14\x14")


def read_edf_recording(path: Path, stated: LayoutSettings) -> Recording:
    """Read the EEG, lost rows and marks of an EDF or BDF file.

    The sample rate is the one that most of the electrodes have. Other EEG signals are resampled to
    it.
    """
    notes: list[str] = []
    layout = read_layout(path, notes)
    signals = [signal for signal in layout.signals if not signal.is_annotations]
    described = [Signal(signal.label, signal.unit) for signal in signals]
    uses = find_uses(path, described, stated, notes, has_housekeeping=not layout.is_from_eegtwin)
    eeg, channels = [signals[index] for index in uses.eeg], uses.channels(described)
    per_record = _usual_per_record(eeg, layout.record_s)
    rate_hz, rows = round(per_record / layout.record_s, 9), per_record * layout.records
    check_recording_size(path, len(eeg), rows, rate_hz)
    check_growth(path, sum(signal.per_record for signal in eeg) * layout.records, len(eeg) * rows)

    uses = uses._replace(counters=[i for i in uses.counters if signals[i].per_record == per_record])
    counter = [signals[index] for index in uses.counters[:1]]
    triggers = [signals[index] for index in uses.triggers]
    columns = dict(zip(signals, uses.columns(described), strict=True))
    notes += [
        f"{signal.label} has no scale, as its minimum equals its maximum; "
        f"it is taken to be constant at {signal.physical[0]:g}."
        for signal in (*eeg, *counter)
        if not signal.has_scale
    ]
    if any(signal.is_unsigned for signal in eeg):
        notes.append("A digital range goes past 32,767, so its codes are taken to be unsigned.")

    signal_uv = new_array((len(eeg), rows), np.float64)
    values = {
        one: row for one, row in zip(eeg, signal_uv, strict=True) if one.per_record == per_record
    }
    for signal in (*eeg, *counter, *triggers):
        if signal not in values:
            values[signal] = new_array((signal.per_record * layout.records,), np.float64)
    annotations = _read_records(path, layout, values, columns, notes)
    for row, name, signal in zip(signal_uv, channels, eeg, strict=True):
        if signal.per_record != per_record:
            own_hz = signal.per_record / layout.record_s
            notes.append(f"{name} is resampled from {own_hz:g} Hz to the others' {rate_hz:g} Hz.")
            alone = resample(Recording(name, (name,), own_hz, values.pop(signal)[None]), rate_hz)
            for piece in pieces(row, alone.signal_uv):
                row[piece] = alone.signal_uv[0, piece]

    missing = find_gaps(values[counter[0]], notes=notes) if counter else None
    if counter and missing is None:
        notes.append(NOT_A_COUNTER)
    if missing is not None and layout.may_pause:
        resumed = [round(mark.onset_s * rate_hz) for mark in annotations if mark.label == PAUSE]
        missing = missing[~np.isin(missing[:, 0], resumed)]
    pulses, has_states = read_markers(
        ((one.label, values[one], one.per_record / layout.record_s) for one in triggers),
        notes=notes,
    )
    return Recording(
        name=path.name,
        channels=channels,
        rate_hz=rate_hz,
        signal_uv=signal_uv,
        missing=missing,
        notes=tuple(notes),
        marks=merge_marks(pulses, annotations, rate_hz),
        has_states=has_states,
        format=("bdf" if layout.is_bdf else "edf") + "+" * layout.is_plus,
        columns=tuple(columns.values()),
        start=_start(path, layout),
    )


def _start(path: Path, layout: EdfLayout) -> datetime | None:
    """Return the time of the first row. EDF+ has its fraction of a second in the first record."""
    span = next((signal.span for signal in layout.signals if signal.is_annotations), None)
    if layout.start is None or span is None:
        return layout.start
    with open_bytes(path) as file:
        file.seek(layout.header_bytes + span.start)
        stamp = _FIRST_STAMP.match(file.read(min(span.stop - span.start, 64)))
    return layout.start + min(
        timedelta(seconds=float(stamp[1]) if stamp else 0), datetime.max - layout.start
    )


def _usual_per_record(eeg: list[EdfSignal], record_s: float) -> int:
    """Return the most common number of samples per record among the signals most surely EEG.

    Counting all signals would mislead: a sleep lab has more breathing belts than electrodes.
    """
    surest = (
        [signal for signal in eeg if labels.is_electrode(signal.label)]
        or [signal for signal in eeg if "eeg" in signal.label.casefold()]
        or [signal for signal in eeg if signal.per_record >= MIN_EEG_HZ * record_s]
        or eeg
    )
    votes = Counter(signal.per_record for signal in surest)
    return max(votes, key=lambda count: (votes[count], count))


def _read_records(
    path: Path,
    layout: EdfLayout,
    values: Mapping[EdfSignal, _Values],
    columns: Mapping[EdfSignal, Column],
    notes: list[str],
) -> tuple[Mark, ...]:
    """Fill `values` and return the annotations, in one pass over the file."""
    spans = [signal.span for signal in layout.signals if signal.is_annotations]

    def annotation_bytes() -> Iterator[bytes]:
        for first, records in _blocks(path, layout):
            for signal, target in values.items():
                block = _decode(signal, records, columns[signal].use, is_bdf=layout.is_bdf)
                target[first * signal.per_record :][: len(block)] = block
            release(*values.values())
            for record in records if spans else ():
                yield b"\0".join(record[span].tobytes() for span in spans)

    marks = read_annotations(
        annotation_bytes(), layout.record_s, has_pauses=layout.may_pause, notes=notes
    )
    if layout.may_pause and (not spans or any(mark.label == PAUSE for mark in marks)):
        notes.append("The recording has pauses; its parts are played back to back.")
    return marks


def _blocks(path: Path, layout: EdfLayout) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """Yield the data in blocks: the number of the first record, and the bytes as [record, byte]."""
    # Each signal costs calls and page faults in every block, so many signals get larger blocks.
    block_bytes = min(max(len(layout.signals), 32), 256) * _BLOCK_BYTES_PER_SIGNAL
    step = max(block_bytes // layout.record_bytes, 1)
    with open_bytes(path) as file:
        file.seek(layout.header_bytes)
        for first in range(0, layout.records, step):
            count = min(step, layout.records - first)
            data = file.read(count * layout.record_bytes)
            if len(data) < count * layout.record_bytes:
                raise InputError(f"{path} shrank while it was read; wait until it is written")
            yield first, np.frombuffer(data, np.uint8).reshape(count, -1)


def _decode(signal: EdfSignal, records: NDArray[np.uint8], use: Use, *, is_bdf: bool) -> _Values:
    """Return a signal's samples: EEG in µV, and a counter or a trigger in its own unit."""
    if use is Use.EEG:
        return signal.values(records) * (labels.microvolts_per(signal.unit) or 1.0)
    if is_bdf and signal.label.casefold() == "status":
        return (signal.codes(records) & _TRIGGER_BITS).astype(np.float64)
    return signal.values(records)
