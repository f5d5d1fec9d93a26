"""The headset as a SimPy process, with the events that other processes wait for.

SimPy advances the clock. Between two events, the kernel in `scheduler.py` queues frames and sends
packets in bulk. One such call is a step. Its length changes no result.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.buffer import NO_FRAME, Buffer, FrameStore, store
from eegtwin.firmware_model.cpu import Cpu, done_ns
from eegtwin.firmware_model.frames.framer import Framer, SampleFramer, sampling_cycles
from eegtwin.firmware_model.gauge import FuelGauge
from eegtwin.firmware_model.power.discharge import Discharge
from eegtwin.firmware_model.power.ledger import Ledger
from eegtwin.firmware_model.power.loads import Load
from eegtwin.firmware_model.scheduler import SchedulerState, StopReason, run_until
from eegtwin.firmware_model.settings import BufferSettings
from eegtwin.radio.air import ChannelCursor
from eegtwin.radio.ble.config import ble_config
from eegtwin.radio.ble.update import request_update
from eegtwin.radio.radio import new_radio
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.units import MS_NS, NEVER_NS, SECOND_NS, US_NS
from eegtwin.traces.loss import LossTrace

Event = TypeVar("Event", bound=simpy.Event)

FIRST_STEP_DOWN = 1  # the level for a bad link. Higher ones are for a full buffer or the battery.
_SAMPLES_PER_STEP = 1 << 20  # fewer cost more time in Python, and more miss the CPU's cache


@dataclass(slots=True)
class PolicyRecord:
    """What the result says of a policy's doings. `notes` has one warning for each subject."""

    has_read_battery: bool = False
    planned_level: int = 0  # the highest that was asked for, since the buffer was last empty
    notes: dict[str, str] = field(default_factory=dict)


class LinkEvent(simpy.Event):
    """The link coming up or going down. It is easily mistaken for the link's state."""

    def __bool__(self) -> bool:
        raise TypeError(
            "this is an event to yield, not a condition; to test whether the link is up, read "
            "headset.is_connected"
        )


