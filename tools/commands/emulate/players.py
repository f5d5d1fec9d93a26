"""Play a recording as a device's packets, with the losses of the scenario's radio channel."""

from typing import Protocol

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.headset import Headset
from eegtwin.host.devices.interfaces import Firmware, Packet, SignalLayout
from eegtwin.host.devices.kinds import Kind
from eegtwin.host.devices.protocols.twin import GATT, layout_frame
from eegtwin.radio.air import ChannelCursor, attempt_fails, new_channel_state, update_channel_state
from eegtwin.radio.channel import open_channel
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.corpus import UNDECIMATED
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Integers
from eegtwin.traces.base.limits import MAX_RUN_S
from eegtwin.traces.base.units import SECOND_NS

_LAYOUT_EVERY_NS = 10 * SECOND_NS


class Player(Protocol):
    """Produces an emulated device's packets as time advances. `notes` are warnings for the user."""

    notes: list[str]

    @property
    def firmware(self) -> Firmware:
        """The emulated device, which answers the host's commands."""

    @property
    def is_waiting(self) -> bool:
        """Whether time should stand still until a host starts the device."""

    @property
    def in_reach(self) -> bool:
        """Whether the device is in radio range at the moment."""

    @property
    def is_over(self) -> bool:
        """Whether the scenario's duration has been played."""

    def play_until(self, time_ns: int) -> list[Packet]:
        """Advance to this time since the start, and return the packets that reach the host."""


def new_player(kind: Kind, scenario: Scenario) -> Player:
    """Return the player that emulates this kind of device."""
    return TwinPlayer(scenario) if kind.is_board else HeadsetPlayer(kind.new_firmware(), scenario)


def _looping_design(scenario: Scenario, settings: dict[str, object]) -> Design:
    """Prepare the scenario with these settings. With no `duration_s`, its recording repeats."""
    fixed = [key.removeprefix("sampler.") for key in settings]
    duration_s = scenario.duration_s or MAX_RUN_S
    return prepare(load_scenario(scenario, {**settings, "duration_s": duration_s}), fixed=fixed)


class HeadsetPlayer:
    """The `Player` of a commercial headset. It feeds the recording to an emulated `Firmware`.

    Once a host has started it, the recording runs on even while nothing is streamed, as real EEG
    does.
    """

    def __init__(self, firmware: Firmware, scenario: Scenario) -> None:
        layout, sampler = firmware.layout, scenario.sampler
        available = sampler.channels_among(layout.channels)
        if scenario.recording.path and not isinstance(sampler.channels, tuple):
            available = RecordingCache().signal(scenario).recording.channels
        # Auxiliary inputs come last, and take whichever channels are left.
        own = [name for name in layout.channels if name in available or not name.startswith("AUX")]
        if set(own) <= set(available):
            available = (*own, *(name for name in available if name not in own))
        names = available[: len(layout.channels)]
        settings = {
            **UNDECIMATED,
            "codec": {},
            "packet": {},
            "radio": {},
            "sampler.channels": names,
            "sampler.rate_hz": layout.rate_hz,
            "sampler.bits": layout.bits,
            "sampler.step_uv": layout.step_uv,
            "sampler.noise_uv": sampler.noise_uv or 0,  # the scenario's front end is not its own
        }
        design = _looping_design(scenario, settings)
        self.firmware, self.notes = firmware, list(design.notes)
        if spare := layout.channels[len(names) :]:
            self.notes.append(
                f"The recording has too few channels, so {', '.join(spare)} are flat."
            )
        self._sampler = design.sampler
        self._row = 0
        self._last_row = design.sampler.clock.rows_before(design.duration_ns)
        self._channel = ChannelCursor(open_channel(scenario.channel, scenario.seed))
        self._air = new_channel_state(scenario.seed)
        update_channel_state(self._air, self._channel.spans_at(0, self._air), 0)
        attempt_fails(self._air, 0, 1.0)  # compiled now, so as not to stall the first host

    @property
    def is_waiting(self) -> bool:
        """Whether it is in range and no host has started it yet."""
        return not self._row and not self.firmware.is_streaming and self.in_reach

    @property
    def in_reach(self) -> bool:
        """Whether the radio channel is in range at the moment."""
        return bool(self._air.in_reach)

    @property
    def is_over(self) -> bool:
        """Whether the last row has been played."""
        return self._row >= self._last_row

    def play_until(self, time_ns: int) -> list[Packet]:
        """Return the packets that are not lost up to this time, or up to a change of range."""
        sampler, air, sent = self._sampler, self._air, []
        rows = np.arange(self._row, min(sampler.clock.rows_before(time_ns), self._last_row))
        for codes, at_ns in zip(
            self._read(rows), sampler.clock.times_ns(rows).tolist(), strict=True
        ):
            was_in_reach = air.in_reach
            update_channel_state(air, self._channel.spans_at(at_ns, air), at_ns)
            self._row += 1
            packets = self.firmware.sample(codes) if self.firmware.is_streaming else []
            sent += [one for n, one in enumerate(packets) if not attempt_fails(air, at_ns + n, 1.0)]
            if air.in_reach != was_in_reach:  # the port must follow before more is sent
                break
        return sent

    def _read(self, rows: Integers) -> Codes:
        layout = self.firmware.layout
        codes = np.full((rows.size, len(layout.channels)), 1 << (layout.bits - 1), np.int32)
        own = self._sampler.read(self._row, self._row + rows.size)
        codes[:, : len(own)] = own.T
        return codes


