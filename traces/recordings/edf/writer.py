"""Write EDF+ and BDF+ files, in records of one second. The file is valid after each record."""

import math
import re
import unicodedata
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.edf.header import (
    BDF_VERSION,
    BLOCK_BYTES,
    EARLY_DATE,
    EQUIPMENT,
    FILE_FIELDS,
    MONTHS,
    SIGNAL_FIELDS,
    field_span,
)
from eegtwin.traces.recordings.labels import make_unique
from eegtwin.traces.recordings.played_marks import PlayedMarks

_PADDING = "BAD_padding"
# Both are multiples of 2 and of 3, the sizes of a sample in EDF and in BDF.
_ANNOTATION_BYTES = 66
_SPARE_BYTES = 42  # a record's own time stamp, and _PADDING if the record is all padding
_FRACTION_BYTES = 18  # what a start between two seconds adds to those
_MAX_ONSET_CHARS = 18  # 366 days, to the nanosecond
_MAX_LABEL_CHARS = 4096  # every record must have room for the longest
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_FIRST_YEAR = 1970  # EDFlib, and so pyedflib, refuses a file that starts earlier
_NO_START = datetime(1985, 1, 1)  # the format's way to say that there is none
_UNITS_UV = {"uV": 1.0, "mV": 1e3, "V": 1e6}
_SEARCHED_CODES = 4096  # how far an end of the range may move, to a voltage that fits the header
_GOOD_ERROR_STEPS = 0.05  # a rounding error in that voltage, in ADC steps, that is small enough


def edf_suffix(bits: int) -> str:
    """Return `.edf` for samples of up to 16 bits, and `.bdf` for samples of up to 24."""
    if not 1 <= bits <= 24:
        raise InputError(f"EDF and BDF cannot hold samples of {bits} bits; use 1 to 24 bits")
    return ".edf" if bits <= 16 else ".bdf"


