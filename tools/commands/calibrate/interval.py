"""Turn a capture's interval into a scenario's setting, or say why BLE cannot have made it."""

from eegtwin.radio.ble.advertising import RANDOM_DELAY_NS
from eegtwin.radio.ble.parameters import (
    ADVERTISING_INTERVALS_MS,
    CONNECTION_INTERVALS_MS,
    check_connection,
    nearest_allowed,
)
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import figure
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import MS_NS
from eegtwin.traces.current.events.fit import EventFit

_MEAN_DELAY_MS = RANDOM_DELAY_NS / MS_NS / 2
_CLOCK_ERROR = 0.01  # of the meter and the central together, generously
_WIFI_BEACONS_MS = 102.4, 307.2  # each one, or each third


class ImplausibleError(Exception):
    """A capture that no part should be fitted to. The message gives the cause and the way out."""


def with_measured_interval(scenario: Scenario, traffic: Traffic, fit: EventFit) -> Scenario:
    """Return the scenario with the interval that the board was set to, or raise ImplausibleError.

    The interval affects an event's charge, because the receive window widens with it.
    """
    if fit.interval_ms is None:
        raise ImplausibleError("a fit needs three events or more at a steady interval.")
    found = f"the events come every {figure(fit.interval_ms, 'ms', digits=4)}"
    if any(abs(fit.interval_ms / beacon_ms - 1) < 3e-4 for beacon_ms in _WIFI_BEACONS_MS):
        raise ImplausibleError(f"{found}, as Wi-Fi's beacons do. Only a BLE chip can be fitted.")
    if traffic.advertise_bytes is not None:
        interval_ms = _advertising_interval_ms(fit.interval_ms, found)
        return load_scenario(scenario, {"radio.interval_ms": interval_ms})

    skips = 0 if traffic.bytes_per_event else scenario.radio.peripheral_latency
    measured_ms = fit.interval_ms / (1 + skips)
    interval_ms = nearest_allowed(measured_ms, *CONNECTION_INTERVALS_MS)
    if fit.interval_varies:
        raise ImplausibleError(
            f"{found} on average, but not as regularly as connection events do. If the board was "
            "advertising, give --advertise-bytes."
        )
    # Near the upper limit, an advertiser's delay is well within the error of a clock.
    is_too_long = measured_ms > CONNECTION_INTERVALS_MS[1] + _MEAN_DELAY_MS / 2
    if is_too_long or abs(measured_ms / interval_ms - 1) > _CLOCK_ERROR:
        latency = (
            (
                f" With a peripheral latency of {skips}, the connection interval would be "
                f"{measured_ms:.4g} ms."
            )
            if skips
            else ""
        )
        raise ImplausibleError(
            f"{found}, and a connection's interval is 7.5 to 4,000 ms in steps of 1.25.{latency} "
            "If the board was advertising, give --advertise-bytes. If not, check "
            "radio.peripheral_latency and the capture's time axis."
        )
    measured = load_scenario(scenario, {"radio.interval_ms": interval_ms})
    try:
        check_connection(measured.radio)
    except InputError as error:
        raise ImplausibleError(f"{found}, and then {error}") from None
    return measured


def suits_a_connection(scenario: Scenario) -> bool:
    """Tell whether `eegtwin run` would take the scenario's interval."""
    try:
        check_connection(scenario.radio)
    except InputError:
        return False
    return True


def _advertising_interval_ms(measured_ms: float, found: str) -> float:
    set_ms = measured_ms - _MEAN_DELAY_MS
    interval_ms = nearest_allowed(set_ms, *ADVERTISING_INTERVALS_MS)
    if abs(set_ms - interval_ms) > _MEAN_DELAY_MS / 2 + _CLOCK_ERROR * interval_ms:
        raise ImplausibleError(
            f"{found}, and advertising events come every 25 to 10,245 ms. If the board was "
            "connected, leave out --advertise-bytes. If not, check the capture's time axis."
        )
    # The random delay blurs the setting, so prefer one that `eegtwin run` takes too.
    shared_ms = nearest_allowed(set_ms, *CONNECTION_INTERVALS_MS)
    return shared_ms if abs(shared_ms / set_ms - 1) < _CLOCK_ERROR / 2 else interval_ms
