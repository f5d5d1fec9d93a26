"""Run the reference firmware as a process that behaves like a board on a serial port."""

import contextlib
import logging
import os
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from eegtwin.firmware_model.c.build import board_command, build_firmware
from eegtwin.firmware_model.c.targets import Target, target_spec
from eegtwin.host.devices.ports.loopback import LoopbackLine
from eegtwin.host.devices.ports.terminal import can_use_terminal, raw_terminal
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.process_group import child_process, crash_signal

_log = logging.getLogger(__name__)
_READ_BYTES = 1 << 16
_PortAndProcess = tuple[str, "subprocess.Popen[bytes]"]


@contextlib.contextmanager
def running_board(
    target: Target = "host",
    *,
    source_dir: Path | None = None,
    sanitize: bool = False,
    ended: threading.Event | None = None,
    socket: bool = False,
) -> Iterator[str]:
    """Build and start the firmware, and yield its serial port. `ended` is set if it exits.

    `source_dir` is an edited copy of the sources. `sanitize` builds with the compiler's sanitizers.
    With `socket`, or where there is no pseudo-terminal, the port is a `socket://` URL.
    """
    spec = target_spec(target)
    if not spec.is_board:
        raise InputError(
            f"{target} does not speak the board protocol. Build it with `eegtwin firmware build`, "
            "and test it with `eegtwin hil renode:IMAGE.elf`."
        )
    if socket and spec.runner == "renode":
        raise InputError(
            f"{target} runs in Renode, which needs a pseudo-terminal; leave --socket out"
        )
    image = build_firmware(target, source_dir=source_dir, sanitize=sanitize)
    if spec.runner == "renode":
        started = _in_renode(image)
    elif socket or not can_use_terminal():
        started = _on_a_socket(board_command(target, image))
    else:
        started = _on_a_terminal(board_command(target, image))
    with started as (port, board):
        if ended:
            threading.Thread(target=_watch, args=(board, ended), daemon=True).start()
        yield port
        status = board.poll()
        # Say it now: once the port has closed, a host may end this process before the error below.
        if status is not None and (crash := crash_signal(status)):
            _log.warning("The firmware crashed with %s.", crash)
    if status is not None and spec.runner == "renode":
        raise InputError(f"Renode ended by itself, with status {status}; start the board again")
    if status is not None:
        raise InputError(
            f"the firmware ended by itself, with status {status}; see its message above"
        )


@contextlib.contextmanager
def _on_a_terminal(command: list[str]) -> Iterator[_PortAndProcess]:
    with (
        raw_terminal() as (device_end, host_end),
        child_process(command, stdin=device_end, stdout=device_end) as board,
    ):
        yield os.ttyname(host_end), board


@contextlib.contextmanager
def _on_a_socket(command: list[str]) -> Iterator[_PortAndProcess]:
    def pass_command(data: bytes) -> None:
        with contextlib.suppress(OSError):  # the firmware has ended, and its status will say why
            commands.write(data)
            commands.flush()

    def pass_replies() -> None:
        while data := os.read(replies.fileno(), _READ_BYTES):
            line.send(data)

    with child_process(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as board:
        assert board.stdin
        assert board.stdout
        commands, replies = board.stdin, board.stdout
        passing = threading.Thread(target=pass_replies, daemon=True)
        with LoopbackLine(pass_command) as line:
            passing.start()
            try:
                yield line.address, board
            finally:
                board.kill()  # first, because either thread may be waiting for it
        passing.join()


@contextlib.contextmanager
def _in_renode(image: Path) -> Iterator[_PortAndProcess]:
    need_extra("hil", "elftools")
    from eegtwin.host.renode.flash import read_flash
    from eegtwin.host.renode.machine import running_nrf52840

    with running_nrf52840(read_flash(image)) as machine:
        yield machine.port, machine.process


def _watch(board: "subprocess.Popen[bytes]", ended: threading.Event) -> None:
    board.wait()
    ended.set()
