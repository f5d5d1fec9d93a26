"""Processes that must not be left behind."""

import contextlib
import os
import subprocess
from collections.abc import Iterator


@contextlib.contextmanager
def kill_on_exit() -> Iterator[int | None]:
    """Give a new process group, which Ctrl-C does not reach and which cannot outlive this process.

    Its leader waits for a pipe to close, as it does even when this process is killed, and then
    kills its own group. Windows has no such groups.
    """
    if os.name != "posix":
        yield None
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", "read -r line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        yield leader.pid
