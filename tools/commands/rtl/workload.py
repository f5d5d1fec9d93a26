"""A recording's segments, as the features that the core is given."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.codecs.sensing_codecs import features_nj
from eegtwin.firmware_model.knob.cascade import Words
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.tools.commands.pareto.segments import cut_segments, draw_segments
from eegtwin.tools.commands.rtl.subject import Subject
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.randomness import random_stream


@dataclass(frozen=True, slots=True, kw_only=True)
class FeatureWorkload:
    features: Words  # a row for each segment, in a seeded order
    features_nj: float  # to work out one row on the default design's CPU
    recording: str
    notes: list[str]


def load_workload(
    subject: Subject, eeg: str | Path | None, rate_hz: float | None = None
) -> FeatureWorkload:
    """With no recording the EEG is synthetic."""
    given = {
        "recording.path": eeg,
        "recording.rate_hz": rate_hz,
        "sampler.rate_hz": subject.rate_hz,
    }
    design = prepare(load_scenario(None, {k: v for k, v in given.items() if v is not None}))
    segments = draw_segments(
        [cut_segments(design.sampler, subject.segment)], None, random_stream(0, "rtl")
    )
    features = segment_features(segments)
    return FeatureWorkload(
        features=np.pad(features, ((0, 0), (0, subject.cascade.features - features.shape[1]))),
        features_nj=features_nj(design.parts, design.radio, subject.segment),
        recording=design.recording.name,
        notes=[*subject.notes, *design.notes],
    )
