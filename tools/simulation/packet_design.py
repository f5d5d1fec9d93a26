"""Fit a scenario to its `packet.format`, which sets the rate, channels, scale and codec."""

import math
from collections.abc import Iterator

from eegtwin.firmware_model.packets.described import DescribedFormat, load_format
from eegtwin.firmware_model.packets.writer import PacketWriter
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.radio.ble.timing import ATT_HEADER_BYTES, MAX_VALUE_BYTES, max_value_bytes
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError, about
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.recordings.eeg_columns import too_few_channels
from eegtwin.traces.recordings.labels import canonical

_SAME_STEP = 0.01  # the relative difference up to which two steps are one, written differently


def adopt_format(
    scenario: Scenario, sources: RecordingCache | None = None
) -> tuple[Scenario, DescribedFormat | None]:
    """Return the scenario with what its packet format sets, and that format if it has one.

    The format overrides settings that are at their defaults. Any other conflict raises InputError.
    """
    if not scenario.packet.format:
        return scenario, None
    with about("packet.format"):
        described = load_format(scenario.packet.format)
    for setting, need in _conflicts(scenario, described):
        raise InputError(
            f"{setting} conflicts with the packet format {described.name}, which {need}. "
            "Leave that setting out, or change the format."
        )
    settings = {
        "sampler.rate_hz": described.file.sample_rate_hz,
        "sampler.channels": _channels(scenario, described, sources or RecordingCache()),
        "sampler.bits": described.scale.bits,
        "sampler.step_uv": described.scale.step_uv,
        "codec.kind": "raw",
    }
    return load_scenario(scenario, settings), described


def packets_per_frame(scenario: Scenario, radio: RadioSettings, described: DescribedFormat) -> int:
    """Return how many packets the firmware hands to the radio at once.

    A byte stream over BLE is sent in notifications that are as full as they can be. So its packets
    are gathered for one connection interval, or for `codec.frame_ms` if that is set.
    """
    gathered_ms = radio.interval_ms if radio.kind == "ble" else 0
    if scenario.is_changed("codec.frame_ms"):
        gathered_ms = scenario.codec.frame_ms
    packets = int(gathered_ms / 1000 / described.packet_s + 1e-9)
    return max(packets, 1) if described.framing.is_stream else 1


def check_fits_notification(described: DescribedFormat, radio: RadioSettings, codes: Codes) -> None:
    """Raise InputError if the packet of `codes` needs one notification, and is too long for it."""
    length = int(PacketWriter(described).write(described.scale.counts(codes), 0)[1][0])
    room = max_value_bytes(radio.mtu)
    if radio.kind == "ble" and not described.framing.is_stream and length > room:
        remedy = f"Raise radio.mtu to {length + ATT_HEADER_BYTES} if radio.central allows, or send"
        raise InputError(
            f"a packet of the format {described.name} has {length:,} bytes, and a notification "
            f"holds {room} at the MTU of {radio.mtu}. "
            f"{remedy if length <= MAX_VALUE_BYTES else 'Send'} fewer rows_per_packet."
        )


def _conflicts(scenario: Scenario, described: DescribedFormat) -> Iterator[tuple[str, str]]:
    """Yield each setting that the format cannot have, and what the format does instead."""
    sampler, file, scale = scenario.sampler, described.file, described.scale
    count, packet_ms = len(file.channel_names), 1000 * described.packet_s
    own_count = len(sampler.channels) if isinstance(sampler.channels, tuple) else sampler.channels
    front_end = FrontEnd(
        load_part(sampler.front_end, "front_end", "sampler.front_end"),
        sampler.model_copy(update={"bits": scale.bits}),
    )
    # With fractions on the wire, the step is the twin's own choice and says nothing of the gain.
    is_same_step = scale.step_counts < 1 or math.isclose(
        front_end.step_uv or scale.step_uv, scale.step_uv, rel_tol=_SAME_STEP
    )
    has_step = f"has a step of {scale.step_uv:.6g} µV, from its uv_per_count"
    has_bits = f"has {scale.bits} bits"
    if scale.step_counts < 1 or (file.sample_type or "").startswith("f"):
        has_bits = f"has floating-point samples. Those are always simulated with {scale.bits} bits"
    every_sample = "sends every sample as it is"
    values = dict(scenario.dotted_values())
    for key, agrees, need in (
        (
            "sampler.rate_hz",
            sampler.rate_hz == file.sample_rate_hz,
            f"has {file.sample_rate_hz} Hz",
        ),
        ("sampler.channels", own_count == count, f"has {count} EEG channels"),
        ("sampler.bits", sampler.bits == scale.bits, has_bits),
        ("sampler.step_uv", is_same_step, has_step),
        ("sampler.gain", is_same_step, has_step),
        ("codec.kind", scenario.codec.kind == "raw", every_sample),
        (
            "codec.frame_ms",
            described.framing.is_stream
            or math.isclose(scenario.codec.frame_ms, packet_ms, rel_tol=1e-3),
            f"sends a notification every {packet_ms:g} ms",
        ),
        ("decimation.default_rate", False, every_sample),
        ("decimation.rates", set(scenario.decimation.rates.values()) <= {1}, every_sample),
        ("link_aware.enabled", False, every_sample),
        ("bci.model", False, every_sample),
        *(
            (
                f"loads.{name}.bytes_per_s",
                False,
                "sends only its own fields: give the sensor's bytes a skip field",
            )
            for name in scenario.loads
        ),
    ):
        if scenario.is_changed(key) and not agrees:
            yield f"{key} = {values[key]}", need


def _channels(
    scenario: Scenario, described: DescribedFormat, sources: RecordingCache
) -> int | tuple[str, ...]:
    """Return the EEG channels to play: the scenario's, else the format's, else the first ones."""
    wanted, source = described.file.channels, scenario.recording
    count = len(described.file.channel_names)
    if isinstance(scenario.sampler.channels, tuple):
        return scenario.sampler.channels
    available = wanted if isinstance(wanted, tuple) else ()
    if source.path:
        recording = sources.read(source)[0]
        available = recording.channels
        if len(available) < count:
            raise InputError(
                f"the packet format {described.name} has {count} EEG channels, but "
                + too_few_channels(recording, "Leave out --eeg to use synthetic EEG.")
            )
    names = {canonical(name) for name in wanted} if isinstance(wanted, tuple) else set()
    has_all = len(names) == count and names <= set(map(canonical, available))
    return wanted if has_all else count
