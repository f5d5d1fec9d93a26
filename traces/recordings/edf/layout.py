"""Parse the header of an EDF or BDF file, and check it against the file's size.

Real files often break the format's rules. Common faults are accepted, most of them with a note for
the user.
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.text import content_size, open_bytes
from eegtwin.traces.recordings.edf.header import (
    BDF_VERSION,
    BLOCK_BYTES,
    EARLY_DATE,
    EQUIPMENT,
    MONTHS,
    field_span,
    header_text,
)
from eegtwin.traces.recordings.labels import split_unit
from eegtwin.traces.tables.cells import number_in

_MAX_RECORD_BYTES = 2**30
_ANNOTATIONS = ("edf annotations", "bdf annotations")
# A record duration with this many decimals fills its field, so it may have been rounded.
_MAX_DECIMALS = 6
_FULL_YEAR = re.compile(r"Startdate [0-9]{1,2}-[A-Z]{3}-([0-9]{4})", re.I)
_EARLY_DATE = re.compile(rf" {EARLY_DATE} ([0-9]{{2}})-([A-Z]{{3}})-([0-9]{{4}})")
_FIRST_YEAR = 1985  # two digits stand for the hundred years from this one


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class EdfSignal:
    """One signal of an EDF or BDF file: its label, its scale and its place in each data record.

    The `digital` range of codes maps linearly to the `physical` range, which is in `unit`.
    `per_record` is its number of samples in a record.
    """

    label: str
    unit: str
    physical: tuple[float, float]  # minimum and maximum
    digital: tuple[float, float]
    per_record: int
    span: slice  # its bytes in a record

    @property
    def is_annotations(self) -> bool:
        """Whether it holds annotations as text, and no samples."""
        return self.label.casefold() in _ANNOTATIONS

    @property
    def has_scale(self) -> bool:
        """Whether both of its ranges have two different ends, so that codes can be scaled."""
        return self.physical[0] != self.physical[1] and self.digital[0] != self.digital[1]

    @property
    def is_unsigned(self) -> bool:
        """Whether its digital range fits in 16 bits only if unsigned, although EDF's are signed."""
        is_short = self.span.stop - self.span.start == 2 * self.per_record
        return is_short and min(self.digital) >= 0 and 2**15 < max(self.digital) < 2**16

    def codes(self, records: NDArray[np.uint8]) -> NDArray[np.int32]:
        """Return its raw integer samples from `records`, which is [record, byte]."""
        data = np.ascontiguousarray(records[:, self.span])
        if data.shape[1] == 2 * self.per_record:
            return data.view("<u2" if self.is_unsigned else "<i2").ravel().astype(np.int32)
        words = np.zeros((data.size // 3, 4), np.uint8)
        words[:, 1:] = data.reshape(-1, 3)
        return np.asarray(words.view("<i4").ravel() >> 8)

    def values(self, records: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return its samples in its own unit. If it has no scale, all are its physical minimum."""
        if not self.has_scale:
            return np.full(len(records) * self.per_record, self.physical[0])
        gain = (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
        return (self.codes(records) - self.digital[0]) * gain + self.physical[0]


@dataclass(frozen=True, slots=True, kw_only=True)
class EdfLayout:
    """The structure of an EDF or BDF file: a header, then data records that are all one size.

    `is_plus` is true for EDF+ and BDF+. `may_pause` is true for their discontinuous variant, which
    can have pauses between records. `start` is in whole seconds, and None if it is not known.
    """

    is_bdf: bool
    is_plus: bool
    may_pause: bool
    is_from_eegtwin: bool
    signals: tuple[EdfSignal, ...]
    header_bytes: int
    record_bytes: int
    records: int
    record_s: float
    start: datetime | None


class _Header:
    """The bytes of a file's header, with methods that parse and check its fields."""

    def __init__(self, path: Path) -> None:
        self._path, self.file_bytes, self.signals = path, content_size(path), 0
        with open_bytes(path) as file:
            self.check_size(BLOCK_BYTES)
            self.content = file.read(BLOCK_BYTES)
            self.signals = int(self.number("signal count", minimum=1))
            self.check_size(BLOCK_BYTES * (self.signals + 1))
            self.content += file.read(BLOCK_BYTES * self.signals)

    def check_size(self, size: int) -> None:
        """Raise InputError if the file has fewer than `size` bytes."""
        if self.file_bytes < size:
            raise InputError(
                f"{self._path} is truncated: it has {self.file_bytes:,} bytes, but its header "
                f"says {size:,}; copy or export it again"
            )

    def text(self, name: str, signal: int | None = None) -> str:
        field = self.content[field_span(name, signal or 0, self.signals)]
        # A program written in C may end the text with a NUL, and leave any bytes after it.
        return header_text(field.lstrip(b"\0 ").partition(b"\0")[0].decode("latin-1"))

    def number(
        self, name: str, signal: int | None = None, *, whole: bool = True, minimum: float = -1e99
    ) -> float:
        text = self.text(name, signal).replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not minimum <= value < (1e8 if whole else 1e99) or (
            whole and (value % 1 or value <= -1e7)
        ):
            start = field_span(name, signal or 0, self.signals).start
            owner = "" if signal is None else f" of signal {signal + 1}"
            raise InputError(
                f"{self._path}, byte {start}: the header's {name}{owner} cannot be {text!r}; "
                "export the recording again"
            )
        return value

    def signal(self, index: int, start: int, sample_bytes: int) -> EdfSignal:
        label = self.text("label", index)
        per_record = int(self.number("samples per record", index, minimum=0))
        physical = digital = 0.0, 0.0
        if per_record and label.casefold() not in _ANNOTATIONS:
            physical = (
                self.number("physical minimum", index, whole=False),
                self.number("physical maximum", index, whole=False),
            )
            digital = self.number("digital minimum", index), self.number("digital maximum", index)
        return EdfSignal(
            label=label,
            unit=self.text("unit", index) or split_unit(label)[1],
            physical=physical,
            digital=digital,
            per_record=per_record,
            span=slice(start, start + per_record * sample_bytes),
        )

    def all_signals(self, sample_bytes: int) -> list[EdfSignal]:
        signals: list[EdfSignal] = []
        for index in range(self.signals):
            signals.append(self.signal(index, signals[-1].span.stop if index else 0, sample_bytes))
        return signals

    def is_bdf(self, records: int) -> bool:
        """Tell whether the file is BDF, by its version or by codes and size that need 24 bits."""
        signals = self.all_signals(3)
        return self.content[0] == BDF_VERSION[0] or (
            any(max(signal.digital) > 2**16 for signal in signals)
            and self.file_bytes == len(self.content) + records * signals[-1].span.stop
        )

    def start(self) -> datetime | None:
        """Return the start date and time, or None if they are no date or were blanked out."""
        date = re.findall("[0-9]+", self.text("start date"))
        time = re.findall("[0-9]+", self.text("start time"))
        full_year = _FULL_YEAR.match(self.text("recording"))
        try:
            day, month = map(int, date[:2])
            hour, minute, second = map(int, time)
            year = (
                int(full_year[1]) if full_year else _FIRST_YEAR + (int(date[2]) - _FIRST_YEAR) % 100
            )
            if early := _EARLY_DATE.search(self.text("recording")):
                day, month, year = int(early[1]), MONTHS.index(early[2]) + 1, int(early[3])
            start = datetime(year, month, day, hour, minute, second)
        except (ValueError, IndexError):
            return None
        return None if start == datetime(_FIRST_YEAR, 1, 1) else start

    def record_s(self, per_record: int) -> float:
        """Return the duration of a record of `per_record` samples, undoing the field's rounding.

        For example, `0.333333` is read as 1/3 if that makes the sample rate a whole number.
        """
        record_s = self.number("record duration", whole=False, minimum=1e-6)
        whole_s = per_record / max(round(per_record / record_s), 1)
        is_full = len(self.text("record duration").lstrip("0")) > _MAX_DECIMALS
        return whole_s if is_full and abs(whole_s - record_s) < 10**-_MAX_DECIMALS else record_s


def read_layout(path: Path, notes: list[str]) -> EdfLayout:
    """Return the layout of a file, and append to `notes` what had to be assumed.

    Only the header is parsed, so a false size in it costs no time or memory.
    """
    header = _Header(path)
    records = int(header.number("record count", minimum=-1)) if header.text("record count") else -1
    is_bdf, header_bytes = header.is_bdf(records), len(header.content)
    if not header.content.startswith(BDF_VERSION) if is_bdf else header.text("version") != "0":
        notes.append(
            f"The version field reads {header.text('version')!r}; "
            f"the file is taken to be {'BDF' if is_bdf else 'EDF'}."
        )
    if number_in(header.text("header size")) != header_bytes:
        notes.append(f"The header misstates its size, which is taken to be {header_bytes} bytes.")

    signals = header.all_signals(2 + is_bdf)
    record_bytes = signals[-1].span.stop
    if empty := [signal.label for signal in signals if not signal.per_record]:
        notes.append(f"Signals with no samples are left out: {', '.join(empty)}.")
    signals = [signal for signal in signals if signal.per_record]
    if all(signal.is_annotations for signal in signals):
        raise InputError(
            f"{path} holds only annotations, or no samples; name the file that has the signals"
        )
    record_s = header.record_s(max(one.per_record for one in signals if not one.is_annotations))

    if records < 1:
        # A recorder that was stopped early never came back to fill in the count.
        records = max(1, (header.file_bytes - header_bytes) // record_bytes)
        notes.append(
            f"The header does not give the number of data records; the file holds {records:,}."
        )
    size = header_bytes + records * record_bytes
    if header.file_bytes < size:
        header.check_size(header_bytes + record_bytes)
        counted, records = records, (header.file_bytes - header_bytes) // record_bytes
        notes.append(
            f"The file is cut off: only {records * record_s:,g} s of its {counted * record_s:,g} s "
            "are whole, and those are read. If it was being copied, copy it again."
        )
    elif header.file_bytes > size:
        notes.append(f"The {header.file_bytes - size:,} bytes after the last record are left out.")
    if record_bytes > _MAX_RECORD_BYTES:
        raise InputError(
            f"{path} has records of {record_bytes:,} bytes, and the limit is "
            f"{_MAX_RECORD_BYTES:,}; export it with shorter records"
        )
    variant = header.text("reserved")[3:5]
    return EdfLayout(
        is_bdf=is_bdf,
        is_plus=variant in ("+C", "+D"),
        may_pause=variant == "+D",
        is_from_eegtwin=header.text("recording").split()[4:5] == [EQUIPMENT],
        signals=tuple(signals),
        header_bytes=header_bytes,
        record_bytes=record_bytes,
        records=records,
        record_s=record_s,
        start=header.start(),
    )
