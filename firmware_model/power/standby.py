"""What a board draws between two recordings: in standby, and while it starts up again."""

from dataclasses import dataclass

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.rails import Draw
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.radio.ble.config import ADVERTISED_BYTES
from eegtwin.radio.settings import ChannelSettings
from eegtwin.radio.steady import LinkLoad, reconnection_j, steady_state


@dataclass(frozen=True, slots=True)
class Pause:
    """The time between two recordings. The fractions are of calendar time."""

    startup_fraction: float
    startup_extra: list[Draw]  # beside what is steadily on in a recording
    standby_fraction: float
    standby: list[Draw]


def pause_of(board: Board, channels: int, channel: ChannelSettings, seed: int) -> Pause | None:
    """Return the pause in the board's usage, or None if it never stops recording.

    In standby, the front end of these EEG `channels` is powered down, and each load is off. The
    radio connects before the rest starts up. A chip that was off runs its CPU while it starts.
    """
    usage, chip, memory = board.usage, board.parts.chip, board.parts.memory
    if not usage.period_s or usage.active_fraction == 1:
        return None
    startup_fraction = min(usage.startup_s / usage.period_s, 1 - usage.active_fraction)
    standby_fraction = 1 - usage.active_fraction - startup_fraction
    is_off = usage.standby == "off"
    power_down_w = 1e-6 * board.front_end.chips(channels) * board.front_end.figure("power_down_uw")
    memories = 0 if is_off and memory["on_chip"] else board.memories
    standby = [
        *board.front_end_draws(power_down_w),
        Draw("memory", MAIN, 1e-6 * memories * memory["standby_ua"]),
        Draw("sleep", MAIN, 1e-6 * chip["off_ua" if is_off else "sleep_ua"]),
        *(Draw(load.name, load.rail, load.off_a) for load in board.loads),
    ]
    startup_extra = [board.burst_draw("cpu", board.chip.cpu_w)] if is_off else []
    if board.radio.kind == "ble":
        standby.append(board.burst_draw("radio", _standby_radio_w(board, channel, seed)))
        if usage.standby != "connected":
            pause_s = usage.period_s * (1 - usage.active_fraction)
            joules = reconnection_j(board.radio, channel, board.chip, seed)
            reconnection = board.burst_draw("radio", joules / pause_s)  # as a mean over the pause
            standby.append(reconnection)
            startup_extra.append(reconnection)
    standby = [draw for draw in standby if draw.rail not in board.off_in_standby]
    return Pause(startup_fraction, startup_extra, standby_fraction, standby)


def _standby_radio_w(board: Board, channel: ChannelSettings, seed: int) -> float:
    """Return the mean power of slow advertising, or of a connection that carries no data."""
    radio, load = board.radio, LinkLoad()
    if board.usage.standby == "off":
        return 0.0
    if board.usage.standby == "advertising":
        interval = {"interval_ms": radio.slow_advertising_ms, "peripheral_latency": 0}
        radio, load = radio.model_copy(update=interval), LinkLoad(advertised_bytes=ADVERTISED_BYTES)
    return steady_state(radio, channel, board.chip, seed, load).power_w
