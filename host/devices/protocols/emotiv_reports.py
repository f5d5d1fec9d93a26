"""Emotiv's two kinds of decrypted report, as arrays of [report, byte].

14 bits is the original EPOC's. 16 bits has a counter, a type, seven channels, a status word and
seven more channels. Codes are [channel, report], in the order that Emotiv's software shows.
"""

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import EPOC_RANGE_UV
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames import epoc_report
from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES, SLOTS, WIRE_ORDER
from eegtwin.host.devices.interfaces import DeviceStatus, SignalLayout
from eegtwin.traces.base.kernels import Bytes, Codes, Integers
from eegtwin.traces.recordings.labels import EPOC_CHANNELS

EEG_RECORD, MOTION_RECORD = 0x10, 0x20
SLOT_CHANNELS = epoc_report.slot_channels(EPOC_CHANNELS)

_CHANNEL_WORDS = np.array([*range(1, 8), *range(9, 16)])[np.argsort(SLOT_CHANNELS)]
_STATUS_WORD = 8
_GOOD_CONTACT = 540
_BATTERY_FLAG, _EMPTY_BATTERY = 128, 225
_BATTERY_PERCENTS = (
    0, 0.42, 0.88, 1.42, 2.05, 2.80, 3.63, 5.08, 12.37, 20.43, 32.34, 45.93,
    55.37, 61.92, 66.59, 71.54, 76.77, 81.89, 85.23, 89.45, 93.40, 97.02, 99.93, 100,
)  # fmt: skip
_CONTACT_NOTE = (
    "Contact quality comes from a field whose position and scale are inferred, not confirmed."
)
_BATTERY_NOTE = "The battery level comes from a field whose meaning is inferred, not confirmed."


def emotiv_layout(
    bits: int, rate_hz: int, channels: tuple[str, ...] = EPOC_CHANNELS
) -> SignalLayout:
    """Return an Emotiv's layout. An input of 0 V reads about 4,200 µV, as in Emotiv's software."""
    return SignalLayout(
        channels=channels,
        rate_hz=rate_hz,
        bits=bits,
        step_uv=EPOC_RANGE_UV / 2**bits,
        zero_uv=(0.0,) * len(channels),
    )


def read_reports(plain: Bytes, bits: int) -> tuple[Integers, Codes]:
    """Return the counters and the codes."""
    if bits == 16:
        codes = plain.view("<u2")[:, _CHANNEL_WORDS].T.astype(np.int32, order="C")
        return plain[:, 0].astype(np.int64), codes
    rows = np.empty(len(plain), np.int64), np.empty((SLOTS, len(plain)), np.int32)
    epoc_report.read_reports(
        np.append(plain, np.zeros(SLACK_BYTES, np.uint8)), SLOT_CHANNELS, *rows
    )
    return rows


def write_report(codes: Codes, row: int, layout: SignalLayout) -> Bytes:
    """Return the plain report of one row. It shows a full battery, and no contact quality."""
    plain = np.zeros(REPORT_BYTES + SLACK_BYTES, np.uint8)
    if layout.bits == 16:
        plain[:2], words = (row % layout.rate_hz, EEG_RECORD), plain.view("<u2")
        words[_CHANNEL_WORDS] = codes
        if plain[0] == layout.rate_hz - 1:
            words[_STATUS_WORD] = _EMPTY_BATTERY + len(_BATTERY_PERCENTS) - 1 - _BATTERY_FLAG
    else:
        epoc_report.write_reports(codes.astype(np.int32).reshape(-1, 1), row, SLOT_CHANNELS, plain)
    return plain[:REPORT_BYTES]


def read_status(plain: Bytes, bits: int, period: int, status: DeviceStatus) -> None:
    """Update `status` from EEG reports. The counter says what a report's status field holds."""
    counters = plain[:, 0].astype(np.int64)
    if bits == 16:
        words = plain.view("<u2")[:, _STATUS_WORD].astype(np.int64)
        levels = words[(counters == period - 1) & (words > 0) & (words < 128)] + _BATTERY_FLAG
        slots = counters % 128
    else:
        words = ((plain[:, 13].astype(np.int64) & 0x3F) << 8) | plain[:, 14]  # bits 106 to 119
        levels = counters[counters >= _BATTERY_FLAG]
        slots = np.where(counters < _BATTERY_FLAG, counters % 64, SLOTS)
    if levels.size:
        place = min(max(int(levels[-1]) - _EMPTY_BATTERY, 0), len(_BATTERY_PERCENTS) - 1)
        status.battery_percent = _BATTERY_PERCENTS[place]
        if bits == 16:
            status.notes.add(_BATTERY_NOTE)
    slots, words = slots[slots < SLOTS], words[slots < SLOTS]
    # Real EPOCs were captured with this field always zero, which must not read as no contact.
    if status.contact or words.any():
        status.notes.add(_CONTACT_NOTE)
        for slot, word in zip(slots.tolist(), words.tolist(), strict=True):
            status.contact[WIRE_ORDER[slot]] = min(word / _GOOD_CONTACT, 1.0)
