"""What a sweep makes of the end-to-end error, the board's limits, problems, rails and loads."""

import csv

import pytest

from eegtwin.tools import load_scenario, sweep_designs
from eegtwin.tools.commands.sweep import command, outcome
from eegtwin.tools.commands.sweep.grid import Run, make_grid
from eegtwin.tools.results import Check
from eegtwin.tools.simulation.result import LatencyMs
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces import InputError

SHORT = {"duration_s": 8, "sampler.channels": 2}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(command, "write_report", lambda *_: None)


def change_results(monkeypatch, changes):
    """Give each run's result the values that `changes` returns for its scenario."""
    simulate = outcome.simulate
    monkeypatch.setattr(
        outcome, "simulate", lambda one, _: simulate(one).model_copy(update=changes(one.scenario))
    )


def rows_of(out):
    with (out / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_slow_coarse_sampler_has_a_large_error_though_its_prd_is_zero(tmp_path):
    base = load_scenario(None, SHORT | {"require.max_prd_percent": 5})
    result = sweep_designs(base, {"sampler.rate_hz": [8, 128]}, tmp_path, jobs=1)
    slow, fast = result.front
    assert slow.error_percent > 50 > 2 > fast.error_percent
    row = rows_of(tmp_path)[0]
    assert (float(row["prd_percent"]), float(row["error_uv"])) == (0, slow.error_uv)
    assert float(row["max_latency_ms"]) > float(row["latency_ms"])
    assert "set require.max_error_uv" in result.warnings[-1]
    result = sweep_designs(base, {"sampler.rate_hz": [128]}, tmp_path, jobs=1)
    assert not any("max_error_uv" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "figure", ["error_uv", "latency_ms", "mean_current_ma", "peak_current_ma", "front_end_noise_uv"]
)
def test_a_miss_is_measured_on_the_figure_of_its_limit(monkeypatch, figure):
    def changes(scenario):
        value = [6.0, None][scenario.seed]
        check = Check(name=f"require.max_{figure}", passed=False, message="too much")
        value = LatencyMs(mean=1, max=value) if figure == "latency_ms" else value
        return {figure: value, "checks": [check]}

    change_results(monkeypatch, changes)
    base = load_scenario(None, SHORT | {f"require.max_{figure}": 4})
    missed, without_figure = (
        outcome.run_one(load_scenario(base, {"seed": seed}), RecordingCache()) for seed in (0, 1)
    )
    assert (missed.status, missed.passed, missed.shortfall) == ("ok", False, 0.5)
    assert without_figure.shortfall > 1e6


def test_a_problem_makes_a_design_invalid_unless_its_key_is_left_alone(tmp_path):
    base = load_scenario(None, SHORT | {"radio.chip": "nrf52832"})
    arguments = base, {"buffer.size_kib": [32, 96, 128]}, tmp_path
    result = sweep_designs(*arguments, jobs=1)
    assert (result.invalid, result.errors, result.best.settings) == (2, {}, {"buffer.size_kib": 32})
    assert all("leaves no room" in reason for reason in result.reasons)
    assert [row["status"] for row in rows_of(tmp_path)] == ["ok", "invalid", "invalid"]
    assert sweep_designs(*arguments, jobs=1).reused == 3
    other = sweep_designs(base, {"radio.interval_ms": [30]}, tmp_path, jobs=1)
    assert (other.invalid, any("leaves no room" in text for text in other.warnings)) == (0, True)


def test_a_limit_on_current_picks_among_real_loads(tmp_path):
    base = load_scenario(None, SHORT | {"loads.x.current_ma": 0, "require.max_mean_current_ma": 3})
    sweep_designs(base, {"loads.x.current_ma": [1, 5]}, tmp_path, jobs=1)
    assert ["mean current" in row["reason"] for row in rows_of(tmp_path)] == [False, True]


def test_rails_and_loads_are_varied_by_name():
    base = load_scenario(None, {"loads.imu": {"current_ma": 1, "standby_ua": 3}})
    vary = {"loads.imu.current_ma": [2], "rails.main.voltage_v": [3.0, 1.8]}
    scenario = make_grid(base, vary, [], 1, None).scenario(Run(1, 0, 0))
    imu = scenario.loads["imu"]
    assert (imu.current_ma, imu.standby_ua, scenario.radio.supply_v) == (2, 3, 1.8)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("loads.imu.curent_ma", r"\[loads.imu\] takes part, current_ma"),
        ("rails.voltage_v", "write rails.NAME.KEY"),
        ("rails..voltage_v", "write rails.NAME.KEY"),
    ],
)
def test_a_wrong_key_of_a_rail_or_load_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        make_grid(load_scenario(), {key: [1]}, [], 1, None)
