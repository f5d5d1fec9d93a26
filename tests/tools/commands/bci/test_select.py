"""Feature selection against scikit-learn, exhaustive search, planted and meaningless labels."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.svm import SVC

from eegtwin.firmware_model.bci.costs import feature_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES, extract
from eegtwin.firmware_model.bci.model import BciModel, ModelStep
from eegtwin.tools import load_scenario, select_features
from eegtwin.tools.commands.bci import svm
from eegtwin.tools.commands.bci.folds import TrialFold, grouped_folds, thinned
from eegtwin.tools.commands.bci.search import (
    FeatureSearch,
    LinearScreen,
    SelectionStudy,
    column_flops,
)
from eegtwin.tools.commands.bci.trials import read_trials
from eegtwin.traces.base.errors import InputError
from tests.support import eegtwin_json

WAVELET, STFT = FEATURE_NAMES.index("wavelet3"), FEATURE_NAMES.index("stft600-alpha")


def study_of(shifts, trials=240, columns=36, classes=2):
    """Noise, in which each column of `shifts` moves by so much from class to class."""
    random = np.random.default_rng(1)
    labels = np.arange(trials) % classes
    features = random.normal(size=(trials, columns)).astype(np.float32)
    for column, shift in shifts.items():
        features[:, column] += shift * labels
    groups = np.arange(trials) * 4 // trials
    return SelectionStudy(features=features, labels=labels, groups=groups, rate_hz=1000, seed=0)


def search_of(study):
    return FeatureSearch(
        study.features, study.labels, grouped_folds(study.groups, 3), study.rate_hz
    )


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_the_plain_model_and_the_quick_path_predict_as_scikit_learn(classes):
    study = study_of({0: 1, 1: -0.5}, trials=600, columns=3, classes=classes)
    seen = np.flatnonzero((np.arange(600) < 150) | (study.labels == 0))  # uneven classes
    scaling, tuning = svm.scaling_of(study.features[seen]), svm.Tuning(500, 1.6)
    scaled, labels = scaling.apply(study.features), study.labels[seen]
    peer = SVC(C=500 / len(seen), gamma=1.6 / 3, class_weight="balanced").fit(scaled[seen], labels)
    fitted = svm.fit(scaled[seen], labels, tuning)
    step = ModelStep(
        threshold_percent=0,
        features=("a", "b", "c"),
        balanced_accuracy=0,
        means=tuple(scaling.centres.tolist()),
        scales=tuple(scaling.scales.tolist()),
        gamma=fitted.gamma,
        machines=svm.machines_of(fitted),
    )
    np.testing.assert_array_equal(step.classify(study.features, classes), peer.predict(scaled))
    quick = svm.fit_and_predict(scaled[seen], labels, scaled, tuning)
    assert np.mean(quick == peer.predict(scaled)) > 0.995


def test_greedy_finds_what_exhaustive_search_with_scikit_learn_finds():
    study = study_of({0: 1.2, 2: 1.8}, columns=3)
    search = search_of(study)

    def score(columns):
        c, gamma = search.tuning
        scores = np.empty_like(study.labels)
        for train, test in grouped_folds(study.groups, 3):
            machine = SVC(C=c / len(train), gamma=gamma / len(columns), class_weight="balanced")
            peer = make_pipeline(RobustScaler(unit_variance=True), machine)
            own = study.features[:, columns]
            scores[test] = peer.fit(own[train], study.labels[train]).predict(own[test])
        return balanced_accuracy_score(study.labels, scores)

    scores = {one: score(one) for size in (1, 2, 3) for one in combinations(range(3), size)}
    assert {one: search.accuracy(one) for one in scores} == pytest.approx(scores, abs=0.005)
    chosen = search.choose(0)
    assert chosen[:2] == [2, 0]
    assert scores[tuple(sorted(chosen))] == max(scores.values())


def test_a_cheap_feature_wins_only_within_the_tolerance():
    # Alone they are right 98 % and 89 % of the time.
    search = search_of(study_of({STFT: 4, WAVELET: 2.5}))
    assert search.choose(0)[0] == search.choose(2)[0] == STFT
    assert search.choose(15)[0] == WAVELET
    assert column_flops(search.choose(15), 1000) == 1984


def test_the_last_features_are_dropped_if_they_gain_less_than_the_tolerance():
    search = search_of(study_of({STFT: 3.5, STFT + 4: 3.5}))
    assert column_flops(search.choose(0), 1000) >= 14949
    assert column_flops(search.choose(6), 1000) == 7474


def test_the_screen_sees_spread_and_passes_over_copies_flat_columns_and_artefacts():
    study = study_of({3: 2})
    study.features[:, 4] = study.features[:, 3]
    study.features[:, 5] = 7
    study.features[study.labels == 1, 9] *= 3
    study.features[::41, [3, 4, 9]] = 5000
    screen = LinearScreen(study.features, study.labels)
    assert screen.gains([]).argmax() in (3, 4)
    assert screen.gains([3]).argmax() == 9


def test_artefacts_do_not_upset_the_scaling():
    study = study_of({WAVELET: 4})
    study.features[::41, WAVELET] = 5000
    (trained,) = study.train(np.arange(180), [6])
    assert np.mean(trained.predict(study.features[180:]) == study.labels[180:]) > 0.9


@pytest.mark.slow
def test_trials_that_are_held_out_have_no_part_in_training():
    study = study_of({WAVELET: 1})
    features, labels = study.features.copy(), study.labels.copy()
    features[180:], labels[180:] = 50, 0
    (one,) = study.train(np.arange(180), [2])
    (other,) = replace(study, features=features, labels=labels).train(np.arange(180), [2])
    assert one.columns == other.columns
    np.testing.assert_array_equal(one.scaling, other.scaling)
    np.testing.assert_array_equal(one.machine.dual_coef_, other.machine.dual_coef_)


def test_folds_keep_groups_whole_and_thinning_keeps_the_rare_class():
    groups, labels = np.arange(400) // 20, (np.arange(400) % 10 == 0).astype(int)
    folds = grouped_folds(groups, 6)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(400))
    assert not any(set(groups[fold.train]) & set(groups[fold.test]) for fold in folds)
    small = thinned(
        TrialFold(np.arange(300), np.arange(300, 400)), labels, 90, np.random.default_rng(0)
    )
    assert np.bincount(labels[small.train]).tolist() == [60, 30]
    assert small.train.max() < 300


def write_runs(folder, tones_hz, trials=36):
    """Three runs of noise. On channel B, each class adds a tone, or nothing for 0 Hz."""
    random, time_s = np.random.default_rng(2), np.arange(256) / 128
    paths, lines = [], ["file,start_s,stop_s,label"]
    for run in range(3):
        labels = random.permutation(np.arange(trials // 2) % len(tones_hz)).repeat(2)
        signal_uv = random.normal(0, 10, (trials, 256, 2))
        signal_uv[..., 1] += 12 * np.sin(2 * np.pi * np.outer(np.take(tones_hz, labels), time_s))
        paths.append(folder / f"run{run}.csv")
        np.savetxt(paths[-1], signal_uv.reshape(-1, 2), "%.2f", ",", header="A,B", comments="")
        lines += [f"run{run}.csv,{4 * n},{4 * n + 4},c{k}" for n, k in enumerate(labels[::2])]
    (folder / "labels.csv").write_text("\n".join(lines))
    return paths, folder / "labels.csv"


@pytest.mark.slow
def test_the_command_finds_planted_tones_and_writes_a_model_that_knows_them(tmp_path):
    paths, labels = write_runs(tmp_path, (0, 6, 20))
    flags = ("--labels", labels, "--rate-hz", 128, "--threshold-percent", 4, "--channels", "A, B")
    result = eegtwin_json("bci", "select", "--eeg", *paths, *flags, "--out", tmp_path / "out")
    greedy, aware = result["greedy"], result["cost_aware"]
    assert result["chance"] == pytest.approx(1 / 3)
    assert min(greedy["balanced_accuracy"], aware["balanced_accuracy"]) > 0.9
    assert all(name.startswith("B:") for name in aware["features"])
    assert result["flops_cut_percent"] == 100 * (1 - aware["flops"] / greedy["flops"])
    assert [point["threshold_percent"] for point in result["curve"]] == [0, 0.5, 1, 2, 3, 4, 6]
    assert (result["curve"][0], result["curve"][5]) == (greedy, aware)
    assert all(one["battery_life_h"] > 0 for one in result["placements"])
    assert json.loads((tmp_path / "out/result.json").read_text()) == result
    assert "Accuracy against cost" in (tmp_path / "out/report.html").read_text()

    model = BciModel.load(tmp_path / "out")
    trials = read_trials(paths, labels=labels, rate_hz=128)
    features = extract(trials.signal_uv, 128, common_average=False)
    for step, point in zip(model.steps, result["curve"], strict=True):
        places = step.places(model.channels)
        assert feature_flops(places, 128) == point["flops"]
        own = np.stack([features[:, channel, feature] for channel, feature in places], axis=1)
        assert np.mean(step.classify(own, 3) == trials.labels) > 0.9


@pytest.mark.slow
@pytest.mark.long
def test_meaningless_labels_give_chance_except_by_the_papers_protocol(tmp_path):
    paths, labels = write_runs(tmp_path, (0, 0))
    result = select_features(paths, labels=labels, rate_hz=128)
    assert all(abs(point.balanced_accuracy - 0.5) < 0.12 for point in result.curve)
    assert result.optimistic.greedy.balanced_accuracy > 0.66
    assert any("is not clearly above chance" in warning for warning in result.warnings)


def test_bad_input_is_refused_with_a_way_out(tmp_path):
    paths, labels = write_runs(tmp_path, (0, 6))
    for options, message in [
        ({"threshold_percent": -1}, "--threshold-percent"),
        ({"threshold_percent": float("nan")}, "--threshold-percent"),
        ({"channels": ["A"], "common_average": True}, "name more channels"),
        ({"channels": ["A", "Oz"]}, "no channel 'Oz'"),
        ({"scenario": load_scenario(None, {"radio.kind": "epoc"})}, "cannot carry decisions"),
    ]:
        with pytest.raises(InputError, match=message):
            select_features(paths, labels=labels, rate_hz=128, **options)


@pytest.fixture(scope="module")
def eyes(data):
    paths = sorted((data / "epoc").glob("*.csv.gz"))
    trials = read_trials(paths, labels=data / "epoc/eyes.csv", channels=["O1", "O2"])
    features = extract(trials.signal_uv, 128, common_average=False).reshape(len(trials.labels), -1)
    return SelectionStudy(
        features=features, labels=trials.labels, groups=trials.groups, rate_hz=128, seed=0
    )


@pytest.mark.slow
@pytest.mark.long
def test_eye_state_in_unseen_people_at_a_fraction_of_the_cost(eyes):
    train, test = grouped_folds(eyes.groups, 3)[0]
    (trained,) = eyes.train(train, [2])
    assert balanced_accuracy_score(eyes.labels[test], trained.predict(eyes.features[test])) > 0.68
    greedy, aware = eyes.train(np.arange(len(eyes.labels)), [0, 2])
    assert column_flops(aware.columns, 128) <= 0.4 * column_flops(greedy.columns, 128)


@pytest.mark.slow
@pytest.mark.long
def test_meaningless_labels_that_last_long_give_chance_on_real_recordings(eyes):
    # Five spans of 46 s a person, which shuffled folds would recognise by their drift.
    labels = np.random.default_rng(0).permutation(np.arange(100) % 2).repeat(23)
    train, test = grouped_folds(eyes.groups, 2)[0]
    (trained,) = replace(eyes, labels=labels).train(train, [0])
    accuracy = balanced_accuracy_score(labels[test], trained.predict(eyes.features[test]))
    assert accuracy == pytest.approx(0.5, abs=0.07)
