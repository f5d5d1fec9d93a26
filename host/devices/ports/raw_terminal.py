"""A pseudo-terminal that passes bytes unchanged."""

import contextlib
import os
from collections.abc import Iterator

from eegtwin.traces.base.errors import InputError


@contextlib.contextmanager
def raw_terminal() -> Iterator[tuple[int, int]]:
    """Give the device's end and the host's, which is held open so that hosts can come and go."""
    try:
        import tty

        device_end, host_end = os.openpty()
    except (ImportError, OSError):
        raise InputError(
            "an emulated serial device needs a pseudo-terminal, and this system gives none. "
            "Use Linux, macOS or WSL; in a container, mount /dev/pts."
        ) from None
    try:
        tty.setraw(host_end)
        yield device_end, host_end
    finally:
        os.close(host_end)
        os.close(device_end)
