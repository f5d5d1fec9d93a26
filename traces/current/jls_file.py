"""Read the current in a Joulescope's .jls file, with the maker's library pyjls.

pyjls is C code, and runs in a process of its own so that a damaged file cannot crash this one. It
also repairs a file that was not closed, by writing to it. So it is given only complete files.
"""

import gzip
import io
import json
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.text import open_bytes
from eegtwin.traces.current.columns import MICROAMPERES
from eegtwin.traces.current.table_rows import Progress

_MAGIC = b"jlsfmt\r\n \n \x1a  \xb2\x1c"
_VERSION_1_MAGIC = b"\xd3tagfmt"
_FILE_HEADER = struct.Struct("<16sQ8x")  # magic, the file's length, version and CRC
_CHUNK_HEADER = struct.Struct("<16xB11xI")  # links, tag, lengths, and the CRC of all those
_END_TAG = 0xFF
_CRC32C_POLYNOMIAL = 0x82F63B78
_BLOCK_BYTES = 2**19
_WORKER = Path(__file__).with_name("jls_worker.py")


@dataclass(frozen=True, slots=True, kw_only=True)
class JlsSignal:
    """A sampled signal in a .jls file. `source` is the name of the instrument."""

    id: int
    source: str
    name: str
    unit: str
    rate_hz: float
    samples: int
    is_float: bool


def is_jls(path: Path) -> bool:
    """Tell whether the file starts as a .jls file does, or has that suffix and is not text."""
    with open_bytes(path) as file:
        start = file.read(_FILE_HEADER.size)
    is_binary = not start or b"\0" in start
    return start.startswith((_MAGIC[:6], _VERSION_1_MAGIC)) or (
        path.suffix.lower() == ".jls" and is_binary
    )


def find_current(path: Path) -> JlsSignal:
    """Return the file's one signal of current, or raise InputError."""
    with _worker(path) as output:
        described = output.read()
    signals = [JlsSignal(**one) for one in json.loads(described)]
    currents = [one for one in signals if one.is_float and _unit_ua(one)]
    currents = [one for one in currents if one.samples > 0] or currents
    if len(currents) != 1:
        names = ", ".join(f"{one.source}.{one.name}" for one in currents or signals) or "none"
        raise InputError(
            (
                f"{path} has several currents ({names}); export only the current of the board's "
                "supply"
            )
            if currents
            else f"{path} has no signal of current (it has: {names}); record the current too"
        )
    if currents[0].rate_hz <= 0:
        raise _damaged(path)
    return currents[0]


def read_currents_ua(path: Path, signal: JlsSignal, progress: Progress) -> Iterator[Floats]:
    """Yield all the samples of a signal, a block at a time. One that the meter lost is NaN."""
    samples = 0
    with _worker(path, str(signal.id)) as output:
        while data := output.read(_BLOCK_BYTES):
            block = np.frombuffer(data, np.float64, len(data) // 8)
            samples += len(block)
            if progress:
                progress(samples / signal.samples)
            yield block * _unit_ua(signal)


def _unit_ua(signal: JlsSignal) -> float:
    """Return the signal's unit in microamperes, or 0 if it is no current."""
    unit = signal.unit or ("A" if signal.name.casefold() == "current" else "")
    return MICROAMPERES.get(unit.casefold(), 0.0)


@contextmanager
def _worker(path: Path, *arguments: str) -> Iterator[IO[bytes]]:
    """Run `jls_worker.py` on the file, and yield its output. Raise InputError if it fails."""
    need_extra("formats", "pyjls")
    with _complete_file(path) as plain:
        # -P keeps the modules beside the worker from hiding those of the same name elsewhere.
        words = [sys.executable, "-P", str(_WORKER), str(plain), *arguments]
        with subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            assert process.stdout is not None
            try:
                yield process.stdout
            except BaseException:  # also when the caller has read enough
                process.kill()
                raise
        if process.returncode:
            raise _damaged(path)


@contextmanager
def _complete_file(path: Path) -> Iterator[Path]:
    """Check that the file is whole, and yield its path, or that of a copy if it is gzipped."""
    with tempfile.TemporaryDirectory() as folder:
        with open_bytes(path) as file:
            _check_complete(path, file)
            if isinstance(file, gzip.GzipFile):
                path = Path(folder, "unpacked.jls")
                file.seek(0)
                with path.open("wb") as unpacked:
                    shutil.copyfileobj(file, unpacked)
        yield path


def _check_complete(path: Path, file: io.BufferedReader | gzip.GzipFile) -> None:
    header = file.read(_FILE_HEADER.size)
    if header.startswith(_VERSION_1_MAGIC):
        raise InputError(
            f"{path} is a .jls file of version 1, and only version 2 is read; export it as CSV, "
            "or open it in the Joulescope UI 1.0 or later and export it again"
        )
    if len(header) < _FILE_HEADER.size or not header.startswith(_MAGIC):
        raise _damaged(path)
    length, size = _FILE_HEADER.unpack(header)[1], file.seek(0, io.SEEK_END)
    if not length:
        raise InputError(
            f"{path} was not closed: its recording is still running, or was cut off; "
            "stop the recording, or repair a copy with `python -m pyjls copy OLD NEW`"
        )
    if size != length or size < _FILE_HEADER.size + _CHUNK_HEADER.size:
        raise InputError(
            f"{path} is truncated or damaged: it has {size:,} bytes, and its header says "
            f"{length:,}; copy it again"
        )
    file.seek(size - _CHUNK_HEADER.size)
    last = file.read(_CHUNK_HEADER.size)
    if _CHUNK_HEADER.unpack(last) != (_END_TAG, _crc32c(last[:-4])):
        raise _damaged(path)


def _crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (_CRC32C_POLYNOMIAL if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is a truncated or damaged .jls file; copy it again, or export it as CSV"
    )
