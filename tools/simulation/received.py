"""An output folder with the file of the received signal open in it."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from eegtwin.tools.simulation.design import Design
from eegtwin.traces.output import refuse_to_replace, staged
from eegtwin.traces.recordings.edf_writer import EdfWriter, edf_suffix


@contextlib.contextmanager
def received_file(
    out: Path, design: Design, channels: Sequence[str], zero_uv: Sequence[float]
) -> Iterator[tuple[Path, EdfWriter]]:
    """Give a staged folder and the writer. All its files reach `out`, or none."""
    sampler, names = design.sampler, ["received.edf", "received.bdf"]
    refuse_to_replace(design.scenario.recording.path, *(out / name for name in names))
    name = f"received{edf_suffix(sampler.bits)}"
    frames_per_s = sampler.clock.rate_hz / design.new_framer().rows_per_frame
    with (
        staged(out) as folder,
        EdfWriter(
            folder / name,
            channels=channels,
            rate_hz=sampler.clock.rate_hz,
            bits=sampler.bits,
            step_uv=sampler.step_uv,
            zero_uv=zero_uv,
            annotations_per_record=math.ceil(frames_per_s / 2) + 1,  # every other frame lost
        ) as writer,
    ):
        yield folder, writer
    names.remove(name)
    (out / names[0]).unlink(missing_ok=True)  # an earlier run's would pass for this one's
