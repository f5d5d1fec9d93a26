"""The one error for bad input, and the hints that often go with it."""

import difflib
import importlib.util
import shlex
import sys
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or set-up. The message gives the cause, the place and the way out."""


class Terminated(SystemExit):
    """SIGTERM arrived. Unlike an exit that a user's code asks for, it is let through."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice that `word` most resembles, whatever its case."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return by_folded[difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0)[0]]


def need_extra(extra: str, module: str) -> None:
    """Refuse to go on without a module that one of the package's extras installs."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{module} is not installed. It is part of the extra eegtwin[{extra}]. "
            f"Run: {_install_command(extra)}"
        )


def _install_command(extra: str) -> str:
    """Name the extra's libraries, and never this package: on PyPI its name could be anyone's."""
    from importlib import metadata

    from packaging.requirements import Requirement

    libraries = [
        str(needed).partition(";")[0]
        for needed in map(Requirement, metadata.requires("eegtwin") or ())
        if needed.marker and needed.marker.evaluate({"extra": extra})
    ]
    has_pip = importlib.util.find_spec("pip") is not None
    pip = [sys.executable, "-m", "pip"] if has_pip else ["pip", "--python", sys.executable]
    return shlex.join([*pip, "install", *libraries])
