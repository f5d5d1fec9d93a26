"""`eegtwin board` as a Python call."""

import threading
from collections.abc import Callable
from pathlib import Path

from eegtwin.firmware_model.c.build import Target
from eegtwin.host.board.process import running_board
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.protocols.twin import GATT
from eegtwin.traces.base.errors import need_extra
from eegtwin.traces.base.event_loop import run_async

_POLL_S = 0.1  # on Windows, Ctrl-C does not end a wait


def run_board(
    target: Target = "host",
    *,
    on_ready: Callable[[dict[str, str]], None],
    source_dir: str | Path | None = None,
    ble: bool = False,
    adapter: str | None = None,
    stop: threading.Event | None = None,
    socket: bool = False,
) -> None:
    """Build the reference firmware, and run it as an emulated board for `hil_test`.

    The call blocks until `stop` is set. By default the board is on a virtual serial port.

    Args:
        target: What the board runs on. "host" is this computer, "cortex-m4" is QEMU, and
            "nrf52840-dk" is Renode.
        on_ready: Called with a dict once the board is running. Its "device" is the name to give to
            `hil_test`, and its "port" is where the board is.
        source_dir: Your edited copy of the firmware, from `export_firmware`. Default: the reference
            firmware.
        ble: Offer the board over BLE, as a Nordic UART service.
        adapter: With `ble`: a Bluetooth controller to use, such as "usb:0". Default: a virtual
            link.
        stop: An event that ends the call when another thread sets it.
        socket: Use a TCP port on 127.0.0.1 in place of a virtual serial port. Windows always does
            this.
    """
    stop, folder = stop or threading.Event(), Path(source_dir) if source_dir else None
    with running_board(target, source_dir=folder, ended=stop, socket=socket) as port:
        if not ble:
            on_ready({"port": port, "device": f"twin:{port}"})
            while not stop.wait(_POLL_S):
                pass
            return
        need_extra("hil", "bumble")
        from eegtwin.host.board.relay import relay

        def announce(address: str) -> None:
            on_ready({"port": address, "device": f"twin-ble:{GATT.emulated_name}"})

        with open_wire(f"twin:{port}") as wire:
            run_async(relay(wire, adapter, announce, stop))
