"""Measure the reference firmware on the Cortex-M4: flash, RAM, and the cycles of each stage.

python -m eegtwin.tools.benchmarks.firmware [RECORDING]

The cycles come from the emulator of `eegtwin profile`. QEMU checks its count of instructions.
"""

import functools
import re
import subprocess
import sys
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import (
    FILTER_REACH,
    FULL_RATE,
    design_filter,
    rate_code,
)
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.firmware_model.frames.sample_frame import CodecId
from eegtwin.firmware_model.settings import Method
from eegtwin.host.board.client import Board, BoardError
from eegtwin.host.board.process import running_board
from eegtwin.host.board.protocol import STAGES, BoardConfig, BoardCounters
from eegtwin.host.board.wires import open_wire
from eegtwin.tools.commands.profile.command import profile
from eegtwin.tools.report.document import printable
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.builds import need_program
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.kernels import Codes

CHANNELS = 14
RATE_HZ = 128
BITS = 14
CORE_HZ = 64_000_000

_SECONDS = 10
_BUFFER_BYTES = 128 * 1024


class Footprint(NamedTuple):
    """The flash and RAM that a firmware image needs. `stack_room_bytes` is the stack reserved."""

    flash_bytes: int
    static_bytes: int
    worst_stack_bytes: int
    stack_room_bytes: int
    buffer_bytes: int  # includes the frame being sent and the one being made


class Case(NamedTuple):
    """One configuration of the firmware to measure: codec, decimation and frame length."""

    codec: CodecId
    method: Method = "even"
    rate: float = 1.0
    frame_rows: int = RATE_HZ


