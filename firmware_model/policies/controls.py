"""What a firmware policy can see of its headset, and what it can change.

A policy is a SimPy generator, `def policy(env, headset)`, whose `headset` is a `HeadsetControls`.
That shows only what real firmware could know: not the radio channel, the receiver or the future.
"""

import functools
import math
from collections.abc import Callable
from numbers import Real

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE, rate_code
from eegtwin.firmware_model.acquisition.rate_table import channel_index
from eegtwin.firmware_model.bci.framer import DecisionFramer
from eegtwin.firmware_model.frames.custom_framer import CustomFramer
from eegtwin.firmware_model.frames.framer import SampleFramer
from eegtwin.firmware_model.frames.segment_framer import SegmentFramer
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.policies.thinning import BufferThinner
from eegtwin.radio.ble.parameters import CONNECTION_INTERVALS_MS, nearest_allowed, negotiate
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import NEVER_NS, SECOND_NS

Policy = Callable[[simpy.Environment, "HeadsetControls"], ProcessGenerator]
_FramerWithLevels = SampleFramer | SegmentFramer | DecisionFramer


class HeadsetControls:
    """What your firmware policy can read and change: its `headset` argument.

    eegtwin creates this object, and calls your policy with it. It shows only what real firmware
    could know. A change that is not possible raises `InputError`.
    """

    def __init__(
        self,
        headset: Headset,
        radio: RadioSettings,
        rates: Integers,
        other_channels: tuple[str, ...] = (),
    ) -> None:
        # `radio` is what the firmware asks the central for, and `rates` are the decimation rates at
        # the start. On one of two nodes, `other_channels` are the EEG channels of the other node.
        self._headset, self._radio, self._rates = headset, radio, rates.copy()
        self._record, self._is_pacing = headset.policy_record, False
        self._other_channels = other_channels

    def wait_s(self, seconds: float) -> simpy.Event:
        """Return an event to yield, which makes the policy sleep for this many seconds."""
        _check_number("wait_s", "a time in seconds", seconds, math.inf)
        headset, delay_ns = self._headset, round(min(seconds * SECOND_NS, NEVER_NS))
        is_after_end = headset.now_ns + delay_ns >= headset.duration_ns
        return headset.env.event() if is_after_end else headset.env.timeout(delay_ns)

    @property
    def connected(self) -> simpy.Event:
        """An event to yield, which makes the policy sleep until the link next comes up."""
        self._stop_coding_ahead()
        return self._headset.connected

    @property
    def dropped(self) -> simpy.Event:
        """An event to yield, which makes the policy sleep until the link next goes down.

        The firmware learns of an outage only when the supervision timeout has passed.
        """
        self._stop_coding_ahead()
        return self._headset.dropped

    @property
    def is_connected(self) -> bool:
        """Whether the link is up."""
        return bool(self._headset.radio.link.up)

    @property
    def time_s(self) -> float:
        """How long the headset has recorded, in seconds."""
        return self._headset.sampled_s

    @property
    def battery_fraction(self) -> float:
        """The fraction of the battery that is left, from 1 down to 0."""
        self._record.has_read_battery = True
        return self._headset.gauge.fraction

    @property
    def buffer_fraction(self) -> float:
        """How full the buffer is, from 0 to 1."""
        buffer = self._headset.buffer
        return float(buffer.used_bytes / max(buffer.capacity_bytes, 1))

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the EEG channels."""
        return self._headset.sampler.channels

    def set_load(self, name: str, on: bool) -> None:
        """Switch the load of a `[loads.NAME]` table on or off. Every load starts on."""
        loads = {load.name: load for load in self._headset.ledger.board.loads}
        if name not in loads:
            has = f"The scenario has {', '.join(loads)}." if loads else "The scenario has none."
            raise InputError(f"there is no load {name!r}. {has} Add a table [loads.{name}].")
        if on not in (True, False):
            raise InputError(f"set_load takes True or False, not {on!r}")
        self._headset.switch_load(loads[name], is_on=bool(on))

    def set_rate(self, channel: str | int, fraction: float) -> None:
        """Send only this fraction of an EEG channel's samples, starting with the next frame.

        `channel` is a name, or an index into `channels`. A fraction of 0 powers the channel off.
        """
        headset, framer = self._headset, self._headset.framer
        _check_number("set_rate", "a fraction from 0 to 1", fraction, 1)
        known = self.channels + self._other_channels * isinstance(channel, str)
        index, rate = channel_index(repr(channel), channel, known), rate_code(fraction)
        if index >= len(self.channels):  # both nodes run the same policy
            return
        if not isinstance(framer, SampleFramer | SegmentFramer | CustomFramer):
            raise InputError(
                "set_rate works only with eegtwin's own frames of samples. It cannot be used "
                "with packet.format, the EPOC's reports or bci.model."
            )
        if headset.state.monitor.enabled:
            raise InputError(
                "set_rate needs link_aware.enabled = false, because link-aware firmware sets the "
                "rates too"
            )
        if rate % FULL_RATE and not isinstance(framer, SampleFramer):
            raise InputError(
                "this codec.kind cannot code a decimated channel, so set_rate takes 0 or 1, not "
                f"{fraction:g}. To decimate, set codec.kind = lossless."
            )
        if rate != self._rates[index]:
            self._rates[index] = rate
            headset.discard_prepared_frames(headset.next_frame_row)
            framer.set_rates(self._rates)
            self._until_next_frame().callbacks.append(self._power_channels)

    def set_interval_ms(self, ms: float) -> None:
        """Ask the central (the phone or PC) for another BLE connection interval.

        The central may grant a different one. The change takes eight connection events, or more if
        packets are lost. If the link is down, the request applies to the next connection.
        """
        _check_number("set_interval_ms", "a time in ms", ms, math.inf)
        if self._radio.kind != "ble":
            raise InputError(f"set_interval_ms needs radio.kind = ble, not {self._radio.kind}")
        if not math.isclose(ms, allowed_ms := nearest_allowed(ms, *CONNECTION_INTERVALS_MS)):
            raise InputError(
                f"set_interval_ms takes 7.5 to 4000 in steps of 1.25, as BLE does, and not {ms:g}. "
                f"The nearest is {allowed_ms:g}."
            )
        granted, notes = negotiate(self._radio.model_copy(update={"interval_ms": float(ms)}))
        self._headset.request_connection(granted)
        if notes:
            self._record.notes.setdefault("central", f"The policy asked for {ms:g} ms. {notes[0]}")

    # Link-aware firmware and a BCI model come with levels, each cheaper than the one before.

    @property
    def levels(self) -> int:
        """How many quality levels there are. Each level costs less than the one before.

        Link-aware firmware has a level for each of its steps, and a `bci.model` has levels for its
        classifiers. Any other design has one level.
        """
        framer = self._headset.framer
        return framer.levels if isinstance(framer, _FramerWithLevels) else 1

    @property
    def level(self) -> int:
        """The quality level in use. A run starts at 0, which is the best quality."""
        framer = self._headset.framer
        return framer.level if isinstance(framer, _FramerWithLevels) else 0

    def set_level(self, level: int) -> None:
        """Change the quality level at once, including for the frame that is being filled."""
        if level not in range(self.levels):
            raise InputError(
                f"set_level takes 0 to {self.levels - 1} in this design, not {level!r}"
            )
        if level != self.level:
            planned = self._record.planned_level if self._headset.buffer.used_bytes else 0
            self._record.planned_level = max(planned, int(level))
            self._switch(int(level))

    @property
    def link_changed(self) -> simpy.Event:
        """An event to yield, which fires when `link_is_bad` changes or the buffer needs room.

        It needs `link_aware.enabled`.
        """
        return self._headset.level_crossed

    @property
    def link_is_bad(self) -> bool:
        """Whether the link is down, retries often or has a backlog.

        It needs `link_aware.enabled`.
        """
        return bool(self._headset.state.monitor.degraded)

    @property
    def buffer_needs_room(self) -> bool:
        """Whether the buffer is nearly full. It needs `link_aware.enabled`."""
        return bool(self._headset.state.monitor.needs_room)

    def thin_buffer(self, share_to_free: float) -> None:
        """Free this fraction of the buffer, by coding its frames again at a lower quality.

        It needs `link_aware.enabled`.
        """
        _check_number("thin_buffer", "a fraction from 0 to 1", share_to_free, 1)
        if not self._headset.state.monitor.enabled:
            raise InputError("thin_buffer needs link_aware.enabled = true")
        self._switch(self._thinner.make_room(share_to_free))

    @functools.cached_property
    def _thinner(self) -> BufferThinner:
        return BufferThinner(self._headset)

    def _switch(self, level: int) -> None:
        headset, framer = self._headset, self._headset.framer
        if level != self.level and isinstance(framer, _FramerWithLevels):
            framer.switch(level)
            headset.discard_prepared_frames()
            headset.power_active_channels()

    def _power_channels(self, _: simpy.Event) -> None:
        self._headset.power_active_channels()
        if not self._headset.framer.active_channels:
            self._record.notes.setdefault(
                "channels",
                f"The policy turned every EEG channel off, first at {self.time_s:g} s. Those "
                "samples count as skipped, not as lost, so the limits on loss, gaps and error do "
                "not check them.",
            )

    def _until_next_frame(self, rows_later: int = 0) -> simpy.Event:
        """Return the event at which the next frame begins, or the one `rows_later` after that."""
        headset = self._headset
        begins_ns = headset.sampler.clock.time_ns(headset.next_frame_row + rows_later)
        return headset.env.timeout(begins_ns - headset.now_ns)

    def _stop_coding_ahead(self) -> None:
        """End a step at each frame, if the encoder is a user's and so cannot code a frame again.

        A step never passes a timer, but the link can wake a policy at any time within one.
        """

        def pace() -> ProcessGenerator:
            yield self._until_next_frame()
            while True:
                yield self._until_next_frame(self._headset.framer.rows_per_frame)

        if isinstance(self._headset.framer, CustomFramer) and not self._is_pacing:
            self._is_pacing = True
            self._headset.env.process(pace())


def _check_number(method: str, what: str, value: object, highest: float) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) <= highest):
        raise InputError(f"{method} takes {what}, not {value!r}")
