"""A knob and a recording's segments, as the core is given them."""

from dataclasses import dataclass
from pathlib import Path

from eegtwin.firmware_model.knob.cascade import Words
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.hdl.core import source_files
from eegtwin.hdl.includes import included_files
from eegtwin.tools.frontier.segments import cut_segments, draw_segments
from eegtwin.tools.scenario.files import contents
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.lossy import ADAPTIVE_PRD_PERCENT
from eegtwin.traces.kernels import Integers
from eegtwin.traces.randomness import random_stream


@dataclass(frozen=True, slots=True, kw_only=True)
class Workload:
    knob: Knob
    settings: Integers  # M and b for each category
    features: Words  # a row for each segment, in a seeded order
    recording: str
    notes: list[str]


def load_workload(
    knob_path: str | Path | None, eeg: str | Path | None, rate_hz: float | None = None
) -> Workload:
    """With no knob it is the shipped one, and with no recording the EEG is synthetic."""
    knob = load_knob(knob_path)
    given = {"recording.path": eeg, "recording.rate_hz": rate_hz, "sampler.rate_hz": knob.rate_hz}
    design = prepare(load_scenario(None, {k: v for k, v in given.items() if v is not None}))
    segments = draw_segments(
        [cut_segments(design.sampler, knob.segment)], None, random_stream(0, "rtl")
    )
    return Workload(
        knob=knob,
        settings=usual_settings(knob),
        features=segment_features(segments),
        recording=design.recording.name,
        notes=list(design.notes),
    )


def rtl_inputs(knob: str | Path | None, rtl_dir: str | Path | None) -> list[Path]:
    sources = source_files(rtl_dir)
    return [*sources, *included_files(sources).values(), *(contents(knob) if knob else ())]


def usual_settings(knob: Knob) -> Integers:
    """Return the configuration table of a default run, or the knob's best if it cannot do that."""
    fronts = knob.fronts["learned"]
    best = sum(
        share * min(prd for *_, prd in front)
        for share, front in zip(knob.shares, fronts, strict=True)
    )
    target = ADAPTIVE_PRD_PERCENT if best < ADAPTIVE_PRD_PERCENT else None
    return choose_settings(fronts, knob.shares, target_prd_percent=target)
