"""An output folder, with the file for what arrives open in it."""

import contextlib
import csv
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from eegtwin.host.decision_decoder import CLASS, ROW
from eegtwin.host.edf_sink import EdfSink
from eegtwin.host.receiver import Sink
from eegtwin.tools.report.document import inert
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.kernels import Integers
from eegtwin.traces.output import refuse_to_replace, staged
from eegtwin.traces.recordings.edf_writer import EdfWriter, edf_suffix

_NAMES = "received.edf", "received.bdf", "decisions.csv"


@contextlib.contextmanager
def staged_run(
    out: Path, design: Design
) -> Iterator[tuple[Path, list[Sink], Callable[[Integers], None] | None]]:
    """Give a staged folder, and what writes the rows or the decisions into it."""
    sampler, rate_hz = design.sampler, design.sampler.clock.rate_hz
    if not design.deciding:
        channels, zero_uv = sampler.channels, sampler.zero_uv.tolist()
        with received_file(out, design, channels, zero_uv) as (folder, writer):
            sink = EdfSink(writer, channels=len(channels), rate_hz=rate_hz, bits=sampler.bits)
            yield folder, [sink], None
        return
    names = [inert(name) for name in design.deciding.model.classes]
    with (
        _staged_with(out, design, "decisions.csv") as path,
        path.open("w", encoding="utf-8", newline="") as file,
    ):
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("time_s", "class"))

        def write(decisions: Integers) -> None:
            pairs = decisions[:, (ROW, CLASS)].tolist()
            table.writerows(((row + 1) / rate_hz, names[kind]) for row, kind in pairs)

        yield path.parent, [], write


@contextlib.contextmanager
def received_file(
    out: Path, design: Design, channels: Sequence[str], zero_uv: Sequence[float]
) -> Iterator[tuple[Path, EdfWriter]]:
    """Give a staged folder, and the writer of the received signal."""
    sampler = design.sampler
    frames_per_s = sampler.clock.rate_hz / design.new_framer().rows_per_frame
    with (
        _staged_with(out, design, f"received{edf_suffix(sampler.bits)}") as path,
        EdfWriter(
            path,
            channels=channels,
            rate_hz=sampler.clock.rate_hz,
            bits=sampler.bits,
            step_uv=sampler.step_uv,
            zero_uv=zero_uv,
            annotations_per_record=math.ceil(frames_per_s / 2) + 1,  # every other frame lost
        ) as writer,
    ):
        yield path.parent, writer


@contextlib.contextmanager
def _staged_with(out: Path, design: Design, name: str) -> Iterator[Path]:
    refuse_to_replace(design.scenario.recording.path, *(out / one for one in _NAMES))
    with staged(out) as folder:
        yield folder / name
    for other in set(_NAMES) - {name}:
        (out / other).unlink(missing_ok=True)  # an earlier run's would pass for this one's
