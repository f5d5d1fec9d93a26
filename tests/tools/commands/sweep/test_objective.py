"""`--minimise` and `--maximise`: the best design is checked against single runs."""

import csv
import itertools
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from eegtwin.tools import load_scenario, run, sweep_designs
from eegtwin.tools.commands.sweep import command
from eegtwin.traces import InputError
from tests.releases.samples import RELEASES
from tests.support import eegtwin

SHORT = {"duration_s": 4, "sampler.channels": 2}
CELLS = {"battery.capacity_mah": [400, 50, 100, 200], "radio.interval_ms": [15, 200]}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(command, "write_report", lambda *_: None)


def single_runs(base, vary):
    for values in itertools.product(*vary.values()):
        settings = dict(zip(vary, values, strict=True))
        yield settings, run(load_scenario(base, settings))


def test_the_smallest_battery_that_meets_the_limits(tmp_path):
    base = load_scenario(None, SHORT | {"require.min_battery_life_h": 380})
    result = sweep_designs(base, CELLS, tmp_path, minimise="battery.capacity_mah", jobs=1)
    passing = [(settings, one) for settings, one in single_runs(base, CELLS) if one.passed]
    passing.sort(key=lambda pair: (pair[0]["battery.capacity_mah"], -pair[1].battery_life_h))
    assert [one.settings for one in result.passing] == [settings for settings, _ in passing]
    assert result.best.settings == {"battery.capacity_mah": 100, "radio.interval_ms": 200}
    assert (result.objective.value, result.passing_designs) == (100, len(passing))
    assert result.best.max_latency_ms == passing[0][1].latency_ms.max
    assert load_scenario(tmp_path / "scenario.toml").battery.capacity_mah == 100
    assert not any("that was tried" in warning for warning in result.warnings)

    longest = sweep_designs(base, CELLS, tmp_path, jobs=1)
    assert (longest.reused, longest.best.settings["battery.capacity_mah"]) == (8, 400)
    assert longest.front[0].settings == result.front[0].settings


@pytest.mark.parametrize(
    ("direction", "key", "of_a_run"),
    [
        ("minimise", "max_latency_ms", lambda one: one.latency_ms.max),
        ("minimise", "latency_ms.max", lambda one: one.latency_ms.max),
        ("maximise", "mean_current_ma", lambda one: one.mean_current_ma),
        ("minimise", "battery_life_h", lambda one: one.battery_life_h),
    ],
)
def test_a_figure_counts_at_its_worst_over_the_seeds(tmp_path, direction, key, of_a_run):
    base = load_scenario(None, SHORT | {"channel.kind": "office"})
    vary = {"codec.frame_ms": [100, 1000], "radio.interval_ms": [15, 200]}
    result = sweep_designs(base, vary, tmp_path, runs=2, jobs=1, **{direction: key})
    best, worst = (min, max) if direction == "minimise" else (max, min)
    values = [of_a_run(one) for _, one in single_runs(base, vary | {"seed": [0, 1]})]
    assert values[::2] != values[1::2]
    assert result.objective.value == best(map(worst, values[::2], values[1::2]))
    assert of_a_run(result.best.result) == result.objective.value


def test_a_list_of_channels_counts_by_its_length(tmp_path):
    base = load_scenario(None, {"duration_s": 4, "require.max_mean_current_ma": 0.5})
    vary = {"sampler.channels": [["O1"], ["O1", "O2", "F3"], 14]}
    result = sweep_designs(base, vary, tmp_path, maximise="sampler.channels", jobs=1)
    assert (result.best.settings, result.objective.value) == (
        {"sampler.channels": ["O1", "O2", "F3"]},
        3,
    )


def test_it_warns_if_the_best_is_at_the_end_of_the_values(tmp_path):
    base = load_scenario(None, SHORT | {"require.min_battery_life_h": 1})
    result = sweep_designs(base, CELLS, tmp_path, minimise="battery.capacity_mah", jobs=1)
    assert "lowest battery.capacity_mah that was tried. A lower value" in result.warnings[-1]


def test_it_warns_if_no_run_has_the_figure(tmp_path):
    base = load_scenario(None, SHORT | {"require.min_battery_life_h": 1})
    result = sweep_designs(base, {"radio.phy": ["1M", "2M"]}, tmp_path, maximise="fidelity", jobs=1)
    assert result.objective.value is None
    assert "a figure for fidelity" in result.warnings[-1]


def test_with_none_that_passes_the_nearest_is_not_the_smallest(tmp_path):
    base = load_scenario(None, SHORT | {"require.min_battery_life_h": 1e5})
    result = sweep_designs(base, CELLS, tmp_path, minimise="battery.capacity_mah", jobs=1)
    assert (result.best, result.objective.value, result.passing) == (None, None, [])
    assert result.nearest.settings == {"battery.capacity_mah": 400, "radio.interval_ms": 200}
    assert not result.passed
    assert not (tmp_path / "scenario.toml").exists()


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"minimise": "max_latncy_ms"}, "neither a result nor a varied setting.*max_latency_ms"),
        ({"minimise": ""}, "neither a result nor a varied setting"),
        ({"maximise": "radio.mtu"}, "--maximise radio.mtu: that setting is not varied; add --vary"),
        ({"minimise": "loads.led.on_ms"}, "not varied"),
        ({"minimise": "radio.phy"}, "needs numbers, but one of its values is 1M"),
        ({"minimise": "error_uv", "maximise": "battery_life_h"}, "not both"),
    ],
)
def test_a_bad_key_is_refused_before_anything_is_written(tmp_path, goal, message):
    with pytest.raises(InputError, match=message):
        sweep_designs(load_scenario(), {"radio.phy": ["1M", "2M"]}, tmp_path / "out", **goal)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_sweep_goes_on_in_a_released_folder_and_keeps_its_keys(tmp_path, release):
    def stored():
        database = sqlite3.connect(out / "runs.sqlite")
        rows = set(database.execute("SELECT * FROM outcomes"))
        database.close()
        return rows

    def columns():
        with (out / "results.csv").open(newline="") as file:
            return set(next(csv.reader(file)))

    out = Path(shutil.copytree(release / "sweep", tmp_path / "sweep"))
    then, rows, headings = json.loads((out / "result.json").read_text()), stored(), columns()
    base = load_scenario(release / "sweep")
    sweep_designs(base, {"radio.phy": ["1M", "2M"]}, out, minimise="mean_current_ma", jobs=1)
    now = json.loads((out / "result.json").read_text())
    assert rows < stored()
    assert headings <= columns()
    assert now["best"]["settings"] == then["best"]["settings"]
    for new, old in ((now, then), (now["best"], then["best"]), (now["front"][0], then["front"][0])):
        assert old.keys() <= new.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "limit_h", "status", "capacity_mah"),
    [("--minimize", 300, 0, 100), ("--maximize", 300, 0, 200), ("--minimise", 9999, 1, None)],
)
def test_the_flags(tmp_path, flag, limit_h, status, capacity_mah):
    done = eegtwin(
        *("sweep", "--set", "duration_s=4", "--set", "sampler.channels=2", "--jobs", 1, "--json"),
        *("--set", f"require.min_battery_life_h={limit_h}", "--out", tmp_path),
        *("--vary", "battery.capacity_mah=50,100,200", flag, "battery.capacity_mah"),
    )
    assert done.returncode == status, done.stderr
    assert json.loads(done.stdout)["objective"]["value"] == capacity_mah
