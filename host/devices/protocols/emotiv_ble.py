"""Emotiv's reports as BLE notifications. One public client is the only source for each form.

An EPOC X sends a report whole. An EPOC+ sends each half after two bytes: one that no source
explains, and the part's number.
"""

from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES
from eegtwin.host.devices.interfaces import Gatt
from eegtwin.host.devices.protocols.emotiv_cipher import BLOCK_BYTES

_UUID = "81072f4{}-9f3d-11e3-a9dc-0002a5d5c51b"
EEG_UUID = _UUID.format(1)
GATT = Gatt(
    name_marks=("EPOC",),
    emulated_name="EPOC+ (3B9AE7C1)",
    service=_UUID.format(0),
    notify=(EEG_UUID,),
)

_HEAD_BYTES = 2


def split_report(report: bytes, number: int) -> list[bytes]:
    halves = report[:BLOCK_BYTES], report[BLOCK_BYTES:]
    return [bytes([number % 256, part]) + half for part, half in enumerate(halves, 1)]


class ReportJoiner:
    """Two notifications lost in a row can leave the halves of different reports side by side.

    Only the unexplained byte could show that, so it is heeded where halves mostly agree in it.
    """

    def __init__(self) -> None:
        self._first, self._agreement = b"", 0

    def join(self, data: bytes) -> bytes:
        """Return the report that this notification completes, or nothing."""
        if len(data) >= REPORT_BYTES:
            return data[:REPORT_BYTES]
        if len(data) < _HEAD_BYTES + BLOCK_BYTES or data[1] not in (1, 2):
            return b""
        first, self._first = self._first, data if data[1] == 1 else b""
        if data[1] == 1 or not first:
            return b""
        agrees = first[0] == data[0]
        self._agreement += 1 if agrees else -1
        if not agrees and self._agreement >= 0:
            return b""
        return first[_HEAD_BYTES:][:BLOCK_BYTES] + data[_HEAD_BYTES:][:BLOCK_BYTES]
