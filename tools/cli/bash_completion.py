"""Make Typer's completion work in bash for words such as `radio.phy=1M` and `emulated:cyton`.

Bash splits a word at each = and :, and replaces only what follows the last one.
"""

import contextlib
import io
import itertools
import os
import re
from collections.abc import Iterator

_SEPARATORS = "[=:]+"


@contextlib.contextmanager
def whole_words() -> Iterator[None]:
    """If bash asks for candidates, give Typer whole words, and give bash only their last pieces."""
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
