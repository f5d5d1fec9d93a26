"""Recordings in EDF, EDF+ and BDF. The header is checked and mended here; edfio decodes."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.errors import InputError
from eegtwin.traces.recordings.annotations import read_annotations
from eegtwin.traces.recordings.counter import NOT_A_COUNTER, find_gaps
from eegtwin.traces.recordings.edf_header import BDF_VERSION, BLOCK_BYTES, field_span, header_text
from eegtwin.traces.recordings.labels import (
    Role,
    channel_names,
    is_electrode,
    microvolts_per,
    role_of,
)
from eegtwin.traces.recordings.markers import Markers, holds_markers, read_markers
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import resample
from eegtwin.traces.text import open_bytes

_Signal = edfio.EdfSignal | edfio.BdfSignal
_ANNOTATIONS = b"DF Annotations"  # after an E or a B
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's own state above them


def read_edf_recording(path: Path) -> Recording:
    """Read the EEG of an EDF or BDF file, at the rate that most of its electrodes have."""
    notes: list[str] = []
    content = bytearray()
    with open_bytes(path) as file:
        while chunk := file.read(2**22):
            content += chunk
    _mend(path, content, notes)
    if content.startswith(BDF_VERSION):
        edf: edfio.Edf | edfio.Bdf = edfio.read_bdf(content, header_encoding="latin-1")
    else:
        edf = edfio.read_edf(content, lazy_load_data=True, header_encoding="latin-1")
    has_pauses = edf.reserved[3:5] == "+D" and not _is_continuous(edf)
    if has_pauses:
        notes.append("The recording has pauses; its parts are played back to back.")

    signals: list[_Signal] = list(edf.signals)
    eeg = _eeg_signals(path, signals, notes)
    channels = channel_names([header_text(signal.label) or "unnamed" for signal in eeg])
    electrodes = [signal for signal in eeg if is_electrode(signal.label)] or eeg
    votes = Counter(signal.samples_per_data_record for signal in electrodes)
    per_record = max(votes, key=lambda count: (votes[count], count))
    rate_hz = round(per_record / edf.data_record_duration, 9)
    signal_uv = np.empty((len(eeg), per_record * edf.num_data_records))
    for row, name, signal in zip(signal_uv, channels, eeg, strict=True):
        values_uv = _physical(signal, notes) * (_microvolts(signal) or 1.0)
        if signal.samples_per_data_record != per_record:
            own_hz = signal.sampling_frequency
            notes.append(f"{name} is resampled from {own_hz:g} Hz to the others' {rate_hz:g} Hz.")
            values_uv = resample(
                Recording(name, (name,), own_hz, values_uv[None]), rate_hz
            ).signal_uv[0]
        row[:] = values_uv

    missing = None
    for signal in signals:
        if role_of(signal.label) is Role.COUNTER and signal.samples_per_data_record == per_record:
            missing = find_gaps(_physical(signal, notes))
            if missing is None:
                notes.append(NOT_A_COUNTER)
            break
    annotations = read_annotations(
        _annotation_records(content), edf.data_record_duration, has_pauses=has_pauses, notes=notes
    )
    triggers, has_states = _triggers(signals)
    # A file converted from one with triggers often has them as annotations too.
    labelled = {(mark.label, round(mark.onset_s * rate_hz)) for mark in triggers}
    others = [m for m in annotations if (m.label, round(m.onset_s * rate_hz)) not in labelled]
    marks = tuple(sorted([*triggers, *others]))
    return Recording(
        path.name, channels, rate_hz, signal_uv, missing, tuple(notes), marks, has_states
    )


def _annotation_records(content: bytearray) -> Iterator[bytes]:
    """Yield the bytes that each record of a mended file has in its annotation signals."""
    signals = int(content[field_span("signal count")])
    sample_bytes = 3 if content.startswith(BDF_VERSION) else 2
    spans = []
    record_bytes = 0
    for signal in range(signals):
        size = int(content[field_span("samples per record", signal, signals)]) * sample_bytes
        if content[field_span("label", signal, signals)].strip()[1:] == _ANNOTATIONS:
            spans.append((record_bytes, record_bytes + size))
        record_bytes += size
    for start in range(BLOCK_BYTES * (signals + 1), len(content), record_bytes) if spans else ():
        yield b"\0".join(content[start + first : start + last] for first, last in spans)


def _triggers(signals: list[_Signal]) -> Markers:
    columns = []
    for signal in signals:
        if not holds_markers(signal.label):
            continue
        if isinstance(signal, edfio.BdfSignal) and signal.label.casefold() == "status":
            values = (signal.digital & _TRIGGER_BITS).astype(np.float64)
        else:
            values = np.rint(_physical(signal, []))  # the scale leaves whole codes a little off
        columns.append((signal.label, values, signal.sampling_frequency))
    return read_markers(columns)


def _mend(path: Path, content: bytearray, notes: list[str]) -> None:
    """Make `content` a file by the book, or raise what is wrong with it."""

    def need(size: int) -> None:
        if len(content) < size:
            raise InputError(
                f"{path} is truncated: it has {len(content):,} bytes and its header calls for "
                f"{size:,}; copy or export it again"
            )

    def put(span: slice, text: str) -> None:
        content[span] = text.ljust(span.stop - span.start).encode("latin-1")

    def number(
        name: str, signal: int = 0, signals: int = 0, *, whole: bool = True, least: float = -1e99
    ) -> float:
        span = field_span(name, signal, signals)
        text = content[span].decode("latin-1").replace("\0", " ").replace(",", ".").strip()
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value < (1e8 if whole else 1e99) or (
            whole and (value % 1 or value <= -1e7)
        ):
            owner = f" of signal {signal + 1}" if signals else ""
            raise InputError(
                f"{path}, byte {span.start}: the header's {name}{owner} cannot be {text!r}; "
                "export the recording again"
            )
        put(span, str(int(value)) if whole else text)
        return value

    need(BLOCK_BYTES)
    signals = int(number("signal count", least=1))
    header_bytes = BLOCK_BYTES * (signals + 1)
    need(header_bytes)
    content[:header_bytes] = content[:header_bytes].replace(b"\0", b" ")
    is_bdf = content[0] == BDF_VERSION[0]
    version = BDF_VERSION if is_bdf else b"0".ljust(8)
    if content[:8] != version:
        notes.append(
            f"The version field reads {content[:8].decode('latin-1').strip()!r}; "
            f"the file is taken to be {'BDF' if is_bdf else 'EDF'}."
        )
        content[:8] = version
    if number("header size") != header_bytes:
        notes.append(f"The header misstates its size, which is taken to be {header_bytes} bytes.")
        put(field_span("header size"), str(header_bytes))

    record_bytes = 0
    labels = set()
    for signal in range(signals):
        labels.add(bytes(content[field_span("label", signal, signals)].strip()[1:]))
        for end in ("minimum", "maximum"):
            number(f"physical {end}", signal, signals, whole=False)
            number(f"digital {end}", signal, signals)
        record_bytes += int(number("samples per record", signal, signals, least=1)) * (2 + is_bdf)
    if labels == {_ANNOTATIONS}:
        raise InputError(f"{path} holds only annotations; name the file that has the signals")
    number("record duration", whole=False, least=1e-6)

    records = int(number("record count", least=-1))
    if records < 1:
        # A recorder that was stopped early never came back to fill in the count.
        records = max(1, (len(content) - header_bytes) // record_bytes)
        notes.append(f"The header does not count its records; the file holds {records:,}.")
        put(field_span("record count"), str(records))
    size = header_bytes + records * record_bytes
    need(size)
    if len(content) > size:
        notes.append(f"The {len(content) - size:,} bytes after the last record are left out.")
        del content[size:]


def _is_continuous(edf: edfio.Edf | edfio.Bdf) -> bool:
    try:
        return edf.is_continuous
    except (ValueError, ArithmeticError):
        return False  # the header says that it is not, and no readable time stamp says otherwise


def _eeg_signals(path: Path, signals: list[_Signal], notes: list[str]) -> list[_Signal]:
    """Return the electrodes, and the other voltages whose labels do not rule out EEG."""
    named = [s for s in signals if role_of(header_text(s.label)) is Role.EEG or not s.label.strip()]
    voltages = [s for s in named if _microvolts(s) or is_electrode(s.label)]
    eeg = voltages or [s for s in named if not s.physical_dimension.strip()]
    if not eeg:
        labels = ", ".join(header_text(s.label) for s in signals)
        raise InputError(
            f"{path} has no EEG among its signals ({labels}); "
            "give each EEG signal the name of its electrode and a unit such as uV"
        )
    if unsure := [header_text(s.label) for s in eeg if not _microvolts(s)]:
        notes.append(f"No unit of voltage is given for {', '.join(unsure)}; µV is assumed.")
    kept = set(map(id, eeg))
    if left_out := [header_text(s.label) for s in named if id(s) not in kept]:
        notes.append(f"Signals with no unit of voltage are left out: {', '.join(left_out)}.")
    return eeg


def _physical(signal: _Signal, notes: list[str]) -> NDArray[np.float64]:
    if signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max:
        notes.append(
            f"{header_text(signal.label)} has no scale, as its minimum equals its maximum; "
            f"it is taken to be constant at {signal.physical_min:g}."
        )
        return np.full(len(signal.digital), signal.physical_min, np.float64)
    return signal.data


def _microvolts(signal: _Signal) -> float | None:
    return microvolts_per(header_text(signal.physical_dimension))
