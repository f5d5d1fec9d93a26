"""What the header of an EDF or BDF file says, checked against the file and bent as in the field."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.text import content_size, open_bytes
from eegtwin.traces.recordings.edf_header import BDF_VERSION, BLOCK_BYTES, field_span, header_text
from eegtwin.traces.recordings.labels import split_unit
from eegtwin.traces.tables.cells import number_in

_LARGEST_RECORD_BYTES = 2**30
_ANNOTATIONS = ("edf annotations", "bdf annotations")
# A duration with so many decimals has filled its field.
_MAX_DECIMALS = 6


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class EdfSignal:
    label: str
    unit: str
    physical: tuple[float, float]  # minimum and maximum
    digital: tuple[float, float]
    per_record: int
    span: slice  # its bytes in a record

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in _ANNOTATIONS

    @property
    def has_scale(self) -> bool:
        return self.physical[0] != self.physical[1] and self.digital[0] != self.digital[1]

    @property
    def is_unsigned(self) -> bool:
        """Tell whether its range fits its 16 bits only without the sign that EDF gives them."""
        is_short = self.span.stop - self.span.start == 2 * self.per_record
        return is_short and min(self.digital) >= 0 and 2**15 < max(self.digital) < 2**16

    def codes(self, records: NDArray[np.uint8]) -> NDArray[np.int32]:
        """Return its samples in `records`, which is [record, byte]."""
        data = np.ascontiguousarray(records[:, self.span])
        if data.shape[1] == 2 * self.per_record:
            return data.view("<u2" if self.is_unsigned else "<i2").ravel().astype(np.int32)
        words = np.zeros((data.size // 3, 4), np.uint8)
        words[:, 1:] = data.reshape(-1, 3)
        return np.asarray(words.view("<i4").ravel() >> 8)

    def values(self, records: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return its samples in its own unit. With no scale, they are all its minimum."""
        if not self.has_scale:
            return np.full(len(records) * self.per_record, self.physical[0])
        gain = (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
        return (self.codes(records) - self.digital[0]) * gain + self.physical[0]


@dataclass(frozen=True, slots=True, kw_only=True)
class EdfLayout:
    is_bdf: bool
    is_plus: bool
    may_pause: bool
    signals: tuple[EdfSignal, ...]
    header_bytes: int
    record_bytes: int
    records: int
    record_s: float


class _Header:
    def __init__(self, path: Path) -> None:
        self._path, self.file_bytes, self.signals = path, content_size(path), 0
        with open_bytes(path) as file:
            self.need(BLOCK_BYTES)
            self.content = file.read(BLOCK_BYTES)
            self.signals = int(self.number("signal count", least=1))
            self.need(BLOCK_BYTES * (self.signals + 1))
            self.content += file.read(BLOCK_BYTES * self.signals)

    def need(self, size: int) -> None:
        if self.file_bytes < size:
            raise InputError(
                f"{self._path} is truncated: it has {self.file_bytes:,} bytes and its header calls "
                f"for {size:,}; copy or export it again"
            )

    def text(self, name: str, signal: int | None = None) -> str:
        field = self.content[field_span(name, signal or 0, self.signals)]
        # A writer in C ends its text with a NUL, and may leave anything after it.
        return header_text(field.lstrip(b"\0 ").partition(b"\0")[0].decode("latin-1"))

    def number(
        self, name: str, signal: int | None = None, *, whole: bool = True, least: float = -1e99
    ) -> float:
        text = self.text(name, signal).replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value < (1e8 if whole else 1e99) or (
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
        per_record = int(self.number("samples per record", index, least=0))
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

    def holds_bdf(self, records: int) -> bool:
        """Go by the version, or else by codes and a size that only 24 bits explain."""
        signals = self.all_signals(3)
        return self.content[0] == BDF_VERSION[0] or (
            any(max(signal.digital) > 2**16 for signal in signals)
            and self.file_bytes == len(self.content) + records * signals[-1].span.stop
        )

    def record_s(self, per_record: int) -> float:
        """Return 1/3 for `0.333333`, if that gives records of so many samples a whole rate."""
        record_s = self.number("record duration", whole=False, least=1e-6)
        whole_s = per_record / max(round(per_record / record_s), 1)
        is_full = len(self.text("record duration").lstrip("0")) > _MAX_DECIMALS
        return whole_s if is_full and abs(whole_s - record_s) < 10**-_MAX_DECIMALS else record_s


def read_layout(path: Path, notes: list[str]) -> EdfLayout:
    """Read only the header, so that no claim in it costs time or memory."""
    header = _Header(path)
    records = int(header.number("record count", least=-1)) if header.text("record count") else -1
    is_bdf, header_bytes = header.holds_bdf(records), len(header.content)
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
        notes.append(f"The header does not count its records; the file holds {records:,}.")
    size = header_bytes + records * record_bytes
    header.need(size)
    if header.file_bytes > size:
        notes.append(f"The {header.file_bytes - size:,} bytes after the last record are left out.")
    if record_bytes > _LARGEST_RECORD_BYTES:
        raise InputError(
            f"{path} has records of {record_bytes:,} bytes, and the limit is "
            f"{_LARGEST_RECORD_BYTES:,}; export it with shorter records"
        )
    variant = header.text("reserved")[3:5]
    return EdfLayout(
        is_bdf=is_bdf,
        is_plus=variant in ("+C", "+D"),
        may_pause=variant == "+D",
        signals=tuple(signals),
        header_bytes=header_bytes,
        record_bytes=record_bytes,
        records=records,
        record_s=record_s,
    )
