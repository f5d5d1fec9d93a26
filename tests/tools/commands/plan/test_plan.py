import gzip
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.tools import load_scenario, plan_buffer, plan_energy, run
from eegtwin.tools.commands.plan.evaluation import received_codes
from eegtwin.tools.commands.plan.planners import (
    LEVELS,
    Demand,
    data_fraction,
    even_split,
    maximise_fidelity,
    minimise_data,
    split_rate,
    weighted_fidelity,
)
from eegtwin.tools.commands.plan.study import PlanningStudy
from eegtwin.tools.results import quietly
from eegtwin.traces import InputError
from eegtwin.traces.base.randomness import random_key
from tests.support import design_of, eegtwin, eegtwin_json, simulate


class Formula:
    """An application whose fidelity is known exactly."""

    def __init__(self, channels, formula):
        self.channels, self._formula = channels, formula

    def fidelity(self, rates):
        return self._formula(*(rates[channel] for channel in self.channels))

    def standard_error(self, rates, reference):
        return 0.0


def saturating(scale):
    return lambda rate: np.expm1(-rate / scale) / np.expm1(-1 / scale)


def every_assignment(channels, levels=LEVELS):
    return (
        dict(zip(channels, rates, strict=True))
        for rates in itertools.product(levels, repeat=len(channels))
    )


def test_sensitivity_is_the_share_of_the_slope():
    assert Demand(Formula("ab", lambda a, b: 0.75 * a + 0.25 * b)).sensitivity == pytest.approx(
        {"a": 0.75, "b": 0.25}
    )
    assert Demand(Formula("ab", lambda a, b: 1.0)).by_sensitivity(0.25) == {"a": 0.25, "b": 0.25}


@given(st.sampled_from(LEVELS), st.lists(st.integers(0, 20), min_size=1, max_size=5))
def test_equation_2_hands_on_what_would_pass_the_full_rate(level, weights):
    rates = split_rate(level, dict(enumerate(weights)))
    assert level - 1 / 256 <= data_fraction(rates) <= level + 1e-12
    assert all(0 < rate <= 1 for rate in rates.values())
    for one, other in itertools.permutations(rates, 2):
        assert weights[one] <= weights[other] or rates[one] >= rates[other]


@pytest.mark.slow
@given(st.floats(0.03, 0.5), st.floats(0.03, 0.5), st.floats(0.3, 1), st.floats(0.3, 1))
def test_the_energy_plan_equals_exhaustive_search(first, second, need_first, need_second):
    pair = Formula("ab", lambda a, b: saturating(first)(min(a, b)))
    demands = {"pair": Demand(pair), "shares": Demand(Formula("b", saturating(second)))}
    required = {"pair": need_first, "shares": need_second}
    feasible = [
        data_fraction(rates)
        for rates in every_assignment("ab")
        if all(demands[name].model.fidelity(rates) >= need for name, need in required.items())
    ]
    assert data_fraction(minimise_data(demands, required)) == pytest.approx(min(feasible))


def test_the_energy_plan_spends_nothing_on_a_channel_that_does_not_matter():
    demand = Demand(Formula("ab", lambda a, b: a))
    assert minimise_data({"x": demand}, {"x": 0.49}) == pytest.approx({"a": 0.5, "b": 0}, abs=0.01)


def test_a_shared_channel_does_not_upset_an_application_that_wants_balance():
    balanced = Formula("ab", lambda a, b: float(a == b and a >= 0.125))
    demands = {"balanced": Demand(balanced), "hungry": Demand(Formula("b", lambda b: b))}
    assert minimise_data(demands, {"balanced": 1, "hungry": 0.5}) == {"a": 0.5, "b": 0.5}


@pytest.mark.slow
@given(st.floats(0.03, 0.5), st.floats(0.1, 0.6), st.floats(0, 1), st.sampled_from(LEVELS))
def test_the_buffer_plan_equals_exhaustive_search(scale, cliff, weight, capacity):
    all_or_nothing = Formula("b", lambda b: float(b >= cliff))
    demands = {"smooth": Demand(Formula("a", saturating(scale))), "cliff": Demand(all_or_nothing)}
    weights = {"smooth": weight, "cliff": 1 - weight}
    fitting = [rates for rates in every_assignment("ab") if data_fraction(rates) <= capacity]
    planned = maximise_fidelity(demands, weights, capacity)
    assert data_fraction(planned) <= capacity
    assert weighted_fidelity(demands, weights, planned) == pytest.approx(
        max(weighted_fidelity(demands, weights, rates) for rates in fitting)
    )


