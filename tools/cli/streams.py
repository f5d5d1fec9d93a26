"""Standard output and error on any computer: in a narrow code page, or on a full disk."""

import codecs
import contextlib
import io
import sys
import unicodedata
from collections.abc import Iterator

from eegtwin.traces.base.output import write_error

_HANDLER = "eegtwin-spelling"
_SPELLINGS = {
    "µ": "u",
    "μ": "u",
    "×": "x",
    "±": "+/-",
    "°": "deg",
    "ε": "epsilon",
    "Ω": "ohm",
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "·": "*",
    "─": "-",
}


def prepare_streams() -> None:
    """Spell out what the encoding lacks. Redirected output on Windows is often in cp1252 or GBK."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    parts = _SPELLINGS.get(character) or unicodedata.normalize("NFKD", character)
    unaccented = "".join(part for part in parts if not unicodedata.combining(part))
    plain = unaccented if unaccented.isascii() and unaccented else character
    return plain.encode("ascii", "backslashreplace").decode()


@contextlib.contextmanager
def naming_standard_output() -> Iterator[None]:
    """The error of a write to an open file does not say which file that is."""
    try:
        yield
        if sys.stdout:
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error("standard output", error) from None
