"""The reference firmware as a running board."""

import contextlib
import os
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from eegtwin.firmware_model.build import Target, board_command, build_firmware
from eegtwin.host.devices.ports.raw_terminal import raw_terminal
from eegtwin.traces.errors import InputError


@contextlib.contextmanager
def running_board(
    target: Target = "host",
    *,
    source_dir: Path | None = None,
    sanitize: bool = False,
    ended: threading.Event | None = None,
) -> Iterator[str]:
    """Build and start it, and give its serial port. `ended` is set if it ends by itself."""
    command = board_command(
        target, build_firmware(target, source_dir=source_dir, sanitize=sanitize)
    )
    with (
        raw_terminal() as (device_end, host_end),
        _mortal_group() as group,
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


@contextlib.contextmanager
def _mortal_group() -> Iterator[int]:
    """Give a new process group, which Ctrl-C does not reach and which cannot outlive this process.

    QEMU ignores the end of its input. So the group's leader waits for a pipe to close, as it does
    even when this process is killed, and then kills its own group.
    """
    with subprocess.Popen(
        ["/bin/sh", "-c", "read -r line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        yield leader.pid


def _watch(board: "subprocess.Popen[bytes]", ended: threading.Event) -> None:
    board.wait()
    ended.set()
