"""Decode samples from Emotiv's Cortex service. Each packet is one JSON message.

The `DeviceInfo` has `rate_hz`, and the names of `eeg_columns` and `dev_columns` joined by commas.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols.emotiv_reports import emotiv_layout
from eegtwin.host.rows import Origin, Rows

_COUNTER, _INTERPOLATED = "COUNTER", "INTERPOLATED"
_NOT_EEG_COLUMNS = (_COUNTER, _INTERPOLATED, "RAW_CQ", "MARKER_HARDWARE", "MARKERS", "")
_BITS, _BEST_CONTACT = 16, 4
_MAX_BAD_MESSAGES = 256


def read_message(data: str | bytes) -> dict[str, Any]:
    """Parse a message. Anything that is not a JSON object gives an empty dictionary."""
    try:
        message = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}


def flattened(values: object) -> list[object]:
    """Flatten a list by one level. The `dev` stream nests both its columns and its samples."""
    if not isinstance(values, list):
        return []
    return [one for value in values for one in (value if isinstance(value, list) else [value])]


def numbers(values: Sequence[object]) -> list[float | None]:
    """Replace every value that is not a number of plausible size with None."""
    return [one if isinstance(one, int | float) and abs(one) < 1e9 else None for one in values]


class CortexDecoder:
    """The `DeviceDecoder` of Cortex. Samples that Cortex interpolated count as missing."""

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        self._columns = info.get("eeg_columns", "").split(",")
        self._dev_columns = info.get("dev_columns", "").split(",")
        self._channels = tuple(dict.fromkeys(n for n in self._columns if n not in _NOT_EEG_COLUMNS))
        rate_hz = interfaces.stated_rate_hz(info)
        is_known = (
            self._channels and _COUNTER in self._columns and 0 < rate_hz <= interfaces.MAX_RATE_HZ
        )
        self.layout = emotiv_layout(_BITS, rate_hz, self._channels) if is_known else None
        # The counter restarts every second.
        self._numbering = Numbering(len(self._channels), rate_hz or 1, rate_hz or 1)
        self._has_rows, self._bad_messages = False, 0

    @property
    def problem(self) -> str | None:
        """A message if Cortex stated no columns or rate, or its samples do not match them."""
        if not self.layout:
            return "Cortex did not state the EEG's columns and rate; update EMOTIV Launcher"
        if self._bad_messages > _MAX_BAD_MESSAGES:
            return "Cortex's samples do not match the columns it stated; update EMOTIV Launcher"
        return None

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next messages, update the status, and return the rows that are complete."""
        if not self.layout:
            return Rows.empty(0)
        samples, times_ns = [], []
        for packet in packets:
            message = read_message(packet.data)
            if "dev" in message:
                self._read_status(message["dev"])
            elif sample := self._read_sample(message.get("eeg"), self.layout.rate_hz):
                samples.append(sample)
                times_ns.append(packet.time_ns)
        table = np.array(samples, np.float64).reshape(-1, 2 + len(self._channels)).T
        exact = np.rint(table[2:] / self.layout.step_uv)
        codes = exact.clip(0, 2**_BITS - 1).astype(np.int32)
        if (codes != exact).any():
            self.status.notes.add("Values outside an Emotiv's 0 to 8,402 µV were clipped.")
        # Interpolated rows are numbered too, so that a long run of them is counted exactly.
        origins = np.tile(np.where(table[1] > 0, Origin.OFF, Origin.SENT), (len(codes), 1))
        rows = Rows(
            table[0].astype(np.int64), np.array(times_ns, np.int64), codes, origins.astype(np.uint8)
        )
        return _measured(self._numbering.feed(rows))

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        return _measured(self._numbering.finish()) if self.layout else Rows.empty(0)

    def _read_sample(self, values: object, period: int) -> list[float] | None:
        """Return the counter, the flag for an interpolated sample, and the values in µV."""
        self._bad_messages += 1
        if not isinstance(values, list) or len(values) != len(self._columns):
            return None
        named = {_INTERPOLATED: 0, **dict(zip(self._columns, numbers(values), strict=True))}
        wanted = [named[name] for name in (_COUNTER, _INTERPOLATED, *self._channels)]
        sample = [value for value in wanted if value is not None]
        if len(sample) < len(wanted):
            return None
        if sample[0] >= period:
            self.status.notes.add("Samples whose counter ran past the rate were left out.")
            return None
        self._bad_messages = 0
        self._has_rows |= not sample[1]
        return sample if self._has_rows else None

    def _read_status(self, values: object) -> None:
        for name, value in zip(self._dev_columns, numbers(flattened(values)), strict=False):
            if value is not None and name in self._channels:
                self.status.contact[name] = min(max(value / _BEST_CONTACT, 0.0), 1.0)
            elif value is not None and name == "BatteryPercent" and 0 <= value <= 100:
                self.status.battery_percent = value


def _measured(rows: Rows) -> Rows:
    """Return the rows without those that Cortex interpolated."""
    kept = rows.origins[0] == Origin.SENT
    return Rows(
        rows.index[kept],
        rows.arrival_ns[kept],
        rows.codes.compress(kept, axis=1),
        rows.origins.compress(kept, axis=1),
    )


PROTOCOL = interfaces.DeviceProtocol(new_decoder=CortexDecoder, new_firmware=None)
