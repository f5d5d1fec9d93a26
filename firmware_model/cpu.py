"""The CPU, whose work takes time.

An interrupt reads each row as it is sampled. The time that this leaves goes to coding frames, one
after another. Rows are double-buffered: while one frame is coded, the next can fill and wait. A
frame that still waits when the one after it is full has been overwritten, and its samples are lost.
"""

from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.meter import Meter, Phase, spend

_LEAST_SPARE = 1e-3  # the share of time that is left for coding, however fast the rows come


class Cpu(Record):
    """The CPU's speed and power, the work that it has been asked for, and when it is free."""

    power_w: float
    cycle_ns: float
    row_ns: float  # from one row to the next
    row_cycles: float  # of the interrupt that reads a row
    frame_ns: int  # the time in which a frame fills
    sampling_ends_ns: int  # nothing is overwritten after that

    free_ns: int  # when it finished coding the latest frame
    cycles: float  # that the data path needed, including those of frames that were overwritten
    overwritten_rows: int


@kernel
def is_overwritten(cpu: Cpu, table: FrameTable, index: int) -> bool:
    """Return whether the CPU gets to the next frame, at `index`, too late."""
    next_full_ns = table[index].ready_ns + cpu.frame_ns
    return bool(next_full_ns < min(cpu.free_ns, cpu.sampling_ends_ns))


@kernel
def done_ns(cpu: Cpu, table: FrameTable, index: int) -> int:
    """Return when the CPU is done with the next frame, which is at `index`."""
    frame = table[index]
    if is_overwritten(cpu, table, index):
        return int(cpu.free_ns)
    coding_ns = max(frame.cycles - frame.rows * cpu.row_cycles, 0.0) * cpu.cycle_ns
    spare = max(1.0 - cpu.row_cycles * cpu.cycle_ns / cpu.row_ns, _LEAST_SPARE)
    return int(max(frame.ready_ns, cpu.free_ns) + round(coding_ns / spare))


@kernel
def finish_frame(cpu: Cpu, table: FrameTable, index: int, now_ns: int, meter: Meter) -> bool:
    """Record the work on a frame that is done at `now_ns`. Return whether the frame was made."""
    frame, is_lost = table[index], is_overwritten(cpu, table, index)
    cpu.cycles += frame.cycles
    cpu.overwritten_rows += frame.rows * is_lost
    busy_ns = frame.cycles * cpu.cycle_ns
    if is_lost:  # its rows were still read
        busy_ns = min(busy_ns, frame.rows * min(cpu.row_cycles * cpu.cycle_ns, cpu.row_ns))
    spend(meter, Phase.PROCESSING, max(now_ns - round(busy_ns), 0), round(busy_ns), cpu.power_w)
    cpu.free_ns = now_ns
    return not is_lost


@kernel
def run_in_background(cpu: Cpu, cycles: float, now_ns: int, meter: Meter) -> None:
    """Record work that starts now at a low priority, and so delays no frame."""
    cpu.cycles += cycles
    spend(meter, Phase.PROCESSING, now_ns, round(cycles * cpu.cycle_ns), cpu.power_w)
