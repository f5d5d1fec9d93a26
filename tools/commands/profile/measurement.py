"""Run a scenario's frames through an emulated encoder, and turn the counts into a result."""

import contextlib
from collections.abc import Iterator

from eegtwin.firmware_model.cortex_m.encoder import EmulatedEncoder
from eegtwin.tools.commands.profile.comparison import NativeComparison
from eegtwin.tools.commands.profile.frames import FrameSource
from eegtwin.tools.commands.profile.result import FunctionCost, ProfileDetails, ProfileResult
from eegtwin.tools.commands.profile.subject import Subject
from eegtwin.tools.report.document import span
from eegtwin.tools.results import Check, Progress
from eegtwin.tools.scenario.schema import RequireSettings, Scenario

# A profile ends at the first of these, each of which takes some seconds to reach. They are counts
# and not a time, so that every computer gives the same result.
MAX_FRAMES = 20_000
MAX_CYCLES = 1_000_000_000
_NEGLIGIBLE_CYCLES = 1000

# The figures that the scenario can limit, as `require.max_KEY`, and their units.
_LIMITED = {
    "cycles_per_sample": "cycles per sample",
    "flash_bytes": "bytes of flash",
    "stack_bytes": "bytes of stack on this EEG",
}
_NOT_COMPARED = (
    "The encoder's output was not checked, so it may be wrong. To compare it with a build for "
    "this computer, set codec.source."
)


def measure(
    scenario: Scenario, subject: Subject, frames: FrameSource, progress: Progress
) -> ProfileResult:
    """Profile the subject on these frames, and check its bytes and the scenario's limits."""
    encoder = EmulatedEncoder(
        subject.image,
        subject.core,
        max_samples=frames.frame_rows * frames.channels,
        max_capacity_bytes=frames.capacity_bytes(frames.frame_rows),
        timeout_s=scenario.codec.timeout_s,
    )
    comparison = NativeComparison(subject.native, subject.core.name) if subject.native else None
    with contextlib.closing(comparison) if comparison else contextlib.nullcontext():
        frame_cycles, heap_sizes, rows = _encode_frames(encoder, comparison, frames, progress)
        checks = [comparison.finish()] if comparison else []
    machine, samples = encoder.machine, rows * frames.channels
    cost, by_function = machine.cost(), machine.cycles_by_function()
    stack_bytes, heap_bytes = machine.stack_bytes(), encoder.heap_bytes
    unjudged = [] if comparison else [_NOT_COMPARED]
    warnings = [*frames.notes, *subject.notes, *encoder.notes, *unjudged]
    later_samples = samples - frames.frame_rows * frames.channels
    warnings += _trend_warnings(frame_cycles, heap_sizes, later_samples)
    if rows < frames.total_rows:
        warnings.append(
            f"Only the first {span(rows / frames.rate_hz)} of "
            f"{span(frames.total_rows / frames.rate_hz)} were profiled, to keep the run short."
        )
    result = ProfileResult(
        core=subject.core.name,
        cycles_per_sample=cost.cycles / samples,
        instructions_per_sample=cost.instructions / samples,
        worst_frame_cycles=max(frame_cycles),
        flash_bytes=subject.image.flash_bytes,
        ram_bytes=subject.image.static_ram_bytes + heap_bytes,
        stack_bytes=stack_bytes,
        functions=[
            FunctionCost(name=name, share=cycles / cost.cycles, cycles_per_sample=cycles / samples)
            for name, cycles in by_function.most_common()
        ],
        duration_s=rows / frames.rate_hz,
        recording=frames.recording,
        scenario=scenario,
        warnings=warnings,
        unjudged=unjudged,
        details=ProfileDetails(
            subject=subject.name,
            channels=frames.channels,
            frame_rows=frames.frame_rows,
            heap_bytes=heap_bytes,
            frame_cycles=tuple(frame_cycles),
        ),
    )
    checks += _check_limits(scenario.require, result)
    return result.model_copy(update={"checks": checks})


def _encode_frames(
    encoder: EmulatedEncoder,
    comparison: NativeComparison | None,
    frames: FrameSource,
    progress: Progress,
) -> tuple[list[int], list[int], int]:
    """Return each frame's cycles, the heap's size after each, and the rows in those frames."""
    frame_cycles, heap_sizes, rows, total_cycles = [], [], 0, 0
    for frame in frames:
        payload, cycles = encoder.encode(frame, frames.capacity_bytes(len(frame.samples)))
        if comparison:
            comparison.take(frame, payload)
        frame_cycles.append(cycles)
        heap_sizes.append(encoder.heap_bytes)
        rows, total_cycles = rows + len(frame.samples), total_cycles + cycles
        done = max(
            rows / frames.total_rows, len(frame_cycles) / MAX_FRAMES, total_cycles / MAX_CYCLES
        )
        progress(min(done, 1))
        if done >= 1:
            break
    return frame_cycles, heap_sizes, rows


def _trend_warnings(cycles: list[int], heap_sizes: list[int], later_samples: int) -> Iterator[str]:
    """Yield a warning for each figure that depends on the length of the profile.

    `later_samples` are those after the first frame.
    """
    if len(cycles) > 2 and cycles[0] > 2 * max(cycles[1:]) + _NEGLIGIBLE_CYCLES:
        yield (
            f"The first frame took {cycles[0]:,} cycles, probably for initialisation. If that "
            "happens only once, use the mean of the other frames: "
            f"{sum(cycles[1:]) / later_samples:.2f} cycles per sample."
        )
    quarter = len(heap_sizes) // 4
    if heap_sizes[-1] > heap_sizes[-1 - quarter] > heap_sizes[-1 - 2 * quarter]:
        yield (
            "The heap was still growing at the end, so a longer run will need more RAM. Look for "
            "a memory leak."
        )


def _check_limits(limits: RequireSettings, result: ProfileResult) -> list[Check]:
    """Return a check for each of this command's limits that is set."""
    checks = []
    for key, unit in _LIMITED.items():
        limit, value = getattr(limits, f"max_{key}"), getattr(result, key)
        if limit is not None:
            message = (
                f"the encoder takes {round(value, 2):,} {unit}, which is "
                f"{'within' if value <= limit else 'above'} the limit of {limit:,.12g}"
            )
            checks.append(Check(name=f"require.max_{key}", passed=value <= limit, message=message))
    return checks
