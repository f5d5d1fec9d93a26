"""Serve the workbench's page on loopback."""

import asyncio
import functools
import socket
import threading
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI
from nicegui import ui

from eegtwin.tools.commands.serve.guard import LOOPBACK, Guard
from eegtwin.tools.commands.serve.page import build_page
from eegtwin.tools.commands.serve.workbench import Workbench

_POLL_S = 0.05
_RECONNECT_S = 30.0  # a busy simulation must not look like a lost connection


@functools.cache
def _application() -> FastAPI:
    """Return the web application. NiceGUI has one in each process, so every server shares it."""
    application = FastAPI(openapi_url=None)

    @ui.page("/")
    def page() -> None:
        build_page(application.state.bench)

    ui.run_with(
        application,
        title="eegtwin workbench",
        favicon="🔋",
        language="en-US",
        reconnect_timeout=_RECONNECT_S,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        tailwind=False,
        show_welcome_message=False,
    )
    return application


async def serve_page(
    bench: Workbench,
    listener: socket.socket,
    on_ready: Callable[[str], None],
    stop: threading.Event,
) -> None:
    """Serve on a bound socket until `stop` is set. `on_ready` is given the page's address."""
    application, port = _application(), listener.getsockname()[1]
    application.state.bench = bench
    config = uvicorn.Config(
        Guard(application, port),
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        while not (server.started or serving.done()):
            await asyncio.sleep(_POLL_S)
        if server.started:
            on_ready(f"http://{LOOPBACK}:{port}/")
        while not (stop.is_set() or serving.done()):
            await asyncio.sleep(_POLL_S)
    finally:
        server.should_exit = True
        await serving
