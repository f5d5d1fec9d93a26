"""Connect the shells' Tab key to the commands. `candidates.py` has what it offers."""

import contextlib
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer
import typer.completion

from eegtwin.traces.base.errors import InputError

_SEPARATORS = "[=:]+"


def _flag(name: str, action: Callable[[Any, Any, bool], Any], help: str) -> Any:
    """Return one of Typer's flags for completion, with exit status 2 for a shell that it lacks."""

    def callback(context: typer.Context, parameter: typer.CallbackParam, wanted: bool) -> None:
        try:
            action(context, parameter, wanted)
        except typer.Exit:
            raise InputError(
                f"{name} does not know this shell. Run it from bash, zsh, fish or PowerShell."
            ) from None

    return typer.Option(name, callback=callback, help=help)


Install = Annotated[
    bool,
    _flag(
        "--install-completion",
        typer.completion.install_callback,
        "Make the Tab key complete eegtwin's commands. This edits your shell's start-up files.",
    ),
]
Show = Annotated[
    bool,
    _flag(
        "--show-completion",
        typer.completion.show_callback,
        "Print the script for Tab completion, without installing it.",
    ),
]


@contextlib.contextmanager
def tab_completion() -> Iterator[None]:
    """Let the program inside this block answer a shell that asks for candidates.

    Bash splits a word such as `radio.phy=1M` at each = and :, and replaces only the last piece.
    So Typer is given whole words, and bash the last piece of each candidate.
    """
    typer.completion.get_completion_inspect_parameters()  # this registers Typer's shells
    if os.environ.get("_EEGTWIN_COMPLETE") != "complete_bash":
        yield
        return
    pieces = os.environ.get("COMP_WORDS", "").split("\n")
    if len(pieces) == 1:  # not from Typer's script, which puts each on a line
        yield
        return
    words = _joined(pieces[: int(os.environ["COMP_CWORD"]) + 1])
    os.environ.update(COMP_WORDS="\n".join(words), COMP_CWORD=str(len(words) - 1))
    # Typer takes the value of --flag=VALUE as a word of its own.
    kept = re.sub("[^=:]*$", "", re.sub("^--[^=]*=", "", words[-1]))
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            yield
    finally:
        for candidate in printed.getvalue().splitlines():
            print(candidate.removeprefix(kept))


def _joined(pieces: list[str]) -> list[str]:
    """Return the words that bash has split into `pieces`."""
    words = pieces[:1]
    for before, piece in itertools.pairwise(pieces):
        follows = re.fullmatch(_SEPARATORS, before) and piece and not piece.startswith("--")
        if follows or re.fullmatch(_SEPARATORS, piece):
            words[-1] += piece
        else:
            words.append(piece)
    return words
