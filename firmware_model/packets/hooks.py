"""The Python file that a format may name, for what its fields cannot describe."""

from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.user_code import announce, as_bad_input, run_script

_NAMES = "connect", "decode", "encode"


class Hooks:
    """The functions of one run of the file. A new `Hooks` starts with fresh global variables."""

    def __init__(self, path: Path) -> None:
        announce(str(path))
        with as_bad_input(f"cannot load {path}", "correct that file"):
            members = run_script(str(path))
        self.path = path
        self._functions = {name: members[name] for name in _NAMES if callable(members.get(name))}
        if not self._functions:
            raise InputError(
                f"{path} defines none of the functions {', '.join(_NAMES)}; define at least one"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._functions

    def connect(self, port: Any) -> None:
        """Hold the dialogue that sets the board up."""
        with as_bad_input(
            f"connect in {self.path} failed", "check the board, or correct that function"
        ):
            self._functions["connect"](port)

    def decode(self, data: bytes, channels: int) -> tuple[Floats, bytes]:
        """Return the counts in `data`, as [row, channel], and the bytes that were left over."""
        advice = f"it must return rows of {channels} counts, and no rows for bytes that it rejects"
        with as_bad_input(f"decode in {self.path} failed", advice):
            rows, rest = self._functions["decode"](data), b""
            if (
                isinstance(rows, tuple)
                and len(rows) == 2
                and isinstance(rows[1], bytes | bytearray)
            ):
                rows, rest = rows[0], bytes(rows[1])
            counts = np.array([] if rows is None else rows, np.float64)
            if counts.size and counts.ndim > 1 and counts.shape[1:] != (channels,):
                raise ValueError(f"it returned the shape {counts.shape}")
            return counts.reshape(-1, channels), rest

    def encode(self, counts: Floats, *, are_whole: bool) -> bytes:
        """Return the packet for one packet's counts, as [row, channel]."""
        with as_bad_input(f"encode in {self.path} failed", "it must return one packet's bytes"):
            packet = self._functions["encode"](counts.astype(np.int64 if are_whole else np.float64))
            if not (packet := bytes(memoryview(packet))):
                raise ValueError("it returned no bytes")
            return packet
