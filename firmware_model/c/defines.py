"""Turn a user's settings for a target, such as its pins, into the compiler's -D flags."""

import re
from collections.abc import Collection, Mapping

from eegtwin.traces.base.errors import InputError

Defines = Mapping[str, str | int]

_PINS_BY_PORT = 32, 16


def settable_names(header: str) -> list[str]:
    """Return the macros to which a header gives a value only if they have none yet."""
    return re.findall(r"^#ifndef (\w+)\r?\n#define \1 +\S", header, re.MULTILINE)


def define_flags(defines: Defines, settable: Collection[str]) -> list[str]:
    """Return the flags. A value is a whole number, or a pin such as P1.11 if its name ends in _PIN.

    A name that is not `settable` is refused, because the compiler would silently ignore it.
    """
    for name in defines:
        if name not in settable:
            choices = (
                f"use {', '.join(settable)}"
                if settable
                else "it has no settings at all, so leave it out"
            )
            raise InputError(f"this target has no setting {name}; {choices}")
    return [f"-D{name}={_number(name, str(value))}" for name, value in sorted(defines.items())]


def _number(name: str, value: str) -> int:
    if not name.endswith("_PIN"):
        if not re.fullmatch(r"[0-9]{1,9}", value):
            raise InputError(f"{name}={value} is not a whole number; write it in decimal digits")
        return int(value)
    pin = re.fullmatch(r"[Pp]([01])\.([0-9]{1,2})", value)
    if not pin or int(pin[2]) >= _PINS_BY_PORT[int(pin[1])]:
        raise InputError(f"{name}={value} is not a pin; use P0.00 to P0.31, or P1.00 to P1.15")
    return _PINS_BY_PORT[0] * int(pin[1]) + int(pin[2])
