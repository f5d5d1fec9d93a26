"""The headset's main loop: frames and radio actions in time order, until something changes."""

from enum import IntEnum

from eegtwin.firmware_model.buffer import (
    NO_FRAME,
    Buffer,
    FrameState,
    discard,
    fetch,
    put_on_air,
    store,
)
from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.firmware_model.policies.link_monitor import LinkMonitor, needs_attention
from eegtwin.radio.air import ChannelSpans
from eegtwin.radio.ble.propagation import Propagation
from eegtwin.radio.link import LinkOutcome
from eegtwin.radio.radio import Radio, is_in_event, offer, step_radio
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.base.units import MS_NS, NEVER_NS
from eegtwin.traces.meter import TOTAL, Meter, Phase, log_is_full, spend


class StopReason(IntEnum):
    """Why the loop handed control back."""

    TIME = 0
    CONNECTED = 1
    DROPPED = 2
    BATTERY_EMPTY = 3
    ALL_SENT = 4
    LOG_FULL = 5
    WATCHED_LEVEL = 6


class SchedulerState(Record):
    now_ns: int
    sampling_ends_ns: int  # the steady load ends with it
    steady_w: float
    budget_j: float  # what the parts can spend before the battery is empty
    cpu_w: float
    cycle_ns: float
    watch: LinkMonitor

    framed_rows: int
    framed_samples: int
    framed_bytes: int
    payload_bits: int
    cycles: float
    thinned_samples: int  # framed, and later taken out of the buffer on purpose
    dropped_rows: int  # of frames that were spoilt, or sent once and lost in the air
    dropped_samples: int  # those that these frames held


@kernel
def run_until(
    node: SchedulerState,
    radio: Radio,
    buffer: Buffer,
    table: FrameTable,
    spans: ChannelSpans,
    paths: Propagation,
    meter: Meter,
    until_ns: int,
) -> StopReason:
    """Do all that is due before `until_ns`. On a tie a frame goes before the radio."""
    link = radio.link
    while True:
        if buffer.on_air == NO_FRAME and link.takes_data and buffer.used_bytes > 0:
            offer(radio, fetch(buffer, table, node.now_ns, meter), node.now_ns)
        frame_ns = table[buffer.coming].ready_ns if buffer.coming < table.size else NEVER_NS
        due_ns = min(frame_ns, link.next_ns, until_ns)
        left_j = node.budget_j - meter.spent_j[TOTAL]
        if node.steady_w * 1e-9 * min(due_ns, node.sampling_ends_ns) >= left_j:
            empty_ns = int(left_j / node.steady_w * 1e9) if left_j > 0 else 0
            node.now_ns = max(node.now_ns, min(empty_ns, due_ns))
            return StopReason.BATTERY_EMPTY
        is_idle = buffer.on_air == NO_FRAME and not is_in_event(radio)
        if is_idle and node.now_ns >= node.sampling_ends_ns:
            return StopReason.ALL_SENT
        if log_is_full(meter):
            return StopReason.LOG_FULL
        node.now_ns = due_ns
        if due_ns == until_ns:
            return StopReason.TIME
        if due_ns == frame_ns:
            _finish_frame(node, radio, buffer, table, meter)
            if node.watch.enabled and needs_attention(node.watch, link, buffer, table):
                return StopReason.WATCHED_LEVEL
            continue
        outcome = step_radio(radio, spans, paths, meter)
        if outcome == LinkOutcome.CONNECTED:
            return StopReason.CONNECTED
        if outcome == LinkOutcome.DROPPED:
            return StopReason.DROPPED
        if outcome != LinkOutcome.NOTHING:
            frame = table[buffer.on_air]
            frame.state = (
                FrameState.DELIVERED if outcome == LinkOutcome.DELIVERED else FrameState.LOST
            )
            frame.settled_ns = due_ns
            node.dropped_rows += frame.rows * (outcome == LinkOutcome.LOST)
            node.dropped_samples += frame.samples * (outcome == LinkOutcome.LOST)
            buffer.on_air = NO_FRAME


@kernel
def _finish_frame(
    node: SchedulerState, radio: Radio, buffer: Buffer, table: FrameTable, meter: Meter
) -> None:
    row = buffer.coming
    frame = table[row]
    buffer.coming += 1
    node.framed_rows += frame.rows
    node.framed_samples += frame.samples
    node.framed_bytes += frame.length
    node.payload_bits += frame.payload_bits
    charge_cpu(node, meter, frame.cycles)
    if frame.classifier_j:  # a circuit of its own, drawn as a millisecond's work
        spend(meter, Phase.PROCESSING, node.now_ns, MS_NS, frame.classifier_j * 1e3)
    if frame.is_invalid:
        node.dropped_rows += frame.rows
        node.dropped_samples += frame.samples
        discard(buffer, table, row)
    elif buffer.on_air == NO_FRAME and radio.link.takes_data:
        offer(radio, put_on_air(buffer, table, row), node.now_ns)
    else:
        store(buffer, table, row, node.now_ns, meter)


@kernel
def charge_cpu(node: SchedulerState, meter: Meter, cycles: float) -> None:
    node.cycles += cycles
    spend(meter, Phase.PROCESSING, node.now_ns, round(cycles * node.cycle_ns), node.cpu_w)
