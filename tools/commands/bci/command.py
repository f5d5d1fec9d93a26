"""From labelled recordings to a cost curve and a model for the headset."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future, as_completed
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from eegtwin.firmware_model.bci.costs import chain_flops, svm_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES, extract
from eegtwin.firmware_model.bci.model import BciModel, ModelStep
from eegtwin.tools.commands.bci.evaluation import SelectionStudy, Trained
from eegtwin.tools.commands.bci.folds import TrialFold, grouped_folds
from eegtwin.tools.commands.bci.headset import check_headset, compare_placements
from eegtwin.tools.commands.bci.result import (
    Choice,
    CostPoint,
    Optimistic,
    SelectionResult,
    selection_document,
    selection_plots,
)
from eegtwin.tools.commands.bci.search import column_flops
from eegtwin.tools.commands.bci.svm import balanced_accuracy, machines_of
from eegtwin.tools.commands.bci.trials import Trials, read_trials
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import workers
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
    """Choose features with and without regard to cost, and judge both in nested folds.

    `out` gets the result, its report and `model.json`, which has a classifier for each tolerance.
    """
    if not 0 <= threshold_percent < 100:
        raise InputError(
            f"the tolerance is {threshold_percent:g} %; give --threshold-percent from 0 to "
            "below 100, such as 2"
        )
    scenario = scenario or load_scenario()
    folder = claim(
        out, "bci select", [*recordings, labels, *input_files(scenario)], [BciModel.FILE_NAME]
    )
    check_headset(scenario)
    rate_hz = scenario.recording.rate_hz if rate_hz is None else rate_hz
    channels = channels or scenario.sampler.channels or None
    trials = read_trials(
        recordings, labels=labels, channels=channels, classes=classes, rate_hz=rate_hz
    )
    if common_average and len(trials.channels) < 2:
        raise InputError(
            f"the common average of {trials.channels[0]} alone leaves nothing of it; "
            "name more channels, or leave out --common-average"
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
    with workers() as pool:
        paper = pool.submit(study.optimistic, (0, threshold_percent))
        final = pool.submit(study.train, np.arange(len(features)), thresholds)
        nested = [pool.submit(study.train, fold.train, thresholds) for fold in folds]
        _wait([paper, final, *nested], part_of(progress, 0.05, 0.9))
    by_threshold = zip(thresholds, final.result(), *(job.result() for job in nested), strict=True)
    curve, steps = [], []
    for threshold, trained, *in_folds in by_threshold:
        judged = list(zip(folds, in_folds, strict=True))
        point, step = _describe(threshold, trained, judged, study, trials, common_average)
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
        warnings=[
            *trials.notes,
            *_unused_rate(scenario, trials),
            *_doubts(aware, 1 / len(trials.classes)),
        ],
    )
    if folder:
        files = {model.FILE_NAME: lambda path: path.write_text(model.to_json(), encoding="utf-8")}
        write_result(folder, result, selection_document(result), selection_plots(result), files)
    progress(1)
    return result


def _wait(jobs: Sequence[Future[Any]], progress: Progress) -> None:
    for done, job in enumerate(as_completed(jobs), 1):
        job.result()
        progress(done / len(jobs))


def _describe(
    threshold_percent: float,
    trained: Trained,
    judged: Sequence[tuple[TrialFold, Trained]],
    study: SelectionStudy,
    trials: Trials,
    common_average: bool,
) -> tuple[CostPoint, ModelStep]:
    predicted = np.empty_like(study.labels)
    for fold, own in judged:
        predicted[fold.test] = own.predict(study.features[fold.test])
    accuracy = balanced_accuracy(study.labels, predicted)
    scores = [
        balanced_accuracy(study.labels[fold.test], predicted[fold.test]) for fold, _ in judged
    ]
    spread = float(np.std(scores, ddof=1))
    margin = float(stdtrit(len(scores) - 1, 0.975)) * spread / len(scores) ** 0.5
    choice = _choice(trained.columns, accuracy, trials)
    step = ModelStep(
        threshold_percent=threshold_percent,
        features=tuple(choice.features),
        balanced_accuracy=accuracy,
        means=tuple(trained.scaling.centres.tolist()),
        scales=tuple(trained.scaling.scales.tolist()),
        gamma=trained.svm.gamma,
        machines=machines_of(trained.svm),
    )
    used = {channel for channel, _ in step.places(trials.channels)}
    channels_on = len(trials.channels if common_average else used)
    point = CostPoint(
        **dict(choice),
        threshold_percent=threshold_percent,
        fold_accuracies=scores,
        spread=spread,
        interval=(max(accuracy - margin, 0), min(accuracy + margin, 1)),
        mean_fold_flops=float(
            np.mean([column_flops(own.columns, trials.rate_hz) for _, own in judged])
        ),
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
    return 100 * (1 - flops / greedy_flops)


def _unused_rate(scenario: Scenario, trials: Trials) -> list[str]:
    sampler = scenario.sampler
    if "rate_hz" not in sampler.model_fields_set or sampler.rate_hz == trials.rate_hz:
        return []
    return [f"sampler.rate_hz is not used: the model has the recordings' {trials.rate_hz} Hz."]


def _doubts(point: CostPoint, chance: float) -> list[str]:
    if point.interval[0] > chance:
        return []
    return [
        f"The 95 % interval of the accuracy, {point.interval[0]:.2f} to {point.interval[1]:.2f}, "
        f"does not clear chance, {chance:.2f}: the features may have been chosen for their noise. "
        "More recordings would narrow it."
    ]
