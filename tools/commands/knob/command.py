"""`eegtwin knob train` as a Python call.

It follows Wang and others' dynamic knob for compressed sensing, which does not say how its
categories are made. Here they are clusters of the segments' own PRD curves.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.codecs.sensing_codecs import (
    ADAPTIVE_PRD_PERCENT,
    features_nj,
    seeded_matrix,
)
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import Knob
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.host.sensing.decoders import Priors, learn_prior
from eegtwin.tools.commands.knob import judge
from eegtwin.tools.commands.knob.images import memory_images
from eegtwin.tools.commands.knob.outcomes import Outcomes
from eegtwin.tools.commands.knob.result import (
    KnobResult,
    describe_cascade,
    knob_document,
    knob_plots,
)
from eegtwin.tools.commands.knob.svm import train_cascade
from eegtwin.tools.commands.pareto.segments import cut_segments, draw_segments
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import read_corpus, workers
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Integers
from eegtwin.traces.base.randomness import random_key, random_stream

PAPERS_BUDGET_NJ = 187.88
TARGETS = 10.0, 15.0, ADAPTIVE_PRD_PERCENT, 30.0, 40.0
_UNSEEN_SHARE = 0.25
_FEWEST_SEGMENTS = 200
_SAMPLES = {"training": 1 << 20, "unseen": 1 << 19}  # drawn for learned; l1 gets an eighth
_CLUSTERED_PRD_PERCENT = 10, 50
_FILES = Knob.FILE_NAME, "nodes.hex", "vectors.hex", "settings.hex"


@dataclass(frozen=True, slots=True)
class _People:
    segments: Codes
    outcomes: dict[SensingDecoder, Outcomes]


def train_knob(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    *,
    categories: int = 4,
    budget_nj: float = PAPERS_BUDGET_NJ,
    credit: str = "",
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> KnobResult:
    """Train a knob and a prior on three quarters of the recordings, and judge them on the rest.

    No decision costs more than `budget_nj`. With `out`, that folder gets `knob.json`, which
    carries `credit`, and the memory images.
    """
    if not 4 <= categories <= 6:
        raise InputError(f"--categories {categories} is not possible; use 4 to 6")
    if not 0 < budget_nj < 1e9:
        raise InputError(f"--budget-nj {budget_nj:g} is not possible; use above 0 and under 1e9")
    if len(recordings) < 2:
        raise InputError(
            "too little data: a knob needs two recordings or more, to be judged on one. Give more."
        )
    folder = claim(out, "knob train", [*recordings, *input_files(scenario)], _FILES)
    rng = random_stream(scenario.seed, "knob")
    matrix = seeded_matrix(scenario.codec, scenario.seed, scenario.codec.segment)
    with workers() as pool:
        designs = sorted(read_corpus(scenario, recordings, pool), key=lambda one: str(one.sha256))
        designs = [designs[number] for number in rng.permutation(len(designs))]
        split = max(round(_UNSEEN_SHARE * len(designs)), 1)
        priors = {length: _prior(designs[split:], length, rng) for length in SEGMENTS}
        study = partial(_study, scenario=scenario, priors=priors, rng=rng, pool=pool)
        seen = study(designs[split:], _SAMPLES["training"], progress=part_of(progress, 0.15, 0.65))
        unseen = study(designs[:split], _SAMPLES["unseen"], progress=part_of(progress, 0.65, 0.9))
        labels, unseen_labels = _cluster(seen, unseen, categories, scenario.seed)
        costs, features = designs[0].parts.classifier, segment_features(seen.segments)
        trained = train_cascade(
            features,
            labels,
            node_nj=costs["node_nj"],
            support_vector_nj=costs["support_vector_nj"],
            budget_nj=budget_nj,
            seed=random_key(scenario.seed, "support vectors"),
        )

    categories = trained.cascade.categories
    # The tables are for the categories that the cascade really gives, its mistakes included.
    given = trained.cascade.classify(features).categories
    knob = Knob(
        credit=credit,
        recordings=tuple(sorted(design.recording.name for design in designs[split:])),
        rate_hz=scenario.sampler.rate_hz,
        **matrix._asdict(),
        cascade=trained.cascade,
        shares=tuple(np.bincount(given, minlength=categories) / given.size),
        fronts={
            decoder: tuple(outcomes.front(_members(given, outcomes, c)) for c in range(categories))
            for decoder, outcomes in seen.outcomes.items()
        },
        priors={length: tuple(prior) for length, prior in priors.items()},
    )
    features = segment_features(unseen.segments)
    decided, l1 = trained.cascade.classify(features).categories, unseen.outcomes["l1"]
    bounded = judge.under_bounds(
        knob, seen.outcomes["l1"].front(), l1, decided[: l1.prd_percent.shape[1]]
    )
    shape = scenario.sampler.bits, len(designs[0].sampler.channels)
    targets = {
        t: judge.at_target(knob, unseen.outcomes["learned"], decided, t, *shape) for t in TARGETS
    }
    usual = targets[ADAPTIVE_PRD_PERCENT]
    result = KnobResult(
        training_recordings=list(knob.recordings),
        unseen_recordings=sorted(design.recording.name for design in designs[:split]),
        rei_percent=bounded.rei_percent(bounded.knob),
        static_table_rei_percent=bounded.rei_percent(bounded.static_table),
        features_nj=features_nj(designs[0].parts, designs[0].radio, knob.segment),
        accuracy=float(np.mean(decided == unseen_labels)),
        fixed_point_agreement=float(np.mean(decided == trained.predict(features))),
        bits_saved_percent=usual and usual.saved_percent,
        cascade=describe_cascade(trained.by_accuracy_density),
        least_energy_cascade=describe_cascade(trained.by_expected_energy),
        warnings=list(dict.fromkeys(note for design in designs for note in design.notes)),
        scenario=scenario,
    )
    if folder:
        texts = {
            "knob.json": knob.to_json(),
            **memory_images(knob, scenario.codec.decoder, bounded.bounds_bits),
        }
        files = {
            name: partial(Path.write_text, data=text, encoding="utf-8")
            for name, text in texts.items()
        }
        plots = knob_plots(bounded, [one for one in targets.values() if one], scenario)
        write_result(folder, result, knob_document(result), plots, files)
    return result


def _prior(designs: Sequence[Design], length: int, rng: np.random.Generator) -> list[float]:
    pieces = [cut_segments(design.sampler, length) for design in designs]
    segments = draw_segments(pieces, 4 * _SAMPLES["training"] // length, rng)
    return learn_prior(segments - np.rint(segments.mean(axis=1, keepdims=True)))


def _study(
    designs: Sequence[Design],
    samples: int,
    *,
    scenario: Scenario,
    priors: Priors,
    rng: np.random.Generator,
    pool: Executor,
    progress: Progress,
) -> _People:
    length = scenario.codec.segment
    segments = draw_segments(
        [cut_segments(one.sampler, length) for one in designs], samples // length, rng
    )
    if len(segments) < _FEWEST_SEGMENTS:
        raise InputError(
            f"too little data: {', '.join(one.recording.name for one in designs)} give "
            f"{len(segments)} segments, and {_FEWEST_SEGMENTS} are needed. Give more recordings."
        )
    matrix, few = (
        seeded_matrix(scenario.codec, scenario.seed, length),
        segments[: samples // length // 8],
    )
    return _People(
        segments,
        {
            "learned": Outcomes.measure(
                segments, matrix, "learned", priors, pool, part_of(progress, 0, 0.4)
            ),
            "l1": Outcomes.measure(few, matrix, "l1", priors, pool, part_of(progress, 0.4, 1)),
        },
    )


def _cluster(
    seen: _People, unseen: _People, categories: int, seed: int
) -> tuple[Integers, Integers]:
    """Label both by the training segments' clusters, from the easiest to the hardest."""
    training = seen.outcomes["learned"]
    settings = training.best_settings()
    means = training.prd_percent[settings].mean(axis=1)
    useful = settings[(means >= _CLUSTERED_PRD_PERCENT[0]) & (means <= _CLUSTERED_PRD_PERCENT[1])]
    curves = [
        np.sqrt(people.outcomes["learned"].prd_percent[useful if useful.size else settings].T)
        for people in (seen, unseen)
    ]
    clusters = KMeans(categories, n_init=3, random_state=random_key(seed, "clusters")).fit(
        curves[0]
    )
    ranks = np.argsort(np.argsort(clusters.cluster_centers_.mean(axis=1)))
    return ranks[clusters.predict(curves[0])], ranks[clusters.predict(curves[1])]


def _members(given: Integers, outcomes: Outcomes, category: int) -> Integers | slice:
    """A category that none of these segments got is served by the front of all of them."""
    members = np.flatnonzero(given[: outcomes.prd_percent.shape[1]] == category)
    return members if members.size else slice(None)