class EdfWriter:
    """A writer that appends unsigned ADC codes of `bits` bits, and annotations, to a new file.

    A code stands for `zero_uv[channel]` + code × `step_uv` microvolts. Each one-second record has
    room for `annotations_per_record` short annotations. Call `close`, or use a `with` block.

    `start` is the time of the first row. EDF has no time zones, so it is written as its own clock
    shows it. `marks` are those of the signal's source, and get room of their own.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        channels: Sequence[str],
        rate_hz: int,
        bits: int,
        step_uv: float,
        zero_uv: Sequence[float],
        annotations_per_record: int,
        start: datetime | None = None,
        marks: PlayedMarks | None = None,
    ) -> None:
        self._sample_bytes = 2 if edf_suffix(bits) == ".edf" else 3
        self._rate_hz = rate_hz
        self._middle = 2 ** (bits - 1)
        self._signal_bytes = len(channels) * rate_hz * self._sample_bytes
        self._marks = marks
        # The header has whole seconds. All times in the records count from that second.
        self._offset_s = start.microsecond / 1e6 if start else 0.0
        self._room_bytes = max(1, annotations_per_record) * _ANNOTATION_BYTES + _room_for(marks)
        self._text_bytes = self._room_bytes + _SPARE_BYTES + _FRACTION_BYTES * bool(self._offset_s)
        self._records = 0
        self._held = np.empty((len(channels), 0), np.int32)
        self._last = np.full((len(channels), 1), self._middle, np.int32)
        self._pending: deque[bytes] = deque()
        header = self._header(channels, step_uv, zero_uv, start)
        self._header_bytes = len(header)
        self._file = Path(path).open("w+b")  # noqa: SIM115
        self._file.write(header)
        self._file.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, codes: NDArray[np.integer[Any]]) -> None:
        """Append codes as [channel, row]. Rows that do not fill a record wait for the next call."""
        if not codes.size:
            return
        if codes.min() < 0 or codes.max() >= 2 * self._middle:
            raise ValueError(f"codes must lie from 0 to {2 * self._middle - 1}")
        joined = np.concatenate([self._held, codes], axis=1, dtype=np.int32)
        whole = joined.shape[1] // self._rate_hz * self._rate_hz
        self._held, self._last = joined[:, whole:].copy(), joined[:, -1:].copy()
        if whole:
            self._append(joined[:, :whole])

    def annotate(self, onset_s: float, duration_s: float, text: str) -> None:
        """Mark a span with a short text. It goes into the next record that has room."""
        annotation = _annotation(self._offset_s + onset_s, duration_s, text)
        if len(annotation) > self._room_bytes:
            raise ValueError(f"the annotation {text!r} is too long for one record")
        self._pending.append(annotation)

    def close(self) -> None:
        """Pad the last record with the last value, write all waiting annotations, and close."""
        if self._file.closed:
            return
        with self._file:
            held = self._held.shape[1]
            if self._marks:
                for mark in self._marks.stop(self._records + held / self._rate_hz):
                    self.annotate(*mark)
            if held:
                short = self._rate_hz - held
                self.annotate(self._records + held / self._rate_hz, short / self._rate_hz, _PADDING)
                self.write(np.repeat(self._last, short, axis=1))
            self._fill_earlier_records()
            # Readers refuse a file with no record, and annotations need records to live in.
            while self._pending or not self._records:
                self._pending.appendleft(_annotation(self._offset_s + self._records, 1, _PADDING))
                self.write(np.repeat(self._last, self._rate_hz, axis=1))

    def _append(self, codes: NDArray[np.int32]) -> None:
        """Write codes that fill a whole number of records, and update the header's record count."""
        count = codes.shape[1] // self._rate_hz
        by_record = codes.reshape(len(codes), count, self._rate_hz).swapaxes(0, 1)
        digital = np.empty(by_record.shape, "<i2" if self._sample_bytes == 2 else "<i4")
        np.subtract(by_record, self._middle, out=digital, casting="unsafe")
        samples = digital.view(np.uint8).reshape(count, -1, digital.itemsize)
        fraction = _decimal(self._offset_s, 6).removeprefix("0").encode()
        texts = []
        for record in range(self._records, self._records + count):
            for mark in self._marks.ended_by(record + 1) if self._marks else ():
                self.annotate(*mark)
            texts.append(self._with_pending(b"+%d%s\x14\x14\0" % (record, fraction)))
        signals = samples[:, :, : self._sample_bytes].reshape(count, -1)
        annotations = np.array(texts, f"S{self._text_bytes}").view(np.uint8).reshape(count, -1)
        records = np.hstack([signals, annotations])
        self._file.seek(self._record_start(self._records))
        self._file.write(records.data)
        # Update the count after the data, so that it is never more than the file holds.
        self._records += count
        self._file.seek(field_span("record count").start)
        self._file.write(b"%-8d" % self._records)
        self._file.flush()

    def _fill_earlier_records(self) -> None:
        """Put waiting annotations in the free space of written records. Each has its own time."""
        for record in reversed(range(self._records)):
            if not self._pending:
                break
            start = self._record_start(record) + self._signal_bytes
            self._file.seek(start)
            text = self._file.read(self._text_bytes).rstrip(b"\0") + b"\0"
            self._file.seek(start)
            self._file.write(self._with_pending(text))

    def _with_pending(self, text: bytes) -> bytes:
        """Return a record's annotation bytes, with as many waiting annotations added as fit."""
        while self._pending and len(text) + len(self._pending[0]) <= self._text_bytes:
            text += self._pending.popleft()
        return text

    def _record_start(self, record: int) -> int:
        return self._header_bytes + record * (self._signal_bytes + self._text_bytes)

    def _header(
        self,
        channels: Sequence[str],
        step_uv: float,
        zero_uv: Sequence[float],
        start: datetime | None,
    ) -> bytes:
        kind = "EDF" if self._sample_bytes == 2 else "BDF"
        limit = 2 ** (8 * self._sample_bytes - 1)
        reserved = ["EDF Annotations", "BDF Annotations"]
        labels = make_unique(reserved + [_ascii(name) for name in channels], SIGNAL_FIELDS["label"])
        signals = [
            {"label": label, "samples per record": self._rate_hz}
            | _scale(zero + self._middle * step_uv, step_uv, self._middle, limit)
            for label, zero in zip(labels[len(reserved) :], zero_uv, strict=True)
        ]
        signals.append(
            {
                "label": f"{kind} Annotations",
                "physical minimum": -1,
                "physical maximum": 1,
                "digital minimum": -limit,
                "digital maximum": limit - 1,
                "samples per record": self._text_bytes // self._sample_bytes,
            }
        )
        fixed = {
            "version": "0" if kind == "EDF" else BDF_VERSION.decode("latin-1"),
            "patient": "X X X X",
            **_start_fields(start),
            "header size": BLOCK_BYTES * (len(signals) + 1),
            "reserved": f"{kind}+C",
            "record count": 0,
            "record duration": 1,
            "signal count": len(signals),
        }
        fields = [str(fixed[name]).ljust(size) for name, size in FILE_FIELDS.items()]
        for name, size in SIGNAL_FIELDS.items():
            fields += [str(signal.get(name, "")).ljust(size) for signal in signals]
        return "".join(fields).encode("latin-1")


