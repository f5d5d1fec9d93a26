"""The commands of Nordic's Power Profiler Kit II (PPK2), and its metadata. No I/O is done here.

The source is Nordic's own application, pc-nrfconnect-ppk. A command is one byte and its arguments.
Only `GET_METADATA` has a reply: lines of `KEY: VALUE`, and then `END`.

The meter has two modes. As an ampere meter it passes on the supply at VIN. As a source meter it
supplies the device itself. In both, VOUT is connected through a switch, which `OUTPUT_ON` closes.
"""

import enum
import math
import re
from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers

RATE_HZ = 100_000
RANGES = 5
USB_IDS = 0x1915, 0xC00A
MIN_MV, MAX_MV = 800, 5000

START, STOP, GET_METADATA = b"\x06", b"\x07", b"\x19"
OUTPUT_OFF, OUTPUT_ON = b"\x0c\x00", b"\x0c\x01"
METADATA_END = b"END"
_SET_VOLTAGE, _SET_MODE = b"\x0d", b"\x11"

_VOLTS_PER_CODE = 1.8 / 163_840
_CODES_PER_COUNT = 4  # the constants are for 16 bits, and a sample has the top 14
_MAX_USER_GAIN_ERROR = 0.1
# The constants that Nordic's application uses if the meter has none, for each range.
_NOMINAL = {
    "R": (1031.64, 101.65, 10.15, 0.94, 0.043),  # the shunt, in ohms
    "O": (0.0,) * RANGES,  # the ADC's offset, in codes
    "GS": (1.0,) * RANGES,  # the gain's slope, per ampere
    "GI": (1.0,) * RANGES,  # the gain at no current
    "S": (0.0,) * RANGES,  # the offset's slope, in amperes per volt of the supply
    "I": (0.0,) * RANGES,  # the offset at no voltage, in amperes
    "UG": (1.0,) * RANGES,  # a gain that the user may trim
}
_MUST_BE_POSITIVE = "R", "GI", "UG"
_LINE = re.compile(rb"^([A-Za-z]+[0-9]?): *(\S+)\s*$", re.MULTILINE)


class Mode(enum.IntEnum):
    """Where the device's supply comes from."""

    AMPERE_METER = 1
    SOURCE_METER = 2


def set_mode(mode: Mode) -> bytes:
    """Return the command that selects a mode."""
    return _SET_MODE + bytes([mode])


def set_voltage(millivolts: int) -> bytes:
    """Return the command that sets the meter's regulator."""
    return _SET_VOLTAGE + millivolts.to_bytes(2, "big")


def supply_mv(supply_v: float) -> int:
    """Return a supply voltage in millivolts. Raise InputError if the meter cannot give it."""
    if not MIN_MV / 1e3 <= supply_v <= MAX_MV / 1e3:
        raise InputError(
            f"--supply-v is {supply_v:g}, but a PPK2 supplies {MIN_MV / 1e3:g} to "
            f"{MAX_MV / 1e3:g} V; give the device's voltage in volts, or leave the flag out and "
            "connect the device's own supply to VIN"
        )
    return round(1e3 * supply_v)


@dataclass(frozen=True, slots=True, kw_only=True)
class Metadata:
    """A meter's settings and calibration.

    `mode` and `regulator_mv` are None if the meter gave no possible value. `constants` has one
    value for each range under each key. `replaced` names those for which a nominal value is used.
    """

    mode: Mode | None
    regulator_mv: int | None
    constants: dict[str, Floats]
    replaced: tuple[str, ...]

    def current_ua(self, ranges: Integers, counts: Integers, supply_v: float) -> Floats:
        """Convert the ADC's counts to currents, each in its own range."""
        of = {key: values[ranges] for key, values in self.constants.items()}
        shunt_a = (_CODES_PER_COUNT * counts - of["O"]) * _VOLTS_PER_CODE / of["R"]
        gain, offset_a = of["GS"] * shunt_a + of["GI"], of["S"] * supply_v + of["I"]
        return 1e6 * of["UG"] * (gain * shunt_a + offset_a)


def parse_metadata(reply: bytes) -> Metadata | None:
    """Read the reply to `GET_METADATA`. Return None if it is cut short, or is not a PPK2's.

    The key `Calibrated` is ignored, because meters that have all their constants report 0 too.
    """
    text, end, _ = reply.partition(METADATA_END)
    fields = {key.decode().upper(): _number(value) for key, value in _LINE.findall(text)}
    if not (end and {"VDD", "MODE"} <= fields.keys()):
        return None
    constants, replaced = {}, []
    for key, nominal in _NOMINAL.items():
        values = np.array([fields.get(f"{key}{number}", math.nan) for number in range(RANGES)])
        is_usable = np.isfinite(values) & ((values > 0) | (key not in _MUST_BE_POSITIVE))
        if key == "UG":  # if one is implausible, Nordic's application trusts none of them
            is_usable &= not np.any(np.abs(values - 1) > _MAX_USER_GAIN_ERROR + 1e-6)
        constants[key] = np.where(is_usable, values, nominal)
        replaced += [f"{key}{number}" for number in np.flatnonzero(~is_usable)]
    return Metadata(
        mode=next((mode for mode in Mode if mode == fields["MODE"]), None),
        regulator_mv=round(fields["VDD"]) if MIN_MV <= fields["VDD"] <= MAX_MV else None,
        constants=constants,
        replaced=tuple(replaced),
    )


def _number(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
