"""Make sure that child processes end when this process does."""

import contextlib
import os
import subprocess
from collections.abc import Iterator


@contextlib.contextmanager
def kill_on_exit() -> Iterator[int | None]:
    """Yield the id of a new process group, which is killed when the block or this process ends.

    Ctrl-C does not reach the group. Its leader is a shell that waits for a pipe to close, and then
    kills its own group. The pipe closes even if this process is killed. Windows has no process
    groups, so there the id is None.
    """
    if os.name != "posix":
        yield None
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", "read -r line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        yield leader.pid
