"""`eegtwin emulate` as a Python call."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.devices.interfaces import DevicePort, Firmware
from eegtwin.host.devices.kinds import (
    KINDS,
    Kind,
    check_adapter,
    check_kind,
    emulated_kind,
    emulated_kinds,
)
from eegtwin.host.devices.ports.loopback import open_socket
from eegtwin.host.devices.ports.terminal import can_use_terminal, open_terminal
from eegtwin.tools.commands.emulate.players import Player, new_player
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.event_loop import run_async
from eegtwin.traces.base.units import SECOND_NS

_TICK_S = 0.008
_MAX_TICK_S = 1.0  # so that it does not try to catch up after the computer was suspended


def emulate(
    kind: str,
    scenario: Scenario,
    *,
    on_ready: Callable[[dict[str, str], list[str]], None],
    adapter: str | None = None,
    speed: float = 1.0,
    stop: threading.Event | None = None,
    format: str | Path | None = None,
    socket: bool = False,
) -> None:
    """Act as a headset that plays the scenario's EEG, so that software can connect to it.

    Playing begins when a host first starts the device. The call blocks until `stop` is set, or for
    the scenario's `duration_s` if it has one. A serial device is on a virtual serial port by
    default.

    Args:
        kind: The device to act as, such as "cyton" or "muse". For your own packets it is "custom".
        scenario: The EEG to play, and the radio channel whose packet loss is applied.
        on_ready: Called with a dict and a list of warnings, once a host can connect. In the dict,
            "device" is the name to give to `record`, "port" is where the device is, and "format" is
            the packet format if there is one.
        adapter: For a BLE device: a Bluetooth controller to use, such as "usb:0". Default: a
            virtual link.
        speed: How fast to play. 2 is twice as fast as real time.
        stop: An event that ends the call when another thread sets it.
        format: For "custom": the packet format, as a file or the name of a built-in format.
            Default: the scenario's `packet.format`.
        socket: Use a TCP port on 127.0.0.1 in place of a virtual serial port. Windows always does
            this.
    """
    check_kind(kind, kinds := emulated_kinds())
    if not 0 < speed <= 1000:
        raise InputError(f"--speed {speed:g} is out of range; use more than 0, up to 1000")
    format = format or (scenario.packet.format if kinds[kind].needs_format else None)
    chosen = emulated_kind(kind, load_format(format) if format else None)
    check_adapter(kind, chosen, adapter)
    if socket and chosen.transport != "serial":
        raise InputError(f"--socket is for serial devices, and {kind} is not one; leave it out")
    player = new_player(chosen, scenario)
    name = next(name for name, one in KINDS.items() if one == chosen)

    async def serve() -> None:
        async with _open_port(chosen, player.firmware, adapter, socket) as port:
            place = chosen.gatt().emulated_name if chosen.transport == "ble" else port.address
            ready = {"port": port.address, "device": f"{name}:{place}"}
            on_ready(ready | ({"format": str(format)} if format else {}), player.notes)
            await _play(player, port, speed, stop or threading.Event())

    run_async(serve())


def _open_port(
    kind: Kind, firmware: Firmware, adapter: str | None, socket: bool
) -> AbstractAsyncContextManager[DevicePort]:
    if kind.transport == "serial":
        return (
            open_socket(firmware) if socket or not can_use_terminal() else open_terminal(firmware)
        )
    need_extra("hil", "bumble")
    from eegtwin.host.devices.ports.peripheral import open_peripheral

    return open_peripheral(firmware, kind.gatt(), adapter)


async def _play(player: Player, port: DevicePort, speed: float, stop: threading.Event) -> None:
    """Send the player's packets in real time, times `speed`, until it ends or is stopped."""
    # On Windows, the event loop's own clock moves in steps of 16 ms.
    clock, played_s, in_reach = time.perf_counter, 0.0, True
    then_s = clock()
    while not stop.is_set() and not player.is_over:
        await asyncio.sleep(_TICK_S)
        tick_s, then_s = min(clock() - then_s, _MAX_TICK_S), clock()
        if not player.is_waiting:
            played_s += speed * tick_s
            await port.send(player.play_until(round(played_s * SECOND_NS)))
        if player.in_reach != in_reach:
            in_reach = player.in_reach
            await port.set_in_reach(in_reach)
    if player.is_over:
        await asyncio.sleep(1)  # for the host to read the last of it