@pytest.mark.parametrize("method", ["random", "even", "filtered"])
def test_the_planner_sees_the_very_signal_that_a_run_delivers(method):
    design = design_of({"decimation.method": method, "decimation.rates.O1": 0.3, "seed": 5})
    channel, key = design.sampler.channels.index("O1"), random_key(5, "decimation")
    planned = received_codes(design.sampler, channel, 0.3, method, key)
    assert np.array_equal(simulate(design)[1].codes[channel], planned)


@pytest.fixture(scope="module")
def people(data):
    return sorted(data.glob("epoc/*.csv.gz"))


@pytest.fixture(scope="module")
def folds(people):
    with ThreadPoolExecutor(2) as pool:
        study = PlanningStudy(load_scenario(), people[:10], ["mci", "depression"], pool, quietly)
        yield study.folds(study.decimators(study.same_method("filtered")))


def test_no_fold_is_tested_on_a_recording_that_it_trained_on(folds):
    applications = [fold.applications["depression"] for fold in folds]
    unseen = [set(trained.evaluator.recording_of[trained._is_held_out]) for trained in applications]
    assert sorted(itertools.chain(*unseen)) == list(range(10))
    for trained, left_out in zip(applications, unseen, strict=True):
        others = [scores for n, scores in enumerate(trained.evaluator.scores) if n not in left_out]
        assert trained.threshold == np.median(np.vstack(others))
        assert not left_out & set(trained.evaluator.recording_of[trained._is_training])


@pytest.mark.slow
def test_on_real_training_folds_the_buffer_plan_is_never_below_the_even_split(folds):
    for fold, capacity, weight in itertools.product(folds, [0.125, 0.18, 0.35], [0.2, 0.5, 0.8]):
        weights = {"mci": weight, "depression": 1 - weight}
        planned, even = (
            maximise_fidelity(fold.demands, weights, capacity),
            even_split(fold.demands, capacity),
        )
        assert data_fraction(planned) <= capacity + 1e-9
        assert weighted_fidelity(fold.demands, weights, planned) >= weighted_fidelity(
            fold.demands, weights, even
        )


@pytest.mark.slow
def test_on_real_data_the_energy_plan_is_near_exhaustive_search(folds):
    demand = folds[0].demands["depression"]

    def assured(rates):
        return demand.model.fidelity(rates) - 1.28 * demand.model.standard_error(
            rates, demand.evenly(1)
        )

    best = min(
        data_fraction(r) for r in every_assignment(["F3", "F4"], LEVELS[9:18]) if assured(r) >= 0.85
    )
    assert data_fraction(minimise_data({"x": demand}, {"x": 0.85})) == pytest.approx(
        best, abs=1 / 64
    )


@pytest.mark.slow
@pytest.mark.long
def test_both_applications_keep_90_percent_on_unseen_people_with_a_third_of_the_data(
    people, tmp_path
):
    apps = "--app", "mci=0.9", "depression=0.9"
    plan = eegtwin_json("plan", "energy", "--eeg", *people, *apps, "--out", tmp_path)
    assert min(plan["fidelity"].values()) >= 0.9
    assert max(plan["data_fraction"], plan["fold_data_fraction"]) <= 0.35
    assert max(plan["commonest_share"].values()) <= 0.8
    # A run gives each person's figures by other code, at the plan's thresholds and not a fold's.
    runs = [run(load_scenario(tmp_path / "scenario.toml", {"recording.path": p})) for p in people]
    for name, fidelity in plan["fidelity"].items():
        within = sum(one.commonest_share[name] for one in runs) / len(runs)
        assert plan["within_person_commonest_share"][name] == pytest.approx(within, abs=0.025)
        assert within > plan["commonest_share"][name] + 0.1
        assert 0.5 < plan["worst_person_fidelity"][name] < fidelity - 0.1
    assert plan["random_dropping"]["data_fraction"] > 0.5
    result = runs[0]
    assert result.battery_life_h == plan["battery_life_h"] > plan["full_rate_battery_life_h"]
    kept = result.samples.delivered / result.samples.acquired
    assert kept == pytest.approx(plan["data_fraction"] * 6 / 14, rel=1e-3)
    assert not any("median" in warning for warning in result.warnings)


