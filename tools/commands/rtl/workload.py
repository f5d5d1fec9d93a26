"""Turn recordings into the Verilog's input: segments of EEG, and a row of features for each."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.codecs.sensing_codecs import features_nj
from eegtwin.firmware_model.knob.cascade import Words
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.hdl.core import fit_features
from eegtwin.tools.commands.pareto.segments import cut_segments, draw_segments
from eegtwin.tools.commands.rtl.core_setup import CoreSetup
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.sampling_notes import ALL_KEYS
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.randomness import random_stream

Recordings = str | Path | Sequence[str | Path] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class FeatureWorkload:
    """The segments to run through the core, with the recordings' names and any warnings."""

    segments: Codes  # in a seeded random order
    features: Words  # a row for each segment
    features_nj: float  # the energy to compute one row on the default design's CPU
    recording: str
    notes: list[str]


def recording_paths(eeg: Recordings) -> list[str | Path]:
    """Return none, one or several recordings as a list."""
    return [eeg] if isinstance(eeg, str | os.PathLike) else list(eeg or ())


def load_workload(
    core: CoreSetup,
    eeg: Recordings,
    rate_hz: float | None = None,
    layout: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> FeatureWorkload:
    """Return every segment of the recordings `eeg`, or of synthetic EEG if there are none.

    `rate_hz` and `layout` are as for `inspect`. `seed` draws the synthetic EEG and the order.
    Rows of features are cut, or padded with zeros, to the cascade's width.
    """
    stated = {f"recording.{key}": value for key, value in (layout or {}).items()}
    stated |= {"sampler.rate_hz": core.rate_hz, "sampler.bits": core.sample_bits, "seed": seed}
    pieces, names, notes = [], [], [*core.notes]
    paths: Sequence[str | Path | None] = recording_paths(eeg) or [None]
    for path in paths:
        given = {"recording.path": path, "recording.rate_hz": rate_hz}
        scenario = load_scenario(None, stated | {k: v for k, v in given.items() if v is not None})
        design = prepare(scenario, fixed=ALL_KEYS)
        pieces.append(cut_segments(design.sampler, core.segment))
        names.append(design.recording.name)
        notes += design.notes
    segments = draw_segments(pieces, None, random_stream(seed, "rtl"))
    features = segment_features(segments)
    return FeatureWorkload(
        segments=segments,
        features=fit_features(features, core.cascade.features),
        features_nj=features_nj(design.parts, design.radio, core.segment),
        recording=", ".join(names),
        notes=list(dict.fromkeys(notes)),
    )
