"""`eegtwin bci select`: from labelled recordings to a cost curve and a model for the headset.

It follows Ahmadi, Dehzangi and Jafari, "Brain-computer interface signal processing algorithms: a
computational cost vs. accuracy analysis for wearable computers", called "the paper" in this
package.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future, as_completed
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from eegtwin.firmware_model.bci.costs import chain_flops, svm_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES, extract
from eegtwin.firmware_model.bci.model import BciModel, ModelStep
from eegtwin.tools.commands.bci.folds import TrialFold, grouped_folds
from eegtwin.tools.commands.bci.headset import check_headset, compare_placements
from eegtwin.tools.commands.bci.report import cost_plot, selection_document
from eegtwin.tools.commands.bci.result import Choice, CostPoint, Optimistic, SelectionResult
from eegtwin.tools.commands.bci.search import Classifier, SelectionStudy, column_flops
from eegtwin.tools.commands.bci.svm import balanced_accuracy, machines_of
from eegtwin.tools.commands.bci.trials import Trials, read_trials
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import thread_pool
from eegtwin.traces.base.errors import InputError

THRESHOLDS_PERCENT = (0.0, 0.5, 1.0, 2.0, 3.0, 6.0)
_OUTER_FOLDS = 6


def select_features(
    recordings: Sequence[str | Path],
    *,
    scenario: Scenario | None = None,
    labels: str | Path | None = None,
    channels: Sequence[str] | None = None,
    classes: Sequence[str] | None = None,
    common_average: bool = False,
    threshold_percent: float = 2.0,
    rate_hz: float | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> SelectionResult:
    """Train a brain-computer interface (BCI): a classifier that runs on the headset.

    A feature is a number calculated from 2 s of EEG, such as the power in one frequency band.
    Features are chosen twice: once by accuracy alone, and once with regard to their computation
    too. Both choices are tested on data that they were not trained on.

    Args:
        recordings: EEG files, one for each session or person.
        scenario: The headset and the seed. Default: the default scenario.
        labels: A CSV file with the columns file, start_s, stop_s and label. Default: the
            annotations or the marker column in the recordings.
        channels: The EEG channels that features may use. Default: the scenario's, or else all.
        classes: The labels to tell apart. Default: all.
        common_average: Subtract the mean of all EEG channels from each one.
        threshold_percent: How much accuracy each step of the search may give up for a cheaper
            feature, in percentage points.
        rate_hz: The sample rate of the recording, if its file does not state it.
        out: A folder for `result.json`, `report.html` and `model.json`, which has a classifier for
            each of several thresholds. The scenario key `bci.model` takes that file.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The chosen features, with their accuracy and their computation.
    """
    if not 0 <= threshold_percent < 100:
        raise InputError(
            f"the tolerance is {threshold_percent:g} %; give --threshold-percent from 0 to "
            "below 100, such as 2"
        )
    scenario = scenario or load_scenario()
    inputs = [*recordings, labels, *input_files(scenario)]
    folder = claim(out, "bci select", inputs, [BciModel.FILE_NAME])
    check_headset(scenario)
    rate_hz = scenario.recording.rate_hz if rate_hz is None else rate_hz
    if not channels and isinstance(scenario.sampler.channels, int):
        raise InputError("bci select needs names, not a count, in sampler.channels; use --channels")
    channels = channels or scenario.sampler.channels_among(()) or None
    trials = read_trials(
        recordings,
        labels=labels,
        channels=channels,
        classes=classes,
        rate_hz=rate_hz,
        stated=scenario.recording,
    )
    if common_average and len(trials.channels) < 2:
        raise InputError(
            f"subtracting the common average from the single channel {trials.channels[0]} leaves "
            "no signal; name more channels, or leave out --common-average"
        )
    folds = grouped_folds(trials.groups, _OUTER_FOLDS)
    features = extract(trials.signal_uv, trials.rate_hz, common_average=common_average)
    study = SelectionStudy(
        features=features.reshape(len(features), -1),
        labels=trials.labels,
        groups=trials.groups,
        rate_hz=trials.rate_hz,
        seed=scenario.seed,
    )
    progress(0.05)
    thresholds = sorted({*THRESHOLDS_PERCENT, threshold_percent})
    with thread_pool() as pool:
        paper = pool.submit(study.optimistic, (0, threshold_percent))
        final = pool.submit(study.train, np.arange(len(features)), thresholds)
        nested = [pool.submit(study.train, fold.train, thresholds) for fold in folds]
        jobs: list[Future[Any]] = [paper, final, *nested]
        for done, job in enumerate(as_completed(jobs), 1):
            job.result()  # raises a job's error without waiting for the others
            part_of(progress, 0.05, 0.9)(done / len(jobs))
    by_threshold = zip(thresholds, final.result(), *(job.result() for job in nested), strict=True)
    curve, steps = [], []
    for threshold, trained, *in_folds in by_threshold:
        by_fold = list(zip(folds, in_folds, strict=True))
        point, step = _describe(threshold, trained, by_fold, study, trials, common_average)
        curve.append(point)
        steps.append(step)
    model = BciModel(
        recordings=trials.recordings,
        rate_hz=trials.rate_hz,
        channels=trials.channels,
        common_average=common_average,
        classes=trials.classes,
        cues=trials.cues,
        interval_s=trials.interval_s,
        threshold_percent=threshold_percent,
        steps=tuple(steps),
    )
    first = next(p for p in map(Path, recordings) if trials.recordings[0] in (p.name, str(p)))
    greedy, aware = curve[0], curve[thresholds.index(threshold_percent)]
    result = SelectionResult(
        recordings=list(trials.recordings),
        channels=list(trials.channels),
        sample_rate_hz=trials.rate_hz,
        common_average=common_average,
        trials=dict(zip(trials.classes, np.bincount(trials.labels).tolist(), strict=True)),
        split_by=trials.split_by,
        chance=1 / len(trials.classes),
        greedy=greedy,
        cost_aware=aware,
        flops_cut_percent=_cut_percent(greedy.flops, aware.flops),
        mean_fold_flops_cut_percent=_cut_percent(greedy.mean_fold_flops, aware.mean_fold_flops),
        optimistic=_optimistic(paper.result(), trials),
        curve=curve,
        placements=compare_placements(model, scenario, first, rate_hz, part_of(progress, 0.9, 1)),
        scenario=scenario,
        warnings=_warnings(scenario, trials, aware),
    )
    if folder:
        files = {model.FILE_NAME: lambda path: path.write_text(model.to_json(), encoding="utf-8")}
        write_result(folder, result, selection_document(result), [cost_plot(result)], files)
    progress(1)
    return result


def _describe(
    threshold_percent: float,
    trained: Classifier,
    by_fold: Sequence[tuple[TrialFold, Classifier]],
    study: SelectionStudy,
    trials: Trials,
    common_average: bool,
) -> tuple[CostPoint, ModelStep]:
    """Return one tolerance's point on the cost curve, and its classifier for `model.json`.

    `trained` learned from all trials. `by_fold` has the classifier that each outer fold trained.
    """
    predicted, scores, fold_flops = np.empty_like(study.labels), [], []
    for fold, classifier in by_fold:
        predicted[fold.test] = classifier.predict(study.features[fold.test])
        scores.append(balanced_accuracy(study.labels[fold.test], predicted[fold.test]))
        fold_flops.append(column_flops(classifier.columns, trials.rate_hz))
    accuracy = balanced_accuracy(study.labels, predicted)
    spread = float(np.std(scores, ddof=1))
    margin = float(stdtrit(len(scores) - 1, 0.975)) * spread / len(scores) ** 0.5
    choice = _choice(trained.columns, accuracy, trials)
    step = ModelStep(
        threshold_percent=threshold_percent,
        features=tuple(choice.features),
        balanced_accuracy=accuracy,
        means=tuple(trained.scaling.centres.tolist()),
        scales=tuple(trained.scaling.scales.tolist()),
        gamma=trained.machine.gamma,
        machines=machines_of(trained.machine),
    )
    used = {channel for channel, _ in step.places(trials.channels)}
    channels_on = len(trials.channels if common_average else used)
    point = CostPoint(
        **dict(choice),
        threshold_percent=threshold_percent,
        fold_accuracies=scores,
        spread=spread,
        interval=(max(accuracy - margin, 0), min(accuracy + margin, 1)),
        mean_fold_flops=float(np.mean(fold_flops)),
        support_vectors=step.support_vectors,
        svm_flops=svm_flops(len(step.features), step.support_vectors),
        chain_flops=chain_flops(channels_on, trials.rate_hz, common_average=common_average),
    )
    return point, step


def _choice(columns: list[int], accuracy: float, trials: Trials) -> Choice:
    names = [f"{channel}:{feature}" for channel in trials.channels for feature in FEATURE_NAMES]
    return Choice(
        features=[names[column] for column in columns],
        flops=column_flops(columns, trials.rate_hz),
        balanced_accuracy=accuracy,
    )


def _optimistic(found: Iterable[tuple[list[int], float]], trials: Trials) -> Optimistic:
    greedy, aware = (_choice(columns, accuracy, trials) for columns, accuracy in found)
    return Optimistic(
        greedy=greedy, cost_aware=aware, flops_cut_percent=_cut_percent(greedy.flops, aware.flops)
    )


def _cut_percent(greedy_flops: float, flops: float) -> float:
    """Return how much smaller `flops` is than `greedy_flops`, in per cent."""
    return 100 * (1 - flops / greedy_flops)


def _warnings(scenario: Scenario, trials: Trials, point: CostPoint) -> list[str]:
    warnings, sampler = list(trials.notes), scenario.sampler
    if "rate_hz" in sampler.model_fields_set and sampler.rate_hz != trials.rate_hz:
        warnings.append(
            f"sampler.rate_hz is not used: the model has the recordings' {trials.rate_hz} Hz."
        )
    if sampler.high_pass_hz:
        warnings.append(
            "sampler.high_pass_hz is not used in training, which uses the recordings unfiltered."
        )
    low, high = point.interval
    if low <= (chance := 1 / len(trials.classes)):
        warnings.append(
            f"The 95 % interval of the accuracy, {low:.2f} to {high:.2f}, is not clearly above "
            f"chance, {chance:.2f}. The chosen features may only fit noise. More recordings would "
            "narrow the interval."
        )
    return warnings