@pytest.mark.slow
def test_link_aware_firmware_beats_a_plain_buffer_on_a_new_person(people, tmp_path):
    base = load_scenario(None, {"buffer.size_kib": 64})
    plan = plan_buffer(base, people[:5], {"depression": 2}, outage_s=600, out=tmp_path)
    worn = {"recording.path": people[-1], "channel.kind": "kitchen", "duration_s": 14_400}
    aware, plain = (
        run(load_scenario(tmp_path / "scenario.toml", worn | {"link_aware.enabled": enabled}))
        for enabled in (True, False)
    )
    assert plain.link.offered_kbps * 125 * 600 / 1024 == pytest.approx(64, rel=0.12)
    assert plan.weights == {"depression": 1}
    assert aware.samples.lost == 0
    assert aware.fidelity["depression"] > plain.fidelity["depression"] + 0.1


@pytest.mark.slow
def test_a_plan_moves_with_the_files_that_it_names(people, tmp_path):
    home = tmp_path / "caf\udce9"  # as a name that is not UTF-8 arrives
    home.mkdir()
    (home / "cell.toml").write_text('base = "lipo"')
    (home / "apps.py").write_text(
        "from eegtwin.host import Application\n"
        "loud = Application(channels=['O1'], score=lambda uv, rate_hz: uv[:, 0].std(axis=1))\n"
    )
    base = load_scenario(None, {"battery.cell": home / "cell.toml"})
    required = {f"{home / 'apps.py'}:loud": 0.9}
    plan = plan_energy(base, people[:5], required, method="even", out=home / "plan")
    moved = home.rename(tmp_path / "moved")
    result = run(load_scenario(moved / "plan/scenario.toml", {"recording.path": people[0]}))
    assert result.battery_life_h == plan.battery_life_h
    assert list(result.fidelity) == ["loud"]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (5, {"weights": {"mci": 1}}, "either --capacity"),
        (5, {"weights": {"mci": 1}, "capacity": 25}, "share of the data"),
        (5, {"weights": {"mci": 0}, "capacity": 0.5}, "not all 0"),
        (5, {"weights": {"mci": 1}, "outage_s": 1e6, "method": "even"}, "cannot hold"),
        (2, {"weights": {"mci": 1}, "capacity": 0.5}, "too little data"),
    ],
)
def test_an_impossible_request_gets_a_message_and_no_plan(
    people, tmp_path, count, options, message
):
    with pytest.raises(InputError, match=message):
        plan_buffer(load_scenario(), people[:count], **options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "app", "message"),
    [
        ("epoc/signal-5.csv.gz", "mci=90", "cannot be met"),
        ("epoc/signal-5.csv.gz", "mci", "NAME=NUMBER"),
        ("oddball/data_2017-02-04-15_45_13.csv", "depression=0.9", "no channel 'F3'"),
        ("motor-imagery/S001R01.edf", "mci=0.9", "needs 150 s"),
    ],
)
def test_the_command_names_what_stops_a_plan(data, file, app, message):
    done = eegtwin("plan", "energy", "--eeg", data / file, "--app", app, "default", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_one_recording_named_twice_is_refused(people):
    with pytest.raises(InputError, match="same recording"):
        plan_energy(load_scenario(), [people[0]] * 5, {"mci": 0.9})


@pytest.mark.slow
def test_a_buffer_plan_stays_under_the_good_links_plan_and_keeps_its_methods(people):
    decimation = {"method": "even", "default_rate": 0.25, "rates": {"f3": 0.375}}
    base = load_scenario(None, {"decimation": decimation, "applications": ["mci", "depression"]})
    plan = plan_buffer(base, people[:5], {"depression": 1}, capacity=0.5)
    planned = plan.scenario.decimation
    assert (planned.method, planned.default_rate) == ("even", 0)
    assert planned.rates == {"F3": 0.375, "F4": 0.25}
    assert all(rate <= planned.rates[name] for name, rate in plan.rates.items())
    assert any("leaves out mci" in warning for warning in plan.warnings)
    other = plan_buffer(base, people[:5], {"depression": 1}, capacity=0.5, method="random")
    assert any("no longer holds" in warning for warning in other.warnings)


def test_a_recording_packed_anew_is_still_the_same_one(people, tmp_path):
    (tmp_path / "copy.csv").write_bytes(gzip.decompress(people[0].read_bytes()))
    with pytest.raises(InputError, match="same recording"):
        plan_energy(load_scenario(), [people[0], tmp_path / "copy.csv"], {"mci": 0.9})