class Headset:
    """A sampler, a framer, a buffer and a radio on one battery. `run` is its SimPy process.

    Any process can wait for these events, as in `yield headset.dropped`. All but the last two are
    replaced by a new event when they fire, so they can be waited for again.

    - `delivered`: a step has ended. The value is a `Delivery` of its bytes, which may be empty.
    - `connected`, `dropped`: the link has come up, or gone down.
    - `level_crossed`: the `LinkMonitor` is enabled, and has seen the link or the buffer change.
    - `power_changed`: a steady load has been switched.
    - `battery_empty`: the battery has run out.
    - `finished`: the run is over, for any reason.

    A step also ends when another process's timer is due, so that the process sees the headset as
    it is at that moment. Headsets that share an environment must be `decoupled` instead, or each
    would wait for the other. A decoupled headset keeps its own clock: `run` catches up to a given
    time while the environment's clock stands still.

    `loss` gives the radio channel's reach and packet loss over time, as one `LossTrace` after
    another. `channel` has its fixed settings: path loss and Wi-Fi. `step_ns` is the longest step.
    """

    def __init__(
        self,
        env: simpy.Environment,
        *,
        sampler: SampleSource,
        framer: Framer,
        ledger: Ledger,
        buffer: BufferSettings,
        channel: ChannelSettings,
        loss: Iterator[LossTrace],
        seed: int,
        duration_ns: int,
        step_ns: int | None = None,
    ) -> None:
        self.env, self.sampler, self.framer, self.ledger = env, sampler, framer, ledger
        self.duration_ns, self.decoupled = duration_ns, False
        self.delivered, self.connected, self.dropped = env.event(), LinkEvent(env), LinkEvent(env)
        self.level_crossed, self.power_changed = env.event(), env.event()
        self.battery_empty, self.finished = env.event(), env.event()

        board, radio = ledger.board, ledger.board.radio
        self._channel = ChannelCursor(loss)
        in_reach = bool(self._channel.piece.connected[0])
        self.radio, self._propagation = new_radio(
            radio, channel, board.chip, seed, in_reach=in_reach
        )
        self.buffer = Buffer.of(buffer, board.parts.memory, radio.supply_v)
        if self.radio.is_log:
            self._log_to_memory()
        self.frames = FrameStore(self.buffer)
        cpu = Cpu.new(
            power_w=board.chip.cpu_w,
            cycle_ns=US_NS / board.parts.chip["clock_mhz"],
            row_ns=sampler.clock.period_ns,
            row_cycles=sampling_cycles(board.parts.cycles, framer.active_channels),
            frame_ns=round(framer.rows_per_frame * sampler.clock.period_ns),
            sampling_ends_ns=duration_ns,
        )
        self.state = SchedulerState.new(
            sampling_ends_ns=duration_ns, sensor_bytes_per_s=board.sensor_bytes_per_s, cpu=cpu
        )
        self.gauge, self.policy_record = FuelGauge(ledger, self.state), PolicyRecord()
        self.granted_radio, self._powered_channels = radio, framer.active_channels

        samples_per_s = len(sampler.channels) * sampler.clock.rate_hz
        self._step_ns = step_ns or _SAMPLES_PER_STEP * SECOND_NS // samples_per_s
        self._flush_ns = _flush_ns(radio)
        self._total_rows, self._prepared_rows = sampler.clock.rows_before(duration_ns), 0
        self._up_since_ns = 0 if self.radio.link.up else NEVER_NS
        self._earlier_up_ns = self.drops = 0
        self._is_at_link_event = False

    def _log_to_memory(self) -> None:
        """Make the memory the log. Frames that wait for it then do so in half of the chip's RAM."""
        board, buffer, log = self.ledger.board, self.buffer, self.radio.log
        log.capacity_bytes = int(board.stored_kib * 1024)
        log.write_ns_per_byte, log.write_w = buffer.write_ns_per_byte, buffer.write_w
        buffer.capacity_bytes = int(board.parts.chip["ram_kib"] * 1024 / 2)
        buffer.write_ns_per_byte = buffer.read_ns_per_byte = 0

    def run(self, until_ns: int = NEVER_NS) -> ProcessGenerator:
        """Run to the end, or pause at `until_ns` on the headset's own clock."""
        while not self.finished.triggered and self.now_ns < until_ns:
            reason = yield from self._step(min(until_ns, self._next_end_ns))
            can_send = self.radio.link.takes_data and self.now_ns < self._next_end_ns
            sending_ended = reason == StopReason.SENDING_ENDED or not can_send
            is_coded = (
                self.now_ns >= self.duration_ns and self.state.framed_rows == self._total_rows
            )
            if self.battery_empty.triggered or (is_coded and sending_ended):
                self.finished.succeed()

    @property
    def _next_end_ns(self) -> int:
        """The end of sampling; then of the coding of each frame that is left; then of sending."""
        if self.now_ns < self.duration_ns:
            return self.duration_ns
        if self.state.framed_rows < self._total_rows:
            self._prepare_frames(self.now_ns)
            coded_ns = done_ns(self.state.cpu, self.frames.table, self.buffer.next_frame)
            return max(coded_ns, self.now_ns) + 1
        return max(self.duration_ns, int(self.state.cpu.free_ns)) + self._flush_ns

    def _step(self, stop_ns: int) -> ProcessGenerator:
        """Run the kernel to `stop_ns` or to the first change of state, and return why it ended."""
        env = self.env
        if not self.decoupled:
            while env.peek() == env.now:  # whatever else is due at this moment goes first
                yield env.timeout(0)
            stop_ns = int(min(stop_ns, env.peek()))
        spans = self._channel.spans_at(self.now_ns, self.radio.air)
        stop_ns = min(stop_ns, self.now_ns + self._step_ns, self._channel.piece.end_ns)
        self._prepare_frames(stop_ns)
        table, meter = self.frames.table, self.ledger.meter
        reason = run_until(
            self.state, self.radio, self.buffer, table, spans, self._propagation, meter, stop_ns
        )
        # A frame that begins at the very moment of a link's event has begun before it.
        self._is_at_link_event = reason in (StopReason.CONNECTED, StopReason.DROPPED)
        yield env.timeout(0 if self.decoupled else self.now_ns - env.now)
        self.delivered = _fire_and_renew(self.delivered, self.frames.collect_delivered())
        self._fire_stop_event(reason)
        yield env.timeout(0)  # the processes that waited for the event react before the next step
        return reason

    def _prepare_frames(self, until_ns: int) -> None:
        """Encode every frame that begins before `until_ns`. Each waits for its own `ready_ns`."""
        rows = self.framer.rows_per_frame
        due_rows = -(-self.sampler.clock.rows_before(until_ns) // rows) * rows
        stop_row = min(due_rows, self._total_rows)
        if stop_row > self._prepared_rows:
            self.frames.append(self.framer.make(self._prepared_rows, stop_row, self._total_rows))
            self._prepared_rows = stop_row

    def _fire_stop_event(self, reason: StopReason) -> None:
        """Fire the event that belongs to the change which stopped the kernel, if there was one."""
        if reason == StopReason.CONNECTED:
            self._up_since_ns = self.now_ns
            self.connected = _fire_and_renew(self.connected)
        elif reason == StopReason.DROPPED:
            self._earlier_up_ns, self._up_since_ns = self.connected_ns, NEVER_NS
            self.drops += 0 < self.now_ns < self.duration_ns
            self._requeue_frame_on_air()
            self.dropped = _fire_and_renew(self.dropped)
        elif reason == StopReason.LEVEL_CROSSED:
            self.level_crossed = _fire_and_renew(self.level_crossed)
        elif reason == StopReason.BUDGET_SPENT and not self.gauge.renew_budget():
            self.battery_empty.succeed()

    def _requeue_frame_on_air(self) -> None:
        """After the link drops, put the frame on the air back in the buffer, to be sent whole."""
        index = int(self.buffer.on_air)
        if index != NO_FRAME and not self.radio.link.takes_data:
            self.buffer.on_air = NO_FRAME
            self.radio.link.message_bytes = 0
            store(self.buffer, self.frames.table, index, self.now_ns, self.ledger.meter)

    def discard_prepared_frames(self, from_row: int = 0) -> None:
        """Forget the frames that were coded ahead of time, from this row on.

        Call it on changing the framer.
        """
        from_row = max(from_row, int(self.state.framed_rows))
        self.frames.discard_not_ready(from_row)
        self._prepared_rows = min(self._prepared_rows, from_row)

    def switch_load(self, load: Load, *, is_on: bool) -> None:
        """Turn one of the board's loads on or off, and with it any data that it makes."""
        if is_on != self.ledger.switches[load.name].is_on:
            self.ledger.switch_load(load, self.sampled_s)
            more_bytes_per_s = load.bytes_per_s if is_on else -load.bytes_per_s
            self.state.sensor_bytes_per_s += more_bytes_per_s
            self.state.sensor_bytes_offset -= more_bytes_per_s * self.sampled_s
            self._follow_steady_draws()

    def power_active_channels(self) -> None:
        """Power the front end for the EEG channels that the framer has on, from now on."""
        board, channels = self.ledger.board, self.framer.active_channels
        if channels != self._powered_channels:
            self._powered_channels = channels
            self.state.cpu.row_cycles = sampling_cycles(board.parts.cycles, channels)
            draws = board.front_end_draws(board.front_end.power_w(channels))
            self.ledger.set_draws("front_end", draws, self.sampled_s)
            self._follow_steady_draws()

    def _follow_steady_draws(self) -> None:
        self.gauge.follow_steady_draws()
        self.power_changed = _fire_and_renew(self.power_changed)

    def request_connection(self, granted: RadioSettings) -> None:
        """Start an update to these BLE connection parameters, unless they were asked for last."""
        if granted != self.granted_radio:
            self.granted_radio = granted
            self._flush_ns = max(self._flush_ns, _flush_ns(granted))
            config = ble_config(granted, self.ledger.board.chip, seed=0, has_wifi=False)
            request_update(self.radio.ble, config)

    def charge(self, name: str, energy_j: float) -> None:
        """Take `energy_j` from the main rail at once for the load `name`, which may be new."""
        self.ledger.charge(name, energy_j)
        self.state.drain_budget -= self.state.drain_per_j * energy_j

    @property
    def next_frame_row(self) -> int:
        """The first row of the next frame that has not begun."""
        sampled_rows = self.sampler.clock.rows_before(self.now_ns + self._is_at_link_event)
        begun_rows = max(sampled_rows, int(self.state.framed_rows))
        return -(-begun_rows // self.framer.rows_per_frame) * self.framer.rows_per_frame

    @property
    def now_ns(self) -> int:
        """The time for which the headset has run."""
        return int(self.state.now_ns)

    @property
    def sampled_ns(self) -> int:
        """The time for which it has sampled. Unlike `now_ns`, it stops at `duration_ns`."""
        return min(self.now_ns, self.duration_ns)

    @property
    def sampled_s(self) -> float:
        """`sampled_ns` in seconds."""
        return self.sampled_ns / SECOND_NS

    @property
    def connected_ns(self) -> int:
        """How much of `sampled_ns` the link was up."""
        return self._earlier_up_ns + max(self.sampled_ns - self._up_since_ns, 0)

    @property
    def cpu_load(self) -> float:
        """The CPU time that the data path needed, over the time that it had."""
        return float(self.state.cpu.cycles * self.state.cpu.cycle_ns / max(self.sampled_ns, 1))

    @property
    def acquired_rows(self) -> int:
        """The rows taken so far. A row is one sample of each EEG channel."""
        # A frame that is queued at exactly this time includes a row that `rows_before` leaves out.
        return max(self.sampler.clock.rows_before(self.sampled_ns), int(self.state.framed_rows))

    @property
    def lost_samples(self) -> int:
        """The samples in all the rows of lost frames, including those that decimation skipped."""
        lost_rows = self.state.failed_rows + self.buffer.overflowed_rows
        return int(lost_rows * len(self.sampler.channels))

    @property
    def thinned_pending_samples(self) -> int:
        """The samples that link-aware firmware took out of frames that are still in the buffer.

        Samples that are taken out to make room count as skipped only if their frames arrive. If the
        run ends first, they count as lost. A lossy codec keeps every sample at every level.
        """
        if not (self.state.monitor.enabled and isinstance(self.framer, SampleFramer)):
            return 0
        held = self.frames.held
        thinned = held[held["level"] > max(self.policy_record.planned_level, FIRST_STEP_DOWN)]
        return int(thinned["rows"].sum() * len(self.sampler.channels) - thinned["samples"].sum())

    def undelivered_samples(self) -> dict[str, int]:
        """Count the samples that were `skipped` on purpose, were `lost`, or are `pending`."""
        state, channels = self.state, len(self.sampler.channels)
        unframed = (self.acquired_rows - state.framed_rows) * channels
        in_lost_frames = state.failed_samples + self.buffer.overflowed_samples
        in_other_frames = state.framed_samples - state.thinned_samples - in_lost_frames
        lost = self.lost_samples + self.thinned_pending_samples
        return {
            "skipped": int(state.framed_rows * channels - lost - in_other_frames),
            "lost": lost,
            "pending": int(self.frames.held["samples"].sum() + unframed),
        }

    def discharge(self) -> Discharge:
        """Return the battery's whole discharge, at the mean loads so far."""
        return self.ledger.discharge(self.sampled_s)


def _flush_ns(radio: RadioSettings) -> int:
    """Return how long a link that is up gets to send the last frame, after sampling has ended."""
    return SECOND_NS + 2 * round(radio.interval_ms * MS_NS)


def _fire_and_renew(event: Event, value: object = None) -> Event:
    """Wake the processes that wait for `event`, and return the event that takes its place."""
    event.succeed(value)
    return type(event)(event.env)