class TwinPlayer:
    """The `Player` of the twin: the simulated headset, with its codec, buffer and link.

    It is also its own `Firmware`, and sends the host the frames that the simulated link delivers.
    """

    def __init__(self, scenario: Scenario) -> None:
        if packet_format_name(scenario) != "frames" or scenario.bci.model:
            raise InputError(
                "an emulated twin sends frames of samples, so the scenario cannot have radio.kind "
                "= epoc, packet.format or bci.model"
            )
        design = _looping_design(scenario, {"applications": []})
        self.notes = list(design.notes)
        self.layout = _layout(design.sampler)
        self.is_streaming = False
        self._delivered: list[bytes] = []
        # A trial run compiles the kernels, which would otherwise stall the first host.
        self._start(design).env.run(_LAYOUT_EVERY_NS)
        layout_frame(self.layout)
        self._headset, self._layout_due_ns = self._start(design), _LAYOUT_EVERY_NS

    @property
    def firmware(self) -> Firmware:
        """The player itself."""
        return self

    @property
    def is_waiting(self) -> bool:
        """Whether the simulated link is up and no host is receiving."""
        return self.in_reach and not self.is_streaming

    @property
    def in_reach(self) -> bool:
        """Whether the simulated link is up."""
        return bool(self._headset.radio.link.up)

    @property
    def is_over(self) -> bool:
        """Whether the simulation has ended."""
        return self._headset.finished.triggered

    def play_until(self, time_ns: int) -> list[Packet]:
        """Simulate up to this time. Return the frames delivered, and a layout frame every 10 s."""
        has_host = self.in_reach and self.is_streaming
        if not self.is_over and time_ns > (env := self._headset.env).now:
            env.timeout(time_ns - env.now)  # it ends the headset's step, so the frames come out
            env.run(time_ns + 1)
        if not has_host:  # what the link delivers as it returns must wait for the port to follow
            return []
        if self._delivered and time_ns >= self._layout_due_ns:
            self._delivered.append(layout_frame(self.layout))
            self._layout_due_ns = time_ns + _LAYOUT_EVERY_NS
        delivered, self._delivered = self._delivered, []
        return [Packet(GATT.notify[0], data) for data in delivered]

    def command(self, packet: Packet) -> list[Packet]:
        """Start on any byte from the host, and reply with the layout frame."""
        self.is_streaming |= bool(packet.data)
        return [Packet(GATT.notify[0], layout_frame(self.layout))] if packet.data else []

    def sample(self, codes: Codes) -> list[Packet]:
        """Return nothing, because the simulation reads the recording itself."""
        return []

    def hang_up(self) -> None:
        """Stop streaming."""
        self.is_streaming = False

    def _start(self, design: Design) -> Headset:
        """Start a new headset, and a process that keeps the bytes that it delivers."""
        headset, self._delivered = design.new_headset(simpy.Environment()), []

        def keep_deliveries() -> ProcessGenerator:
            while True:
                if (delivery := (yield headset.delivered)).data.size:
                    self._delivered.append(delivery.data.tobytes())

        headset.env.process(keep_deliveries())
        headset.env.process(headset.run())
        return headset


def _layout(sampler: Sampler) -> SignalLayout:
    return SignalLayout(
        channels=sampler.channels,
        rate_hz=sampler.clock.rate_hz,
        bits=sampler.bits,
        step_uv=sampler.step_uv,
        zero_uv=tuple(sampler.zero_uv.tolist()),
    )
