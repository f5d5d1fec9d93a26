"""An emulated Emotiv headset."""

from typing import Literal

import numpy as np

from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.emotiv_ble import EEG_UUID, split_report
from eegtwin.host.devices.protocols.emotiv_cipher import Key
from eegtwin.host.devices.protocols.emotiv_reports import MOTION_RECORD, emotiv_layout, write_report
from eegtwin.traces.base.kernels import Codes


class EmotivFirmware:
    """It streams from when a host subscribes. A 16-bit dongle may add records of a still head."""

    def __init__(
        self,
        key: Key,
        *,
        form: Literal["usb", "ble-halves", "ble-whole"],
        bits: Literal[14, 16] = 16,
        rate_hz: Literal[128, 256] = 128,
        rows_per_motion: int = 0,
    ) -> None:
        self.layout, self.is_streaming = emotiv_layout(bits, rate_hz), False
        self._key, self._form, self._rows_per_motion, self._row = key, form, rows_per_motion, 0

    def command(self, packet: Packet) -> list[Packet]:
        """No command is publicly known."""
        self.is_streaming |= packet.source == EEG_UUID
        return []

    def sample(self, codes: Codes) -> list[Packet]:
        row, self._row = self._row, self._row + 1
        report = self._key.encrypt(write_report(codes, row, self.layout)).tobytes()
        if self._form == "ble-halves":
            return [Packet(EEG_UUID, half) for half in split_report(report, row)]
        if self._form == "ble-whole":
            return [Packet(EEG_UUID, report)]
        if not self._rows_per_motion or row % self._rows_per_motion:
            return [Packet("", report)]
        motion = np.zeros(REPORT_BYTES, np.uint8)
        motion[:2] = row // self._rows_per_motion % 128, MOTION_RECORD
        return [Packet("", report), Packet("", self._key.encrypt(motion).tobytes())]

    def hang_up(self) -> None:
        self.is_streaming = False
