"""The program in which one instance of a user's encoder or decoder runs.

`process.py` starts it, and talks to it in pickles over its standard input and output. The first
message sets it up, and each later one is a list of calls. Every call is answered at once, so the
first call with no answer is the one that crashed or hung. An answer is bytes, or a tuple of text
that says what went wrong: its kind, one clause, and any further lines.

It imports nothing of eegtwin, and NumPy only for a Python codec, so that it starts quickly.
"""

import contextlib
import ctypes
import mmap
import os
import pickle
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

Answer = bytes | tuple[str, ...]
# Takes the input's bytes, the rows, the EEG channels, the ADC's bits, and the room for the output.
Function = Callable[[bytes, int, int, int, int], Answer]

REFUSED = "refused"  # it said that it failed, by a negative number or an exception
FAULTY = "faulty"  # it broke the rules

# Firmware's buffers are not cleared for it, so a codec must not rely on zeros. The emulator fills
# its output in the same way, so that a byte which the codec skips compares equal.
UNWRITTEN = b"\xa5"
GUARD_PATTERN = bytes(range(0x81, 0xC1))

_GUARD = GUARD_PATTERN * 1024  # on each side of the output, and checked after each call
_ARENA_BYTES = 1 << 26  # so that a write far past the end still harms nothing


def _c_function(symbol: Any, *, is_encoder: bool) -> Function:
    """Return a C function, with a check that it writes only to its own output."""
    arena, start = mmap.mmap(-1, _ARENA_BYTES), len(_GUARD)
    output = (ctypes.c_char * 1).from_buffer(arena, start)
    arena[:start] = _GUARD

    def call(data: bytes, rows: int, channels: int, bits: int, room: int) -> Answer:
        arena[start : start + room + start] = UNWRITTEN * room + _GUARD
        given = ctypes.create_string_buffer(data)
        try:
            if is_encoder:
                status = symbol(given, rows, channels, bits, output, room)
            else:
                status = symbol(given, len(data), rows, channels, bits, output)
        except OSError as error:  # on Windows, ctypes catches a crash
            return FAULTY, f"crashed with an {error}"
        limit = (
            f"the output buffer's capacity of {room} bytes"
            if is_encoder
            else "the end of its output array of samples"
        )
        if arena[start + room : start + room + start] != _GUARD:
            return FAULTY, f"wrote past {limit}"
        if arena[:start] != _GUARD:
            return FAULTY, "wrote before the start of its output"
        if status < 0:
            return REFUSED, f"returned {status}" + f", given {limit}" * is_encoder
        if is_encoder and status > room:
            return FAULTY, f"returned a length of {status}, which is more than {limit}"
        return arena[start : start + (status if is_encoder else room)]

    return call


def _python_encoder(encode: Callable[..., Any]) -> Function:
    import numpy as np

    def call(data: bytes, rows: int, channels: int, bits: int, room: int) -> Answer:
        coded = encode(np.frombuffer(data, np.int32).reshape(rows, channels).copy(), bits)
        try:
            payload = memoryview(coded).tobytes()
        except TypeError:
            return FAULTY, f"returned {type(coded).__name__}, but must return bytes"
        if len(payload) > room:
            return FAULTY, (
                f"returned {len(payload)} bytes, which is more than the output buffer's capacity "
                f"of {room}"
            )
        return payload

    return call


def _python_decoder(decode: Callable[..., Any]) -> Function:
    import numpy as np

    def call(data: bytes, rows: int, channels: int, bits: int, room: int) -> Answer:
        if (decoded := decode(data, rows, channels, bits)) is None:
            return REFUSED, "returned None"
        try:
            samples = np.asarray(decoded, np.float64)
        except (TypeError, ValueError):
            return FAULTY, (
                f"returned {type(decoded).__name__}, but must return an array of numbers"
            )
        if samples.shape not in ((rows, channels), (rows * channels,)):
            return FAULTY, (
                f"returned the shape {samples.shape}, but must return (rows, channels) = "
                f"{(rows, channels)}"
            )
        if not np.isfinite(samples).all():
            return FAULTY, "returned a value that is not a number (NaN) or is infinite"
        return np.rint(samples).clip(-(2**31), 2**31 - 1).astype(np.int32).tobytes()

    return call


def _load(
    name: str, library: str | None, script: str | None, defines: dict[str, Any]
) -> Function | None:
    """Return `encode` or `decode`. If both languages have it, C encodes and Python decodes."""
    is_encoder = name == "encode"
    # With winmode=0, Windows looks on the PATH for the libraries that this one needs.
    symbol = getattr(ctypes.CDLL(library, winmode=0), f"codec_{name}", None) if library else None
    if script and not (symbol and is_encoder):
        sys.path.insert(0, str(Path(script).parent))
        members = runpy.run_path(script, defines)
        for key in (key for key, value in defines.items() if members.get(key) != value):
            raise ValueError(
                f"codec.defines.{key} has no effect, because the file sets {key} too. "
                f'Write {key} = globals().get("{key}", {members.get(key)!r})'
            )
        if callable(function := members.get(name)):
            return _python_encoder(function) if is_encoder else _python_decoder(function)
    return _c_function(symbol, is_encoder=is_encoder) if symbol else None


def _describe(error: BaseException) -> tuple[str, ...]:
    """Return the answer for an exception, with the user's part of its traceback."""
    import traceback

    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename not in (__file__, "<frozen runpy>")]
    kind = FAULTY if isinstance(error, SystemExit) else REFUSED
    lines = "".join(traceback.format_list(own[-8:])).splitlines()
    return kind, f"raised {type(error).__name__}: {error}", *lines


def main() -> None:
    """Load the codec, and answer calls until the input ends."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # the codec may print
    with contextlib.suppress(ImportError):  # Windows has no such module
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no file behind

    def answer(value: Answer) -> None:
        pickle.dump(value, answers)
        answers.flush()

    sys.path[:], name, *code = pickle.load(requests)
    try:
        function = _load(name, *code)
    except BaseException as error:
        return answer(_describe(error))
    if function is None:
        return answer((FAULTY, f"is missing: define codec_{name} in C, or {name} in Python"))
    answer(b"")
    while requests.peek(1):
        for arguments in pickle.load(requests):
            try:
                answer(function(*arguments))
            except BaseException as error:
                answer(_describe(error))
    return None


if __name__ == "__main__":
    main()
