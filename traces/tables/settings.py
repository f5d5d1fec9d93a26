"""What a user may state about a table, where detecting it fails or gives the wrong result."""

from typing import Any, Literal

from pydantic import Field, field_validator

from eegtwin.traces.base.settings import Settings

# A shell or TOML makes these characters hard to type, so they have names too.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARK_NAMES = {"point": ".", "dot": ".", "comma": ","}


class TableSettings(Settings):
    """How a text table is written. What is left at None is detected."""

    delimiter: str | None = Field(
        None,
        examples=["semicolon"],
        description="The character between the cells of a text file: comma, semicolon, tab, "
        "space, or any single character. Default: detected.",
    )
    decimal_mark: Literal[".", ","] | None = Field(
        None,
        examples=[","],
        description="The decimal mark in a text file: a point or a comma. The other one may then "
        "separate thousands. Default: detected.",
    )
    header_row: int | None = Field(
        None,
        ge=0,
        le=2**20,
        examples=[1],
        description="The number of the line that names the columns of a text file, counted from "
        "1. Use 0 if there is no such line. Default: detected.",
    )

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, typed: str | None) -> str | None:
        if typed is None:
            return None
        delimiter = _DELIMITER_NAMES.get(typed.casefold(), typed)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"+-.\r\n':
            raise ValueError(
                "it takes comma, semicolon, tab, space, or one character that no number holds"
            )
        return delimiter

    @field_validator("decimal_mark", mode="before")
    @classmethod
    def _name_the_mark(cls, typed: Any) -> Any:
        return _MARK_NAMES.get(typed.casefold(), typed) if isinstance(typed, str) else typed
