"""The exception for bad input, and helpers that tell the user how to correct it."""

import importlib.util
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from eegtwin.traces.base.shell import command_line

OVERRIDE = "--set"  # the place of a setting that was given beside a scenario, and not in it
_MAX_LISTED_MISTAKES = 30


class InputError(ValueError):
    """The error for bad input or a bad set-up, such as a wrong setting or a missing file.

    Its message says what is wrong, where, and how to fix it. It is a kind of `ValueError`.
    """


class DetailedError(InputError):
    """An `InputError` with further lines under its message, such as a dump of bytes."""

    def __init__(self, message: str, *details: str) -> None:
        super().__init__(message, *details)

    def __str__(self) -> str:
        return "\n".join(self.args)


@dataclass(frozen=True, slots=True)
class Mistake:
    """One thing that is wrong in a table of settings.

    `key` is the dotted key to correct, such as `radio.mtu`. If the mistake is about several keys,
    it is the name of their table, or "". `place` is a file's name, `OVERRIDE`, or "" if not known.
    `related` are other keys whose values make this one wrong. If the key is unknown, `meant` are
    the keys or tables that are near it.
    """

    key: str
    message: str
    place: str = ""
    related: tuple[str, ...] = ()
    meant: tuple[str, ...] = ()

    def __str__(self) -> str:
        is_placed = not self.place or self.message.startswith(f"{self.place} ")
        return self.message if is_placed else f"{self.place}: {self.message}"


class SettingError(DetailedError):
    """One or more `mistakes` in settings. The constructor makes one, and `of` takes several.

    As a string it is one line, for a table's cell. The terminal gives each mistake its own.
    """

    def __init__(self, message: str, key: str = "", *related: str) -> None:
        super().__init__(message)
        self.mistakes: tuple[Mistake, ...] = (Mistake(key, message, related=related),)

    @classmethod
    def of(cls, mistakes: Iterable[Mistake]) -> Self:
        """Return the error that lists `mistakes`, each once. There must be at least one."""
        first, *others = found = tuple(dict.fromkeys(mistakes))
        error = cls(_without_flag(first))
        error.mistakes = found
        if others:
            lines = [str(one) for one in found[:_MAX_LISTED_MISTAKES]]
            if more := len(found) - len(lines):
                lines.append(f"and {more:,} more")
            error.args = f"there are {len(found):,} mistakes to correct:", *lines
        return error

    def __str__(self) -> str:
        listed = self.mistakes[:_MAX_LISTED_MISTAKES] if len(self.mistakes) > 1 else ()
        items = (f"({number}) {_without_flag(one)}" for number, one in enumerate(listed, 1))
        return " ".join([self.args[0], *items])

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (self.mistakes,)  # a worker process sends its error as a pickle


def _without_flag(mistake: Mistake) -> str:
    return mistake.message if mistake.place == OVERRIDE else str(mistake)


class Terminated(SystemExit):
    """The exit raised on SIGTERM. Unlike a SystemExit from a user's code, it stops the command."""


@contextmanager
def about(key: str, *related: str) -> Iterator[None]:
    """Make an InputError of this block a mistake in the setting `key`.

    That includes the mistakes in a file that the setting names. Other subclasses pass unchanged.
    """
    try:
        yield
    except SettingError as error:
        raise SettingError.of(
            Mistake(key, str(one), related=related) for one in error.mistakes
        ) from None
    except InputError as error:
        if type(error) is not InputError:
            raise
        raise SettingError(str(error), key, *related) from None


def listed(names: Sequence[str], at_most: int = 20) -> str:
    """Join names with commas. After the first `at_most`, say only how many more there are."""
    more = len(names) - at_most
    return ", ".join(names[:at_most]) + (f" and {more:,} more" if more > 0 else "")


def need_extra(extra: str, module: str) -> None:
    """Raise InputError unless `module`, which the optional `extra` provides, is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{module} is not installed. It is part of the extra eegtwin[{extra}]. "
            f"Run: {_install_command(extra)}"
        )


def _install_command(extra: str) -> str:
    """Return the pip command that installs the libraries of an extra.

    It never names eegtwin itself, because on PyPI that name could belong to anyone.
    """
    from importlib import metadata

    from packaging.requirements import Requirement

    libraries = [
        str(needed).partition(";")[0]
        for needed in map(Requirement, metadata.requires("eegtwin") or ())
        if needed.marker and needed.marker.evaluate({"extra": extra})
    ]
    has_pip = importlib.util.find_spec("pip") is not None
    pip = [sys.executable, "-m", "pip"] if has_pip else ["pip", "--python", sys.executable]
    if not libraries:  # an editable install that is older than the extra does not know it
        clone = Path(__file__).resolve().parents[2]
        libraries = ["--editable", f"{clone}[{extra}]"]
    return command_line([*pip, "install", *libraries])