def _start_fields(start: datetime | None) -> dict[str, str]:
    """Return the header's fields for the start. Only the first has all four digits of the year.

    For years after 2084 the format asks for the letters `yy` in the short date, but readers fail
    on those. A date before 1970 is written as unknown, and kept in a subfield of its own.
    """
    date = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year:04}" if start else "X"
    recording = f"Startdate {date} X X {EQUIPMENT}"
    if start and start.year < _FIRST_YEAR:
        recording = f"Startdate X X X {EQUIPMENT} {EARLY_DATE} {date}"
        start = datetime.combine(_NO_START, start.time())
    start = start or _NO_START
    return {
        "recording": recording,
        "start date": f"{start.day:02}.{start.month:02}.{start.year % 100:02}",
        "start time": f"{start.hour:02}.{start.minute:02}.{start.second:02}",
    }


def _room_for(played: PlayedMarks | None) -> int:
    """Return the bytes that each record needs, for all the marks to fit in some record."""
    if not (played and played.marks):
        return 0
    # A mark's times get longer as the recording repeats, and as it is cut.
    sizes = [len(_annotation(0, 0, mark.label)) + 2 * _MAX_ONSET_CHARS for mark in played.marks]
    # The last pass may be short and still hold all the marks, which at worst doubles their rate.
    room = 2 * sum(sizes) / played.first_pass_s + max(sizes)
    return math.ceil(room / 6) * 6


def _scale(middle_uv: float, step_uv: float, middle: int, limit: int) -> dict[str, object]:
    """Return the header fields that map digital values to µV, as exactly as their width allows.

    `middle` is the mid-scale code and `middle_uv` its voltage. The format holds digital values from
    -`limit` to `limit` - 1.

    Any two points on the line define the scale, so each end of the range moves to a code whose
    voltage is short to write. It moves outward if the format has room. Otherwise it moves inward,
    which leaves the outermost codes outside the declared range.
    """
    peak_uv = abs(middle_uv) + (middle + _SEARCHED_CODES) * step_uv
    unit = next((unit for unit, size_uv in _UNITS_UV.items() if peak_uv / size_uv < 9e6), "V")
    outward = np.arange(min(limit - middle, _SEARCHED_CODES) + 1)
    moves = np.concatenate([outward, -np.arange(1, min(middle // 64, _SEARCHED_CODES))])
    fields: dict[str, object] = {"unit": unit}
    for end, digital in (("minimum", -middle - moves), ("maximum", middle - 1 + moves)):
        exact = (middle_uv + digital * step_uv) / _UNITS_UV[unit]
        whole_chars = np.floor(np.log10(np.maximum(np.abs(exact), 1))) + 1 + (exact < 0)
        scales = 10 ** np.maximum(7 - whole_chars, 0)
        written = np.rint(exact * scales) / scales
        error_steps = np.abs(written - exact) * _UNITS_UV[unit] / step_uv
        best = np.maximum(error_steps, _GOOD_ERROR_STEPS).argmin()
        fields[f"digital {end}"] = int(digital[best])
        fields[f"physical {end}"] = _decimal(written[best], 6)
    low, high = str(fields["physical minimum"]), str(fields["physical maximum"])
    if float(low) == float(high) or max(len(low), len(high)) > SIGNAL_FIELDS["physical minimum"]:
        raise InputError(
            f"an EDF header cannot describe steps of {step_uv:g} µV around {middle_uv:g} µV; "
            "use a step nearer the size of EEG"
        )
    return fields


def _annotation(onset_s: float, duration_s: float, text: str) -> bytes:
    if not (0 <= onset_s < np.inf and 0 <= duration_s < np.inf):
        raise ValueError(f"cannot annotate {duration_s} s from {onset_s} s with {text!r}")
    label = _CONTROL.sub(" ", text)[:_MAX_LABEL_CHARS].strip() or "unnamed"
    times = f"+{_decimal(onset_s, 9)}\x15{_decimal(duration_s, 9)}"
    return f"{times}\x14{label}\x14\0".encode(errors="replace")


def _decimal(value: float, places: int) -> str:
    return f"{value:z.{places}f}".rstrip("0").rstrip(".")


def _ascii(label: str) -> str:
    letters = [c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c)]
    return "".join(c if " " <= c <= "~" else "_" for c in letters).strip() or "unnamed"
