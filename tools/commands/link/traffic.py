"""What a link carries in a steady state, and the settings and load that follow from it."""

from dataclasses import dataclass

import numpy as np

from eegtwin.radio.ble.parameters import check_advertising, negotiate
from eegtwin.radio.ble.timing import MAX_ADVERTISING_BYTES
from eegtwin.radio.settings import RadioSettings
from eegtwin.radio.steady import LinkLoad
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import MS_NS, SECOND_NS

_MAX_BYTES = 1 << 24
_MAX_STREAMED_SAMPLES = 1 << 23


@dataclass(frozen=True, slots=True, kw_only=True)
class Traffic:
    """What a BLE link carries, for `link` and `calibrate`.

    Set at most one of `bytes_per_event`, `saturate` and `advertise_bytes`. With none of them, the
    link carries the scenario's own EEG frames.

    Attributes:
        bytes_per_event: The bytes of notifications that the headset sends in each connection event.
            0 is an idle link.
        downlink_bytes: With `bytes_per_event`: the bytes that the central (the phone or PC) sends
            in each connection event.
        saturate: The headset sends as much as the link can carry.
        advertise_bytes: The headset is not connected, and advertises this many bytes of data, 0 to
            31.
        connectable: With `advertise_bytes`: whether the headset listens for a connection after it
            advertises.
    """

    bytes_per_event: int | None = None
    downlink_bytes: int = 0
    saturate: bool = False
    advertise_bytes: int | None = None
    connectable: bool = True

    def __post_init__(self) -> None:
        per_event, advertises = self.bytes_per_event is not None, self.advertise_bytes is not None
        modes = sum((per_event, self.saturate, advertises))
        counts = self.bytes_per_event or 0, self.downlink_bytes
        for is_wrong, message in (
            (modes > 1, "choose one of --bytes-per-event, --saturate and --advertise-bytes"),
            (self.downlink_bytes and not per_event, "--downlink-bytes needs --bytes-per-event"),
            (not (self.connectable or advertises), "--non-connectable needs --advertise-bytes"),
            (
                not all(0 <= count <= _MAX_BYTES for count in counts),
                f"--bytes-per-event and --downlink-bytes take 0 to {_MAX_BYTES:,}",
            ),
            (
                not 0 <= (self.advertise_bytes or 0) <= MAX_ADVERTISING_BYTES,
                f"--advertise-bytes {self.advertise_bytes} is not allowed: the Bluetooth "
                "specification gives a legacy advertisement 0 to 31 bytes of data",
            ),
        ):
            if is_wrong:
                raise InputError(message)

    def __str__(self) -> str:
        if self.advertise_bytes is not None:
            kind = "connectable" if self.connectable else "non-connectable"
            return f"{kind} advertising with {self.advertise_bytes} bytes"
        if self.bytes_per_event or self.downlink_bytes:
            down = f" and {self.downlink_bytes:,} down" if self.downlink_bytes else ""
            return f"{self.bytes_per_event:,} bytes up{down} in each event"
        if self.bytes_per_event == 0:
            return "an idle link"
        return "a saturated link" if self.saturate else "the scenario's frames"

    def radio(self, scenario: Scenario) -> tuple[RadioSettings, list[str]]:
        """Return the radio settings that apply to this traffic, and notes on any that changed."""
        if scenario.radio.kind != "ble":
            raise InputError(
                f"this command is for BLE, but radio.kind = {scenario.radio.kind}; "
                "set it to ble, or use `eegtwin run`"
            )
        if self.advertise_bytes is None:
            return negotiate(scenario.radio)
        check_advertising("interval_ms", scenario.radio.interval_ms)
        return scenario.radio.model_copy(update={"peripheral_latency": 0}), []

    def load(self, scenario: Scenario, radio: RadioSettings, notes: list[str]) -> LinkLoad:
        """Return this traffic as a load for `steady_state`, given the granted `radio` settings.

        If the load is the scenario's own frames, `notes` gets the warnings about their signal.
        """
        if self.advertise_bytes is not None:
            return LinkLoad(advertised_bytes=self.advertise_bytes, connectable=self.connectable)
        if self.saturate:
            return LinkLoad(message_bytes=(2**60,))
        if self.bytes_per_event is not None:
            return LinkLoad(
                message_bytes=(self.bytes_per_event,) if self.bytes_per_event else (),
                period_ns=round(radio.interval_ms * MS_NS),
                downlink_bytes=self.downlink_bytes,
            )
        design = prepare(scenario)
        notes += [*design.recording.notes, *design.sampling]
        framer, (channels, rows) = design.new_framer(), design.sampler.codes.shape
        frames = max(min(rows, _MAX_STREAMED_SAMPLES // channels) // framer.rows_per_frame, 1)
        rows = frames * framer.rows_per_frame
        period_ns = round(framer.rows_per_frame * design.sampler.clock.period_ns)
        sensor_bytes_per_s = sum(load.bytes_per_s for load in scenario.loads.values())
        sensor_bytes = np.arange(frames + 1) * (sensor_bytes_per_s * period_ns / SECOND_NS)
        lengths = framer.make(0, rows, rows).table["length"] + np.diff(sensor_bytes.astype(int))
        return LinkLoad(message_bytes=tuple(lengths.tolist()), period_ns=period_ns)
