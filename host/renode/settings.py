"""The scenario's section on how a firmware image's board is wired."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.settings import Numbers, Settings, spelled

INPUTS = 8
_UNWIRED = {"none": -1, "low": -2, "high": -3}  # as in models/Pins.cs


def _pin_or(*words: str) -> BeforeValidator:
    """Return the check of a setting that takes a pin, or one of these words."""

    def check(value: Any) -> str:
        if (value := spelled(value, words)) in words:
            return str(value)
        match = re.fullmatch(r"[Pp]([01])[._]([0-9]{1,2})", str(value))
        if not match or int(match[2]) >= (16 if match[1] == "1" else 32):
            raise ValueError(", or ".join(["it takes P0.00 to P0.31 or P1.00 to P1.15", *words]))
        return f"P{match[1]}.{int(match[2]):02}"

    return BeforeValidator(check)


class ImageSettings(Settings):
    """For `hil renode:IMAGE.elf` only: the nRF52840's pins to its ADS1299 and to the host."""

    sck_pin: Annotated[str, _pin_or()] = Field("P1.15", description="Any SPI or SPIM may use it.")
    mosi_pin: Annotated[str, _pin_or()] = Field("P1.13", description="To DIN.")
    miso_pin: Annotated[str, _pin_or()] = Field("P1.14", description="From DOUT.")
    cs_pin: Annotated[str, _pin_or("low")] = Field("P1.12", description="Or low, if it is tied.")
    drdy_pin: Annotated[str, _pin_or("none")] = Field("P1.11", description="Or none.")
    reset_pin: Annotated[str, _pin_or("high")] = Field("P1.10", description="Or high.")
    start_pin: Annotated[str, _pin_or("low", "high")] = Field(
        "low", description="A pin, or high. If it is low, the START command starts conversions."
    )
    pwdn_pin: Annotated[str, _pin_or("high")] = Field("high", description="Or a pin.")
    tx_pin: Annotated[str, _pin_or()] = Field("P0.06", description="Any UART or UARTE may use it.")
    rx_pin: Annotated[str, _pin_or("none")] = Field("P0.08", description="Or none.")
    external_reference: bool = Field(
        False, description="Whether the board supplies 4.5 V to VREFP."
    )
    inputs: Numbers = Field(
        (),
        description="The ADS1299's channel, 1 to 8, in each place of a row. Default: in order.",
    )
    stimulus: Literal["recording", "full-range"] = Field(
        "recording", description="full-range plays sine waves that grow until they clip."
    )

    def pin_numbers(self) -> dict[str, int]:
        """Return each signal's pin as 32 × port + pin, or a negative number if it has none."""
        pins = {key.removesuffix("_pin"): pin for key, pin in self if key.endswith("_pin")}
        return {
            signal: _UNWIRED.get(pin) or 32 * int(pin[1]) + int(pin[3:])
            for signal, pin in pins.items()
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inputs and not (min(self.inputs) >= 0 and 1 <= max(self.inputs) <= INPUTS):
            raise SettingError(
                f"image.inputs takes the ADS1299's channels, 1 to {INPUTS}, and 0 for a place in "
                "the row that holds something else",
                "image.inputs",
            )
        users: dict[int, str] = {}
        for signal, number in self.pin_numbers().items():
            if number >= 0 and users.setdefault(number, signal) != signal:
                raise SettingError(
                    f"image.{users[number]}_pin and image.{signal}_pin are both "
                    f"{getattr(self, f'{signal}_pin')}; give each signal its own pin",
                    f"image.{signal}_pin",
                    f"image.{users[number]}_pin",
                )
        return self
