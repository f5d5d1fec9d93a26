"""Run the reference firmware as a process that behaves like a board on a serial port."""

import contextlib
import os
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from eegtwin.firmware_model.c.build import Target, board_command, build_firmware
from eegtwin.host.devices.ports.terminal import raw_terminal
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.process_group import kill_on_exit


@contextlib.contextmanager
def running_board(
    target: Target = "host",
    *,
    source_dir: Path | None = None,
    sanitize: bool = False,
    ended: threading.Event | None = None,
) -> Iterator[str]:
    """Build and start the firmware, and yield its serial port. `ended` is set if it exits.

    `source_dir` is an edited copy of the sources. `sanitize` builds with the compiler's sanitizers.
    """
    command = board_command(
        target, build_firmware(target, source_dir=source_dir, sanitize=sanitize)
    )
    with (
        raw_terminal() as (device_end, host_end),
        kill_on_exit() as group,  # QEMU ignores the end of its input
        subprocess.Popen(
            command, stdin=device_end, stdout=device_end, process_group=group
        ) as board,
    ):
        if ended:
            threading.Thread(target=_watch, args=(board, ended), daemon=True).start()
        try:
            yield os.ttyname(host_end)
        finally:
            status = board.poll()
            board.kill()
    if status is not None:
        raise InputError(
            f"the firmware ended by itself, with status {status}; see its message above"
        )


def _watch(board: "subprocess.Popen[bytes]", ended: threading.Event) -> None:
    board.wait()
    ended.set()
