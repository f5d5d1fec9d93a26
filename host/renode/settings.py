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
    """For `eegtwin hil renode:IMAGE.elf` only: how the emulated nRF52840 is wired.

    The firmware image reads an ADS1299 over SPI, and sends the samples over a UART. Pins are P0.00
    to P0.31 and P1.00 to P1.15.
    """

    sck_pin: Annotated[str, _pin_or()] = Field(
        "P1.15",
        description="The pin of the SPI clock. The firmware may use any SPI or SPIM peripheral.",
    )
    mosi_pin: Annotated[str, _pin_or()] = Field(
        "P1.13", description="The pin that goes to the ADS1299's DIN."
    )
    miso_pin: Annotated[str, _pin_or()] = Field(
        "P1.14", description="The pin that comes from the ADS1299's DOUT."
    )
    cs_pin: Annotated[str, _pin_or("low")] = Field(
        "P1.12",
        description="The pin that goes to the ADS1299's chip select, or `low` if that is tied to "
        "ground.",
    )
    drdy_pin: Annotated[str, _pin_or("none")] = Field(
        "P1.11",
        description="The pin that comes from the ADS1299's DRDY (data ready), or `none` if that "
        "is not connected.",
    )
    reset_pin: Annotated[str, _pin_or("high")] = Field(
        "P1.10",
        description="The pin that goes to the ADS1299's RESET, or `high` if that is tied high.",
    )
    start_pin: Annotated[str, _pin_or("low", "high")] = Field(
        "low",
        description="The pin that goes to the ADS1299's START, or `low` or `high` if that is "
        "tied. With `low`, the firmware starts conversions with the START command.",
    )
    pwdn_pin: Annotated[str, _pin_or("high")] = Field(
        "high",
        description="The pin that goes to the ADS1299's PWDN (power down), or `high` if that is "
        "tied high.",
    )
    tx_pin: Annotated[str, _pin_or()] = Field(
        "P0.06",
        description="The pin on which the UART transmits. The firmware may use any UART or UARTE "
        "peripheral.",
    )
    rx_pin: Annotated[str, _pin_or("none")] = Field(
        "P0.08", description="The pin on which the UART receives, or `none`."
    )
    external_reference: bool = Field(
        False,
        description="Whether the board supplies its own 4.5 V reference to the ADS1299's VREFP.",
    )
    inputs: Numbers = Field(
        (),
        description="The ADS1299's channels (1 to 8) in the order in which the firmware sends "
        "them, such as [3, 4, 1, 2]. Use 0 for a value that is not to be compared. Default: 1, 2, "
        "3 and so on.",
    )
    stimulus: Literal["recording", "full-range"] = Field(
        "recording",
        description="The signal at the ADS1299's inputs. `recording` plays the EEG. `full-range` "
        "plays sine waves that grow until they clip, and is what --stress selects.",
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
