"""`eegtwin serve` as a Python call."""

import contextlib
import os
import socket
import threading
from collections.abc import Callable, Iterator

from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.event_loop import run_async
from eegtwin.traces.base.large_arrays import scratch_folder

_serving = threading.Lock()


def serve(
    scenario: Scenario,
    *,
    on_ready: Callable[[str], None],
    port: int = 0,
    stop: threading.Event | None = None,
) -> None:
    """Serve the workbench, a web page on which you edit a design and see its results.

    The call blocks until `stop` is set. Only this computer (127.0.0.1) can open the page. A process
    can serve one page at a time.

    Args:
        scenario: The design that the page starts with.
        on_ready: Called with the page's address, once it can be opened.
        port: The TCP port. 0 takes any free port.
        stop: An event that ends the call when another thread sets it.
    """
    need_extra("ui", "nicegui")
    from eegtwin.tools.commands.serve.guard import LOOPBACK
    from eegtwin.tools.commands.serve.job import StoppedError
    from eegtwin.tools.commands.serve.server import serve_page
    from eegtwin.tools.commands.serve.workbench import Workbench

    stop = stop or threading.Event()

    def end_if_stopped(_done: float) -> None:
        if stop.is_set():
            raise StoppedError

    with (
        contextlib.suppress(StoppedError),
        _only_one_server(),
        _listen(LOOPBACK, port) as listener,
        scratch_folder() as uploads,
        contextlib.closing(Workbench(scenario, uploads, end_if_stopped)) as bench,
    ):
        run_async(serve_page(bench, listener, on_ready, stop))


@contextlib.contextmanager
def _only_one_server() -> Iterator[None]:
    if not _serving.acquire(blocking=False):
        raise InputError("this process already serves a workbench; stop that one first")
    try:
        yield
    finally:
        _serving.release()


def _listen(address: str, port: int) -> socket.socket:
    if not 0 <= port < 2**16:
        raise InputError(f"--port {port} is out of range; use 1 to 65535, or leave it out")
    try:
        return socket.create_server((address, port))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot listen on port {port}: {reason}. Leave out --port to use any free port."
        ) from None
