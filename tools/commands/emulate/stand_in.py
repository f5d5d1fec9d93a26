"""Start a stand-in for real hardware, an emulated device or the reference board, as a process."""

import contextlib
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.process_group import child_process

_log = logging.getLogger(__name__)
_START_S = 300  # a first start compiles the kernels or the firmware
_STOP_S = 10
_LINES_RELAYED = 10


class DeviceAddress(NamedTuple):
    """Where to find a device: the `device`, `adapter` and `format` of `record` and `hil`."""

    device: str
    adapter: str | None
    format: str | None = None


def open_device(
    device: str,
    adapter: str | None,
    stand_ins: Iterable[str],
    format: str | None = None,
    arguments: Iterable[str] = (),
) -> contextlib.AbstractContextManager[DeviceAddress]:
    """Return a context that gives a device's address, and runs a stand-in for `emulated:KIND`.

    `stand_ins` are the kinds that the caller allows. Any other device name is passed on unchanged.
    `arguments` are further ones for the stand-in's command.
    """
    prefix, _, kind = device.partition(":")
    if prefix != "emulated":
        return contextlib.nullcontext(DeviceAddress(device, adapter, format))
    if kind not in stand_ins:
        raise InputError(
            f"{device} cannot be used here; after emulated: put {', '.join(stand_ins)}"
        )
    _log.info("Starting emulated:%s. The first start is slower, because it compiles code.", kind)
    return stand_in(kind, *([f"--format={format}"] if format else []), *arguments)


@contextlib.contextmanager
def stand_in(kind: str, *arguments: str) -> Iterator[DeviceAddress]:
    """Run a stand-in while the context is open, and yield its address.

    The kind `board` runs `eegtwin board`, and any other runs `eegtwin emulate KIND`. `arguments`
    are added to that command.
    """
    words = [kind, *arguments] if kind == "board" else ["emulate", kind, *arguments]
    # With that variable an emulator would go on the air, through the user's controller.
    environment = {key: value for key, value in os.environ.items() if key != "EEGTWIN_ADAPTER"}
    environment["PYTHONIOENCODING"] = "utf-8"  # as its messages are read here
    if sys.platform == "darwin":  # its pseudo-terminals refuse baud rates above 230,400
        environment.setdefault("EEGTWIN_SOCKET", "1")
    command = [sys.executable, "-P", "-m", "eegtwin.tools.cli", *words, "--json"]
    with (
        tempfile.TemporaryFile() as errors,
        child_process(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
        ) as child,
    ):
        watchdog = threading.Timer(_START_S, child.kill)
        watchdog.start()
        try:
            line = child.stdout.readline() if child.stdout else b""
            watchdog.cancel()
            if line:
                at = json.loads(line)
                # A BLE device's port is the virtual controller through which it is reached.
                adapter = None if at["device"].endswith(at["port"]) else at["port"]
                yield DeviceAddress(at["device"], adapter, at.get("format"))
        finally:
            watchdog.cancel()
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_S)
        errors.seek(0)
        said = errors.read().decode(errors="replace")
    if line:
        # A firmware that crashes leaves its last words there, such as those of an assertion.
        for one in said.splitlines()[-_LINES_RELAYED:] if kind == "board" else ():
            _log.warning("The emulated board said: %s", re.sub("^(note|error): ", "", one))
        return
    said = re.split("(?m)^error: ", said)[-1].strip()
    raise InputError(
        f"`eegtwin {' '.join(words)}` did not start: "
        f"{said or 'it exited or hung without a message'}"
    )
