"""`eegtwin knob train` as a Python call.

It follows the paper by Wang and others on a dynamic knob for compressed sensing, which does not say
how its categories are made. Here they are clusters of the segments' own curves of PRD (percentage
root-mean-square difference) against the setting (M, b).
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from eegtwin.firmware_model.codecs import sensing_codecs
from eegtwin.firmware_model.codecs.sensing import SEGMENTS, SensingMatrix
from eegtwin.firmware_model.codecs.sensing_codecs import ADAPTIVE_PRD_PERCENT, seeded_matrix
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import Knob
from eegtwin.firmware_model.knob.table import choose_settings, settings_words
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.host.sensing.decoders import Priors, learn_prior
from eegtwin.tools.commands.knob.evaluation import PrdGrid, at_target, under_bounds
from eegtwin.tools.commands.knob.report import knob_document, knob_plots
from eegtwin.tools.commands.knob.result import CascadeFigures, KnobResult
from eegtwin.tools.commands.knob.svm import train_cascade
from eegtwin.tools.commands.pareto.segments import cut_segments, draw_segments
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import read_corpus, thread_pool
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Integers
from eegtwin.traces.base.randomness import random_key, random_stream

PAPERS_BUDGET_NJ = 187.88  # the longest path of the cascade in the paper's Table 2
TARGETS = 10.0, 15.0, ADAPTIVE_PRD_PERCENT, 30.0, 40.0
_UNSEEN_SHARE = 0.25
_MIN_SEGMENTS = 200
_TRAINING_SAMPLES, _UNSEEN_SAMPLES = 1 << 20, 1 << 19
_CLUSTERED_PRD_PERCENT = 10, 50  # clustering looks at the settings with a mean PRD in this range
_FILES = Knob.FILE_NAME, "nodes.hex", "vectors.hex", "settings.hex"


@dataclass(frozen=True, slots=True)
class _Dataset:
    """Segments from the training or the unseen recordings, and their PRDs with each decoder."""

    segments: Codes
    grids: dict[SensingDecoder, PrdGrid]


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
    """Train the knob, the classifier that chooses how to compress each segment of EEG.

    It also learns the typical EEG spectrum that the `learned` decoder uses. Three quarters of the
    recordings are used for training, and the others for testing.

    Args:
        scenario: The design, from `load_scenario`.
        recordings: EEG files, one for each person.
        categories: How many kinds of segment the knob tells apart, 4 to 6.
        budget_nj: The most energy that one decision may take.
        credit: A line that says whose recordings these are. It is saved in `knob.json`.
        out: A folder for `result.json`, `report.html`, the model `knob.json`, and its memory images
            as hex files. The scenario key `codec.knob` takes that model.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The knob's accuracy on the test recordings, and the bits that it saves.
    """
    if not 4 <= categories <= 6:
        raise InputError(f"--categories {categories} is out of range; use 4 to 6")
    if not 0 < budget_nj < 1e9:
        raise InputError(f"--budget-nj {budget_nj:g} is out of range; use above 0 and under 1e9")
    if len(recordings) < 2:
        raise InputError(
            "too little data: a knob needs two recordings or more, because one is kept for "
            "testing. Give more."
        )
    folder = claim(out, "knob train", [*recordings, *input_files(scenario)], _FILES)
    rng = random_stream(scenario.seed, "knob")
    matrix = seeded_matrix(scenario.codec, scenario.seed, scenario.codec.segment)
    with thread_pool() as pool:
        designs = sorted(read_corpus(scenario, recordings, pool), key=lambda one: str(one.sha256))
        designs = [designs[number] for number in rng.permutation(len(designs))]
        split = max(round(_UNSEEN_SHARE * len(designs)), 1)
        priors = {length: _prior(designs[split:], length, rng) for length in SEGMENTS}
        measure = partial(_measure, matrix=matrix, priors=priors, rng=rng, pool=pool)
        seen = measure(designs[split:], _TRAINING_SAMPLES, progress=part_of(progress, 0.15, 0.65))
        unseen = measure(designs[:split], _UNSEEN_SAMPLES, progress=part_of(progress, 0.65, 0.9))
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
    predicted = trained.cascade.classify(features).categories
    knob = Knob(
        credit=credit,
        recordings=tuple(sorted(design.recording.name for design in designs[split:])),
        rate_hz=scenario.sampler.rate_hz,
        **matrix._asdict(),
        cascade=trained.cascade,
        shares=tuple(np.bincount(predicted, minlength=categories) / predicted.size),
        fronts={
            decoder: tuple(grid.front(_members(predicted, grid, c)) for c in range(categories))
            for decoder, grid in seen.grids.items()
        },
        priors={length: tuple(prior) for length, prior in priors.items()},
    )
    features = segment_features(unseen.segments)
    decided = trained.cascade.classify(features).categories
    learned, l1 = unseen.grids["learned"], unseen.grids["l1"]
    bounded = under_bounds(knob, seen.grids["l1"].front(), l1, decided)
    adc_bits, channels = scenario.sampler.bits, len(designs[0].sampler.channels)
    targets = {t: at_target(knob, learned, decided, t, adc_bits, channels) for t in TARGETS}
    at_default = targets[ADAPTIVE_PRD_PERCENT]
    describe = partial(CascadeFigures.model_validate, from_attributes=True)
    result = KnobResult(
        training_recordings=list(knob.recordings),
        unseen_recordings=sorted(design.recording.name for design in designs[:split]),
        rei_percent=bounded.rei_percent(bounded.knob),
        static_table_rei_percent=bounded.rei_percent(bounded.static_table),
        features_nj=sensing_codecs.features_nj(designs[0].parts, designs[0].radio, knob.segment),
        accuracy=float(np.mean(decided == unseen_labels)),
        fixed_point_agreement=float(np.mean(decided == trained.predict(features))),
        bits_saved_percent=at_default and at_default.saved_percent,
        cascade=describe(trained.by_accuracy_density),
        least_energy_cascade=describe(trained.by_expected_energy),
        warnings=list(dict.fromkeys(note for design in designs for note in design.notes)),
        scenario=scenario,
    )
    if folder:
        images = _memory_images(knob, scenario.codec.decoder, bounded.bounds_bits)
        files = {
            name: partial(Path.write_text, data=text, encoding="utf-8")
            for name, text in {Knob.FILE_NAME: knob.to_json(), **images}.items()
        }
        plots = knob_plots(bounded, [one for one in targets.values() if one], scenario)
        write_result(folder, result, knob_document(result), plots, files)
    return result


def _draw(designs: Sequence[Design], length: int, samples: int, rng: np.random.Generator) -> Codes:
    """Return random segments of `length` samples, with at most `samples` samples in all."""
    pieces = [cut_segments(design.sampler, length) for design in designs]
    return draw_segments(pieces, samples // length, rng)


def _prior(designs: Sequence[Design], length: int, rng: np.random.Generator) -> list[float]:
    segments = _draw(designs, length, 4 * _TRAINING_SAMPLES, rng)
    return learn_prior(segments - np.rint(segments.mean(axis=1, keepdims=True)))


def _measure(
    designs: Sequence[Design],
    samples: int,
    *,
    matrix: SensingMatrix,
    priors: Priors,
    rng: np.random.Generator,
    pool: Executor,
    progress: Progress,
) -> _Dataset:
    """Draw segments and find their PRD at each setting. l1 is slow, so it gets the first eighth."""
    segments = _draw(designs, matrix.segment, samples, rng)
    if len(segments) < _MIN_SEGMENTS:
        raise InputError(
            f"too little data: {', '.join(one.recording.name for one in designs)} give "
            f"{len(segments)} segments, and {_MIN_SEGMENTS} are needed. Give more recordings."
        )
    few = segments[: samples // matrix.segment // 8]
    learned = PrdGrid.measure(segments, matrix, "learned", priors, pool, part_of(progress, 0, 0.4))
    l1 = PrdGrid.measure(few, matrix, "l1", priors, pool, part_of(progress, 0.4, 1))
    return _Dataset(segments, {"learned": learned, "l1": l1})


def _cluster(
    seen: _Dataset, unseen: _Dataset, categories: int, seed: int
) -> tuple[Integers, Integers]:
    """Return the category of each training segment and of each unseen segment.

    The categories are clusters of the training segments, numbered from the easiest to compress.
    """
    training = seen.grids["learned"]
    settings = training.best_settings()
    means = training.prd_percent[settings].mean(axis=1)
    useful = settings[(means >= _CLUSTERED_PRD_PERCENT[0]) & (means <= _CLUSTERED_PRD_PERCENT[1])]
    curves = [
        np.sqrt(dataset.grids["learned"].prd_percent[useful if useful.size else settings].T)
        for dataset in (seen, unseen)
    ]
    clusters = KMeans(categories, n_init=3, random_state=random_key(seed, "clusters"))
    clusters.fit(curves[0])
    ranks = np.argsort(np.argsort(clusters.cluster_centers_.mean(axis=1)))
    return ranks[clusters.predict(curves[0])], ranks[clusters.predict(curves[1])]


def _members(predicted: Integers, grid: PrdGrid, category: int) -> Integers | slice:
    """Return the indices of the grid's segments in a category, or all if the category has none."""
    members = np.flatnonzero(predicted[: grid.prd_percent.shape[1]] == category)
    return members if members.size else slice(None)


def _memory_images(knob: Knob, decoder: SensingDecoder, bounds_bits: Integers) -> dict[str, str]:
    """Return the knob's memories by file name, as text for Verilog's `$readmemh`."""
    lines = [
        f"// For {decoder}. A line a bound, a word a category: M in bits 14 to 5, b in bits 4 to 0."
    ]
    for bound in bounds_bits:
        table = choose_settings(knob.fronts[decoder], knob.shares, max_bits=bound)
        words = " ".join(f"{word:04x}" for word in settings_words(table))
        lines.append(f"{words} // M x b <= {bound}")
    return knob.cascade.memory_images() | {"settings.hex": "\n".join(lines) + "\n"}
