"""One headset: its stages and their state. It has no clock of its own and does no I/O."""

from collections.abc import Iterator

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.buffer import NO_FRAME, Buffer, Delivery, FrameStore, store
from eegtwin.firmware_model.frames.framer import Framer, SampleFramer
from eegtwin.firmware_model.policies.link_aware import FIRST_STEP, LinkAwarePolicy
from eegtwin.firmware_model.power.ledger import Ledger, Parts
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.scheduler import SchedulerState, StopReason, run_until
from eegtwin.firmware_model.settings import BufferSettings
from eegtwin.radio.air import ChannelCursor
from eegtwin.radio.radio import new_radio
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.units import SECOND_NS, US_NS
from eegtwin.traces.loss import LossTrace
from eegtwin.traces.meter import Meter


class Headset:
    def __init__(
        self,
        *,
        sampler: SampleSource,
        framer: Framer,
        link_aware: bool,
        has_knob: bool,
        parts: Parts,
        buffer: BufferSettings,
        radio: RadioSettings,
        channel: ChannelSettings,
        loss: Iterator[LossTrace],
        seed: int,
        duration_ns: int,
        meter: Meter,
    ) -> None:
        self.sampler = sampler
        self._framer = framer
        self._last_row = sampler.clock.rows_before(duration_ns)
        self._prepared_rows = 0
        self._channel = ChannelCursor(loss)
        chip, memory = radio_chip(parts.chip, radio), parts.memory
        in_reach = bool(self._channel.piece.connected[0])
        self.radio, self._paths = new_radio(radio, channel, chip, seed, in_reach=in_reach)
        self.buffer = Buffer.new(
            capacity_bytes=int(buffer.size_kib * 1024),
            drops_oldest=buffer.drop == "oldest",
            write_ns_per_byte=memory["write_us_per_byte"] * US_NS,
            write_w=memory["write_ma"] * 1e-3 * radio.supply_v,
            read_ns_per_byte=memory["read_us_per_byte"] * US_NS,
            read_w=memory["read_ma"] * 1e-3 * radio.supply_v,
            on_air=NO_FRAME,
        )
        self._store = FrameStore(self.buffer)
        self.ledger = Ledger(
            parts,
            supply_v=radio.supply_v,
            active_channels=framer.active_channels,
            buffer_kib=buffer.size_kib,
            has_knob=has_knob,
            meter=meter,
        )
        self.node = SchedulerState.new(
            sampling_ends_ns=duration_ns,
            cpu_w=chip.cpu_w,
            cycle_ns=US_NS / parts.chip["clock_mhz"],
        )
        self._copy_ledger()
        self._policy = None
        if link_aware and isinstance(framer, SampleFramer):
            self._policy = LinkAwarePolicy(framer, self._store, self.node, self.buffer, meter)

    @property
    def now_ns(self) -> int:
        return int(self.node.now_ns)

    @property
    def sampled_ns(self) -> int:
        return min(self.now_ns, int(self.node.sampling_ends_ns))

    @property
    def acquired_rows(self) -> int:
        # The battery can die on the very instant that ends a frame.
        return max(self.sampler.clock.rows_before(self.sampled_ns), int(self.node.framed_rows))

    @property
    def lost_samples(self) -> int:
        """A lost frame loses all its time, however few of the samples it still held."""
        lost_rows = self.node.dropped_rows + self.buffer.overflowed_rows
        return int(lost_rows * len(self.sampler.channels))

    @property
    def squeezed_out_samples(self) -> int:
        """What a full buffer has left out of the frames that it still holds.

        That trade pays only if they arrive, so these samples are lost if the run ends first.
        """
        if not self._policy:
            return 0
        held = self._store.held
        thin = held[held["level"] > FIRST_STEP]
        return int(thin["rows"].sum() * len(self.sampler.channels) - thin["samples"].sum())

    def advance(self, until_ns: int) -> tuple[StopReason, Delivery]:
        """Run up to `until_ns`, or less far if something changes; return what was delivered."""
        spans = self._channel.spans_at(self.now_ns, self.radio.air)
        until_ns = min(until_ns, self._channel.piece.end_ns)
        self._prepare_frames(until_ns)
        table, meter = self._store.table, self.ledger.meter
        stop = run_until(
            self.node, self.radio, self.buffer, table, spans, self._paths, meter, until_ns
        )
        return stop, self._store.collect()

    def take_back_frame(self) -> None:
        """After a drop, return the frame on the air to the buffer, to be sent again whole."""
        row = int(self.buffer.on_air)
        if row != NO_FRAME and not self.radio.link.takes_data:
            self.buffer.on_air = NO_FRAME
            self.radio.link.message_bytes = 0
            store(self.buffer, self._store.table, row, self.now_ns, self.ledger.meter)

    def react(self) -> None:
        """Let the firmware's policy act on the level that was crossed."""
        if self._policy and self._policy.react():
            self._discard_coming()

    def reconfigure(self) -> None:
        """Follow a change to the framer, whose channels may differ from the next frame on."""
        self._discard_coming()
        self.ledger.switch_channels(self._framer.active_channels, self.sampled_ns / SECOND_NS)
        self._copy_ledger()

    def undelivered_samples(self) -> dict[str, int]:
        node, channels = self.node, len(self.sampler.channels)
        unframed = (self.acquired_rows - node.framed_rows) * channels
        in_lost_frames = node.dropped_samples + self.buffer.overflowed_samples
        in_other_frames = node.framed_samples - node.thinned_samples - in_lost_frames
        lost = self.lost_samples + self.squeezed_out_samples
        return {
            "skipped": int(node.framed_rows * channels - lost - in_other_frames),
            "lost": lost,
            "pending": int(self._store.held["samples"].sum() + unframed),
        }

    def energy_j(self) -> dict[str, float]:
        return self.ledger.parts_j(self.sampled_ns / SECOND_NS)

    def _copy_ledger(self) -> None:
        """The kernel counts on the parts' side of the converter."""
        ledger = self.ledger
        self.node.steady_w = ledger.steady_w * ledger.efficiency
        self.node.budget_j = ledger.battery_j * ledger.efficiency - ledger.earlier_j

    def _discard_coming(self) -> None:
        self._store.discard_coming()
        self._prepared_rows = int(self.node.framed_rows)

    def _prepare_frames(self, until_ns: int) -> None:
        rows = self._framer.rows_per_frame
        due_rows = -(-self.sampler.clock.rows_before(until_ns) // rows) * rows
        stop_row = min(due_rows, self._last_row)
        if stop_row > self._prepared_rows:
            self._store.append(self._framer.make(self._prepared_rows, stop_row, self._last_row))
            self._prepared_rows = stop_row
