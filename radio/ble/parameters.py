"""Check the connection parameters that the firmware requests, and work out those that it gets.

The Bluetooth specification forbids some values, and a central (a phone or PC) overrules others.
"""

import math
import sys
from typing import Any

from eegtwin.radio.ble.hopping import DATA_CHANNELS
from eegtwin.radio.ble.timing import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_LIMIT_BYTES
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.errors import SettingError

# Lowest, highest and step.
CONNECTION_INTERVALS_MS = 7.5, 4000, 1.25
ADVERTISING_INTERVALS_MS = 20, 10_240, 0.625

_DEFAULT_TIMEOUT_MS = 4000.0
_MAX_TIMEOUT_MS = 32_000.0

# What these centrals impose: lowest and highest interval in ms, latency, and timeout in ms.
_FIXED_CENTRALS = {
    "android-high": (11.25, 15.0, 0, 5000.0),
    "android-balanced": (30.0, 50.0, 0, 5000.0),
    "android-low-power": (100.0, 125.0, 2, 5000.0),
    "bluez": (30.0, 50.0, 0, 420.0),
}
# Centrals that limit the packets in one connection event. Full packets on the 2M PHY were measured
# at 2.3 to 3.4 an event on two iPhones, and at 3.8 to 4.2 on a Mac.
PACKETS_PER_EVENT = {"ios": 3, "ios-10": 7, "macos": 4}
_IOS_INTERVAL_STEP_MS = 15
_IOS_MAX_INTERVAL_MS = 1995  # the last step within 2 s


def check_connection(radio: RadioSettings) -> None:
    """Raise `SettingError`, quoting the rule, if the specification forbids one of the settings."""
    _check_range(
        "interval_ms", radio.interval_ms, "a connection interval", *CONNECTION_INTERVALS_MS
    )
    _check_range("mtu", radio.mtu, "an ATT MTU", 23, 517)
    payload_range = MIN_PAYLOAD_LIMIT_BYTES, MAX_PAYLOAD_BYTES
    _check_range("dle_bytes", radio.dle_bytes, "a payload limit", *payload_range)
    _check_range("peripheral_latency", radio.peripheral_latency, "a latency", 0, 499)
    check_advertising("fast_advertising_ms", radio.fast_advertising_ms)
    check_advertising("slow_advertising_ms", radio.slow_advertising_ms)
    timeout_ms = supervision_timeout_ms(radio)
    _check_range("supervision_timeout_ms", timeout_ms, "a timeout", 100, _MAX_TIMEOUT_MS, 10)
    limit_ms = 2 * _max_silence_ms(radio)
    if timeout_ms <= limit_ms:
        raise SettingError(
            f"radio.supervision_timeout_ms = {timeout_ms:g} is too short: the specification needs "
            f"more than 2 × (1 + latency) × interval = {limit_ms:g} ms, and at most "
            "32000. Raise it, or lower radio.interval_ms or radio.peripheral_latency.",
            "radio.supervision_timeout_ms",
            "radio.interval_ms",
            "radio.peripheral_latency",
        )
    used = radio.channel_map
    if used is not None and (len(set(used)) < 2 or not set(used) <= set(range(DATA_CHANNELS))):
        raise SettingError(
            f"radio.channel_map = {list(used)} is not allowed: the specification needs at least "
            "two of the BLE channels 0 to 36",
            "radio.channel_map",
        )


def check_advertising(key: str, interval_ms: float) -> None:
    """Raise `SettingError` if the setting `radio.<key>` is not an allowed advertising interval."""
    _check_range(key, interval_ms, "an advertising interval", *ADVERTISING_INTERVALS_MS)


def nearest_allowed(value: float, lowest: float, highest: float, step: float) -> float:
    """Limit `value` to the range, and round it to a multiple of `step`."""
    return round(min(max(value, lowest), highest) / step) * step


def _check_range(
    key: str, value: float, what: str, lowest: float, highest: float, step: float = 1
) -> None:
    value = min(max(value, -sys.float_info.max), sys.float_info.max)  # an int can be larger
    allowed = nearest_allowed(value, lowest, highest, step)
    if not math.isclose(value, allowed):
        steps = f" in steps of {step:g}" if step != 1 else ""
        raise SettingError(
            f"radio.{key} = {value:g} is not allowed: the Bluetooth specification allows {what} "
            f"of {lowest:g} to {highest:g}{steps}. The nearest is {allowed:g}.",
            f"radio.{key}",
        )


