"""Warnings about settings that were changed, but have no effect with the rest of the scenario."""

from collections.abc import Iterator

from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.tools.scenario.schema import Scenario, packet_format_name

_BLE_KEYS = (
    *("interval_ms", "mtu", "dle_bytes", "encrypted", "event_length_ms", "peripheral_latency"),
    *("supervision_timeout_ms", "sleep_clock_ppm", "channel_map", "central", "central_clock_ppm"),
    *("fast_advertising_ms", "slow_advertising_ms", "max_packets_per_event"),
)


def unused_settings(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each setting that differs from its default and has no effect."""
    for key, reason in dict(_keys_without_effect(scenario)).items():
        if scenario.is_changed(key):
            yield f"{key} is not used, because {reason}."


def _keys_without_effect(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each key that has no effect in this scenario, with the reason."""
    codec, radio, channel = scenario.codec, scenario.radio, scenario.channel
    if not scenario.recording.path:
        for name in type(scenario.recording).model_fields:
            if name != "rate_hz":  # which has a warning of its own
                yield f"recording.{name}", "there is no recording file"
    for name in (name for other in CODECS.values() for name in other.keys):
        if name not in CODECS[codec.kind].keys:
            yield f"codec.{name}", f"codec.kind is {codec.kind}"
    radio_reason = f"radio.kind is {radio.kind}"
    if radio.kind != "ble":
        yield from ((f"radio.{name}", radio_reason) for name in _BLE_KEYS)
    if radio.kind == "none":
        yield from ((key, radio_reason) for key in ("channel.kind", "buffer.drop"))
    if scenario.sampler.step_uv and scenario.sampler.noise_uv is not None:
        yield "sampler.gain", "sampler.step_uv and sampler.noise_uv are set"
    if scenario.usage.active_fraction == 1:
        pause_keys = [f"rails.{name}.off_in_standby" for name in scenario.rails]
        for key in ("usage.standby", "usage.startup_s", *pause_keys):
            yield key, "usage.active_s and usage.period_s leave no time in standby"
    if packet_format_name(scenario) == "epoc-reports":
        yield "codec.frame_ms", radio_reason
    if radio.kind != "per-bit":
        yield "radio.bitrate_kbps", radio_reason
    link_aware = scenario.link_aware
    bound_uj = codec.energy_bound_uj or (link_aware.enabled and link_aware.energy_bound_uj)
    has_energy_bound = bound_uj and "energy_bound_uj" in CODECS[codec.kind].keys
    if radio.kind != "per-bit" and not has_energy_bound:
        yield "radio.energy_per_bit_uj", radio_reason
    if channel.kind != "trace":
        yield "channel.trace", f"channel.kind is {channel.kind}"
    if channel.path_loss_db is None:
        yield "channel.fading_db", "channel.path_loss_db is not set"
        yield "radio.central_tx_power_dbm", "channel.path_loss_db is not set"
    if not channel.wifi_channels:
        yield "channel.wifi_busy_fraction", "channel.wifi_channels is empty"
    if not scenario.firmware.policy:
        yield "firmware.timeout_s", "firmware.policy is not set"
    yield from _link_aware_keys(scenario)


def _link_aware_keys(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield the keys of `link_aware` with no effect. Most give steps for a key of `codec`."""
    kind = CODECS[scenario.codec.kind]
    used = {"target_life_h", *kind.keys}
    used |= {"rates"} if kind.can_decimate else set()
    used |= {"error_factors"} if "max_error_uv" in kind.keys else set()
    for name in type(scenario.link_aware).model_fields:
        if not scenario.link_aware.enabled:
            yield f"link_aware.{name}", "link_aware.enabled is false"
        elif name not in {"enabled", *used}:
            yield f"link_aware.{name}", f"codec.kind is {scenario.codec.kind}"