RAW, LOSSLESS = Case(CodecId.RAW), Case(CodecId.LOSSLESS)
EVEN = Case(CodecId.LOSSLESS, "even", 0.5)
RANDOM = Case(CodecId.LOSSLESS, "random", 0.5)
FILTERED = Case(CodecId.LOSSLESS, "filtered", 0.5)
SHORT = Case(CodecId.LOSSLESS, frame_rows=RATE_HZ // 4)
CASES = RAW, LOSSLESS, EVEN, RANDOM, FILTERED, SHORT


Counts = dict[Case, BoardCounters]


def footprint(image: Path) -> Footprint:
    """Read the section sizes of an ELF file, and bound its stack."""
    rows = re.findall(r"^(\.\w+) +(\d+)", _binutil("size", "-A", image), re.MULTILINE)
    sizes = {name: int(size) for name, size in rows}
    stack_bytes = worst_stack_bytes(_binutil("objdump", "-d", "--no-show-raw-insn", image))
    return Footprint(sizes[".text"], sizes[".bss"], stack_bytes, sizes[".stack"], sizes[".buffer"])


def worst_stack_bytes(listing: str) -> int:
    """Return an upper bound on the stack, from objdump's listing of the machine code.

    The code must have no recursion and no call through a pointer. Every push in a function counts,
    and so does the caller's frame at a tail call.
    """
    functions = dict(re.findall(r"^\w+ <(\S+)>:\n(.*?)(?:\n\n|\Z)", listing, re.M | re.S))

    @functools.cache
    def depth_bytes(name: str) -> int:
        code = functions[name]
        pushes = re.findall(r"\t(?:push\S*\t|stmdb\tsp!, )\{(.*)\}", code)
        drops = re.findall(r"\tsub\S*\tsp, (?:sp, )?#(\d+)|\[sp, #-(\d+)\]!", code)
        callees = set(re.findall(r"\tc?b\S*\t.*<([^+>]+)>", code)) - {name}
        return (
            sum(4 * len(registers.split(",")) for registers in pushes)
            + sum(int(subtracted or stored) for subtracted, stored in drops)
            + max(map(depth_bytes, callees), default=0)
        )

    return depth_bytes("reset")


def count(board: Board, case: Case, codes: Codes) -> BoardCounters:
    """Run `codes` through the board in this configuration, and return its counters.

    The link is down at first, so that each frame goes into the buffer and out again.
    """
    all_channels = np.ones(len(codes), np.bool_)
    rate_table = RateTable(
        np.full((1, len(codes)), rate_code(case.rate)),
        all_channels & (case.method == "random"),
        all_channels & (case.method == "filtered"),
    )
    board.configure(
        BoardConfig(case.frame_rows, BITS, case.codec, 1, _BUFFER_BYTES, True, rate_table)
    )
    board.set_link(False)
    board.inject(codes, is_last=True)
    board.set_link(True)
    while board.grant(_BUFFER_BYTES):
        pass
    return board.counters()


def count_under_qemu(codes: Codes) -> Counts:
    """Return each case's counters, in instructions."""
    with running_board("cortex-m4") as port, open_wire(f"twin:{port}") as wire:
        board = Board(wire, timeout_s=60)
        board.identify()
        return {case: count(board, case, codes) for case in CASES}


def count_in_emulator(codes: Codes, unit: Literal["cycles", "instructions"]) -> Counts:
    """Return each case's counters, whose field `instructions` is in `unit`."""
    need_extra("profile", "unicorn")
    from eegtwin.tools.benchmarks.emulated_board import COUNTS_PER_TICK, EmulatedBoard

    board, counts = Board(EmulatedBoard(build_firmware("cortex-m4"), unit)), {}
    board.identify()
    for case in CASES:
        counters = count(board, case, codes)
        spent = {stage: value // COUNTS_PER_TICK for stage, value in counters.instructions.items()}
        counts[case] = counters._replace(instructions=spent)
    return counts


def codec_figures(scenario: Scenario) -> dict[str, float]:
    """Return the codecs' figures of the part `cortex-m4`, from `eegtwin profile`."""

    def profile_case(case: Case) -> tuple[float, float]:
        """Return the cycles a sample, and the frames a sample."""
        frame_ms = 1000 * case.frame_rows / RATE_HZ
        settings = {"codec.kind": case.codec.name.lower(), "codec.frame_ms": frame_ms}
        result = profile(load_scenario(scenario, settings))
        return result.cycles_per_sample, 1 / (case.frame_rows * result.details.channels)

    (long_cycles, long_frames), (short_cycles, short_frames) = map(profile_case, (LOSSLESS, SHORT))
    per_frame = (short_cycles - long_cycles) / (short_frames - long_frames)
    return {
        "raw_per_sample": profile_case(RAW)[0],
        "lossless_per_sample": long_cycles - per_frame * long_frames,
        "lossless_per_frame": per_frame,
    }


def stage_figures(counts: Counts, samples: int) -> dict[str, float]:
    """Return the other fitted figures of the part `cortex-m4`, from the cases' cycles."""

    def spent(case: Case, *stages: str) -> int:
        return sum(counts[case].instructions[stage] for stage in stages)

    def fit_costs(stage: str, units: dict[Case, int]) -> list[float]:
        """Fit a stage's cycles as a cost per byte plus one per frame."""
        amounts = [(amount, counts[case].frames_made) for case, amount in units.items()]
        costs = np.linalg.lstsq(np.array(amounts), [spent(case, stage) for case in units])[0]
        return [float(cost) for cost in costs]

    # All frames were in the buffer at once, so its peak is their bytes.
    frame_bytes = {case: counts[case].peak_bytes for case in (RAW, LOSSLESS, SHORT)}
    per_byte, framing_per_frame = fit_costs("framing", frame_bytes)
    # The memory's part has the cost per byte.
    _, queueing_per_frame = fit_costs("buffer", frame_bytes)
    rate = rate_code(FILTERED.rate)
    reach = design_filter(rate, np.zeros(FILTER_REACH + 1, np.int64))
    taps = (reach + 1) * samples * rate / FULL_RATE
    filtering = spent(FILTERED, "rows", "decimation") - spent(EVEN, "rows", "decimation")
    return {
        "read_per_sample": spent(LOSSLESS, "rows") / samples,
        "random_per_sample": spent(RANDOM, "decimation") / samples,
        "even_per_sample": spent(EVEN, "decimation") / samples,
        "filter_per_tap": filtering / taps,
        "frame_per_byte": per_byte,
        "per_frame": framing_per_frame + queueing_per_frame,
    }


def _binutil(name: str, *arguments: str | Path) -> str:
    tool = need_program(f"arm-none-eabi-{name}", "arm-gcc")
    return subprocess.run([tool, *arguments], capture_output=True, text=True, check=True).stdout


def scenario_and_codes(recording: str | None, duration_s: int) -> tuple[Scenario, Codes]:
    """Return a scenario of the first 14 EEG channels, real or synthetic, and its codes."""
    settings = {"sampler.rate_hz": RATE_HZ, "sampler.bits": BITS, "duration_s": duration_s}
    scenario = load_scenario(None, settings | ({"recording.path": recording} if recording else {}))
    codes = prepare(scenario).sampler.read(0, duration_s * RATE_HZ)[:CHANNELS]
    return load_scenario(scenario, {"sampler.channels": len(codes)}), codes


def _report(scenario: Scenario, codes: Codes) -> None:
    size = footprint(build_firmware("cortex-m4"))
    print(
        f"Flash {size.flash_bytes:,} B. RAM {size.static_bytes + size.worst_stack_bytes:,} B, of "
        f"which the worst stack is {size.worst_stack_bytes} B. The buffer's memory is "
        f"{size.buffer_bytes:,} B.\n\nCycles a sample, on {len(codes)} channels of {BITS} bits at "
        f"{RATE_HZ} Hz, and their share of {CORE_HZ // 10**6} MHz. Then the instructions a sample, "
        "in the emulator and under QEMU:"
    )
    print(
        f"{'':34}" + "".join(f"{one:>11}" for one in (*STAGES, "all", "share", "emulator", "QEMU"))
    )
    cycles = count_in_emulator(codes, "cycles")
    instructions = count_in_emulator(codes, "instructions"), count_under_qemu(codes)
    for case in CASES:
        each = [spent / codes.size for spent in cycles[case].instructions.values()]
        decimation = f", {case.method} {case.rate}" if case.rate < 1 else ""
        name = f"{case.codec.name.lower()}, {case.frame_rows} rows{decimation}"
        cells = "".join(f"{value:11.1f}" for value in (*each, sum(each)))
        cells += f"{100 * sum(each) * len(codes) * RATE_HZ / CORE_HZ:9.2f} %"
        for counts in instructions:
            cells += f"{sum(counts[case].instructions.values()) / codes.size:11.3f}"
        print(f"{name:34}{cells}")
    print("\nFor the part, in cycles:")
    for name, value in (stage_figures(cycles, codes.size) | codec_figures(scenario)).items():
        print(f"{name:34}{value:11.1f}")


def main() -> None:
    """Build the firmware, run each case and print the figures."""
    if len(sys.argv) > 2:
        sys.exit(__doc__)
    recording = sys.argv[1] if sys.argv[1:] else None
    if recording is None:
        print("No recording is named, so the EEG is synthetic.")
    try:
        _report(*scenario_and_codes(recording, _SECONDS))
    except (InputError, BoardError) as error:
        sys.exit(printable(str(error)))


if __name__ == "__main__":
    main()