def _max_silence_ms(radio: RadioSettings) -> float:
    """Return the longest time between two events that the peripheral attends."""
    return (1 + radio.peripheral_latency) * radio.interval_ms


def supervision_timeout_ms(radio: RadioSettings) -> float:
    """Return the supervision timeout that is set, or else the default.

    The default is 4 s, or long enough for six attended events if that is more, up to 32 s.
    """
    if radio.supervision_timeout_ms is not None:
        return radio.supervision_timeout_ms
    six_silences_ms = math.ceil(6 * _max_silence_ms(radio) / 10) * 10
    return min(max(_DEFAULT_TIMEOUT_MS, six_silences_ms), _MAX_TIMEOUT_MS)


def negotiate(requested: RadioSettings) -> tuple[RadioSettings, list[str]]:
    """Return the settings that the central grants, and a note if they differ from the request."""
    check_connection(requested)
    imposed: dict[str, Any] = {}
    if requested.central in _FIXED_CENTRALS:
        lowest_ms, highest_ms, latency, timeout_ms = _FIXED_CENTRALS[requested.central]
        imposed = {
            "interval_ms": min(max(requested.interval_ms, lowest_ms), highest_ms),
            "peripheral_latency": latency,
            "supervision_timeout_ms": timeout_ms,
        }
    elif requested.central == "android" and requested.supervision_timeout_ms is None:
        imposed = {"supervision_timeout_ms": max(5000.0, supervision_timeout_ms(requested))}
    elif requested.central == "ios":
        imposed = _apple_parameters(requested, silence_ms=6000, timeouts_ms=(6000, 18_000))
        imposed["phy"] = "2M" if requested.phy == "2M" else "1M"
    elif requested.central == "macos":
        # It granted 15 and 50 ms. What it does with less than 15 ms is not known, but is slower.
        imposed = {"interval_ms": max(requested.interval_ms, 15.0)}
        imposed["phy"] = "2M" if requested.phy == "2M" else "1M"
    elif requested.central == "ios-10":
        imposed = _apple_parameters(requested, silence_ms=2000, timeouts_ms=(2000, 6000))
        imposed |= {
            "phy": "1M",
            "mtu": min(requested.mtu, 185),
            "dle_bytes": MIN_PAYLOAD_LIMIT_BYTES,
        }
    changes = [
        f"radio.{key} = {value if isinstance(value, str) else format(value, 'g')}"
        for key, value in imposed.items()
        if getattr(requested, key) not in (value, None)
    ]
    notes = [f"The central ({requested.central}) imposes {', '.join(changes)}."] if changes else []
    return requested.model_copy(update=imposed), notes


def round_up_interval_ms(interval_ms: float, central: str) -> float:
    """Return the next interval that a central grants, if it grants only multiples of a step."""
    step_ms = _IOS_INTERVAL_STEP_MS
    return step_ms * math.ceil(interval_ms / step_ms) if central.startswith("ios") else interval_ms


def _apple_parameters(
    requested: RadioSettings, silence_ms: int, timeouts_ms: tuple[int, int]
) -> dict[str, Any]:
    """Return the interval, latency and timeout that an Apple central grants, given its limits."""
    rounded_ms = round_up_interval_ms(requested.interval_ms, requested.central)
    interval_ms = float(min(rounded_ms, _IOS_MAX_INTERVAL_MS))
    # Strictly under `silence_ms`, because the timeout must be more than three such silences.
    latency = min(requested.peripheral_latency, 30, int((silence_ms - 1) // interval_ms) - 1)
    needed_ms = 3 * (1 + latency) * interval_ms // 10 * 10 + 10
    timeout_ms = max(supervision_timeout_ms(requested), timeouts_ms[0], needed_ms)
    return {
        "interval_ms": interval_ms,
        "peripheral_latency": latency,
        "supervision_timeout_ms": float(min(timeout_ms, timeouts_ms[1])),
    }
