"""`eegtwin board` as a Python call."""

import asyncio
import threading
from collections.abc import Callable
from pathlib import Path

from eegtwin.firmware_model.c.build import Target
from eegtwin.host.board.process import running_board
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.protocols.twin import GATT
from eegtwin.traces.base.errors import need_extra


def run_board(
    target: Target = "host",
    *,
    on_ready: Callable[[dict[str, str]], None],
    source_dir: str | Path | None = None,
    ble: bool = False,
    adapter: str | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Build the reference firmware, or a copy of it, and run it until `stop` is set.

    `on_ready` is given the `port`, and the `device` for `hil`. With `ble` the board is offered as a
    Nordic UART service, on a virtual link or on the controller that `adapter` names.
    """
    stop, folder = stop or threading.Event(), Path(source_dir) if source_dir else None
    with running_board(target, source_dir=folder, ended=stop) as port:
        if not ble:
            on_ready({"port": port, "device": f"twin:{port}"})
            stop.wait()
            return
        need_extra("hil", "bumble")
        from eegtwin.host.board.relay import relay

        def announce(address: str) -> None:
            on_ready({"port": address, "device": f"twin-ble:{GATT.emulated_name}"})

        with open_wire(f"twin:{port}") as wire:
            asyncio.run(relay(wire, adapter, announce, stop))
