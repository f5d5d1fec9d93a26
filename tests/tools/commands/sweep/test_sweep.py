"""Sweeps: against single runs, on every kind of worker, and through deaths and changes."""

import contextlib
import csv
import json
import os
import signal
import sqlite3
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from eegtwin.tools import load_scenario, run, sweep_designs
from eegtwin.tools.commands.sweep import files
from eegtwin.tools.commands.sweep.grid import make_grid, parse_variations
from eegtwin.traces import InputError
from tests.support import cluster, command, eegtwin, write_trace

VARY = {
    "codec.kind": ["raw", "lossless", "transform"],
    "radio.interval_ms": [7, 30, 200],
    "decimation.default_rate": [1, 0.5],
}
# An application whose first call ends its worker, or waits to be killed, if a marker is there.
APPLICATION = """
import contextlib, os, pathlib, time
from eegtwin.host import Application

def score(epochs_uv, rate_hz):
    marker = pathlib.Path({folder!r}, f"at-{{rate_hz}}")
    with contextlib.suppress(FileNotFoundError):  # also if another worker takes it first
        how = marker.read_text()
        if how != "always":
            marker.unlink()
        time.sleep(600 if how == "wait" else 0)
        os.kill(os.getpid(), 9)
    return epochs_uv[:, 0].std(axis=1)

spread = Application(channels=["O1"], score=score, epoch_s=10)
"""


@pytest.fixture
def site(tmp_path):
    """A scenario that names a recording, a trace, a part and an application."""
    signal_uv = np.random.default_rng(0).normal(0, 9, (128 * 20, 2)).cumsum(axis=0) / 9
    np.savetxt(tmp_path / "eeg.csv", signal_uv, delimiter=",", header="O1,O2", comments="")
    write_trace(tmp_path / "loss.csv", (5, 1, 0.2), (6, 0, 1), (30, 1, 0))
    (tmp_path / "chip.toml").write_text('base = "nrf52840"\nfigures.sleep_ua = 9')
    (tmp_path / "app.py").write_text(APPLICATION.format(folder=str(tmp_path)))
    (tmp_path / "site.toml").write_text(
        'applications = ["app.py:spread"]\nrecording = {path = "eeg.csv", rate_hz = 128}\n'
        'channel.trace = "loss.csv"\nradio.chip = "chip.toml"\nrequire.max_prd_percent = 5'
    )
    return tmp_path


def rows_of(out):
    with (out / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_best_design_moves_with_the_files_that_it_names(tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "cell.toml").write_text('base = "lipo"')
    base = load_scenario(None, {"battery.cell": home / "cell.toml", "duration_s": 5})
    best = sweep_designs(base, {"radio.interval_ms": [30, 100]}, home / "out", jobs=1).best
    moved = home.rename(tmp_path / "moved")
    again = run(load_scenario(moved / "out/scenario.toml"))
    assert again.battery_life_h == best.result.battery_life_h


@pytest.mark.slow
def test_each_row_is_the_run_of_its_design_and_the_best_is_the_best(site):
    base = load_scenario(site / "site.toml", {"channel.kind": "office"})
    result = sweep_designs(base, VARY, site / "out", runs=2, jobs=1)
    lives_h = {}
    for row in rows_of(site / "out"):
        chosen = {key: parse_variations([f"x={row[key]}"])["x"][0] for key in (*VARY, "seed")}
        try:
            single = run(load_scenario(base, chosen))
        except InputError as error:
            assert (row["status"], row["reason"]) == ("invalid", str(error))  # noqa: PT017
            continue
        for name in ("battery_life_h", "prd_percent", "lost_percent", "bits_per_sample"):
            assert float(row[name]) == getattr(single, name)
        assert row["passed"] == str(single.passed).lower()
        lives_h.setdefault(row["design"], []).append(single.battery_life_h * single.passed)
    assert (result.runs, result.invalid, result.failed, len(lives_h)) == (36, 16, 0, 10)
    assert result.best.result.battery_life_h == max(map(min, lives_h.values()))
    again = run(load_scenario(site / "out/scenario.toml"))
    assert again.battery_life_h == result.best.result.battery_life_h
    assert result.ranking[0].key == "radio.interval_ms"


def test_no_design_beats_one_on_the_front(tmp_path):
    vary = {"decimation.default_rate": [1, 0.7, 0.4, 0.2], "decimation.method": ["even", "random"]}
    base = load_scenario(None, {"duration_s": 8, "radio.kind": "per-bit"})
    result = sweep_designs(base, vary, tmp_path, jobs=1)
    points = {(float(r["battery_life_h"]), float(r["error_percent"])) for r in rows_of(tmp_path)}
    unbeaten = {
        one
        for one in points
        if not any(o != one and o[0] >= one[0] and o[1] <= one[1] for o in points)
    }
    assert {(one.battery_life_h, one.error_percent) for one in result.front} == unbeaten
    assert 2 < len(unbeaten) < len(points)


@pytest.mark.slow
@pytest.mark.long
def test_all_kinds_of_worker_agree_though_one_is_killed(site):
    base, vary = load_scenario(site / "site.toml"), VARY | {"sampler.rate_hz": [128, 100]}
    sweep_designs(base, vary, site / "one", jobs=1)
    (site / "at-100").write_text("once")
    sweep_designs(base, vary, site / "two", jobs=2)
    assert not (site / "at-100").exists()
    with cluster(site) as (address, (_, *workers)):
        (site / "at-100").write_text("once")
        hidden = []

        def hide_the_files(done):
            """The workers cannot be reading them from this disk."""
            if 0.5 < done < 1 and not hidden:
                hidden.append((site / "eeg.csv").rename(site / "away"))
            if done == 1:
                hidden.pop().rename(site / "eeg.csv")

        result = sweep_designs(base, vary, site / "far", scheduler=address, progress=hide_the_files)
        assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    assert result.failed == 0
    assert len({(site / name / "results.csv").read_bytes() for name in ("one", "two", "far")}) == 1


@pytest.mark.slow
def test_a_cluster_drops_abandoned_files_and_refuses_another_version(tmp_path, monkeypatch):
    from distributed import Client

    from eegtwin.tools.commands.sweep import cluster as remote

    monkeypatch.setattr(remote, "VERSION", "9")
    with cluster(tmp_path) as (address, _), Client(address, set_as_default=False) as client:
        for name in ("eegtwin-Client-killed", f"eegtwin-{client.id}"):
            client.register_plugin(remote._Files([]), name=name)
        with pytest.raises(InputError, match="Install 9 on every worker"):
            sweep_designs(load_scenario(), {}, tmp_path / "out", scheduler=address)
        left = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins])
        assert [name for name in left if "eegtwin" in name] == [f"eegtwin-{client.id}"]


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_one_message(site):
    (site / "at-128").write_text("wait")
    with cluster(site) as (address, (scheduler, *_)):
        words = command("sweep", site / "site.toml", "--scheduler", address, "--out", site / "out")
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            try:
                while (site / "at-128").exists() and process.poll() is None:
                    time.sleep(0.05)
                scheduler.kill()
                _, said = process.communicate(timeout=120)
            finally:
                process.kill()
    assert (process.returncode, "scheduler was lost" in said, "Traceback" in said) == (
        2,
        True,
        False,
    )


def test_a_file_that_changes_under_a_sweep_leaves_no_wrong_outcome(site):
    base, vary = load_scenario(site / "site.toml"), {"radio.phy": ["1M", "2M"]}
    chip = (site / "chip.toml").read_text()

    def edit(_):
        (site / "chip.toml").write_text(chip + "00")

    with pytest.raises(InputError, match=r"chip\.toml changed during"):
        sweep_designs(base, vary, site / "out", jobs=1, progress=edit)
    (site / "chip.toml").write_text(chip)
    assert sweep_designs(base, vary, site / "out", jobs=1).reused == 1


def test_a_damaged_store_has_a_way_out(tmp_path, monkeypatch):
    def reused(damage=""):
        with contextlib.closing(sqlite3.connect(store)) as database:
            database.executescript(damage)
        return sweep_designs(load_scenario(None, {"duration_s": 1}), {}, tmp_path).reused

    monkeypatch.setattr("eegtwin.tools.commands.sweep.command.write_report", lambda *_: None)
    store = tmp_path / "runs.sqlite"
    assert [reused(), reused("UPDATE outcomes SET outcome = '[\"o'")] == [0, 0]
    with pytest.raises(InputError, match="delete it"):
        reused("UPDATE outcomes SET outcome = CAST(x'ff' AS TEXT)")
    store.unlink()
    assert sweep_designs(load_scenario(None, {"duration_s": 1}), {}, tmp_path).best


def test_one_unreadable_recording_is_refused_before_any_run(site):
    (site / "bad.edf").write_text("junk")
    recordings = site / "eeg.csv", site / "bad.edf"
    with pytest.raises(InputError, match=r"bad\.edf"):
        sweep_designs(load_scenario(site / "site.toml"), {}, site / "out", recordings=recordings)
    assert not (site / "out").exists()


def test_odd_values_are_invalid_and_stay_text(tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text("1 / 0")
    monkeypatch.syspath_prepend(tmp_path)
    vary = {"duration_s": [-np.inf, 1], "applications": [["broken_package.part:a"]]}
    assert sweep_designs(load_scenario(), vary, tmp_path, jobs=1).invalid == 2
    assert rows_of(tmp_path)[0]["duration_s"] == "'-inf"


@pytest.mark.slow
def test_a_run_that_kills_every_worker_fails_alone(site):
    (site / "at-100").write_text("always")
    vary = {"sampler.rate_hz": [128, 100, 64]}
    result = sweep_designs(load_scenario(site / "site.toml"), vary, site / "out", jobs=2)
    assert [row["status"] for row in rows_of(site / "out")] == ["ok", "failed", "ok"]
    assert not all(check.passed for check in result.checks)


@pytest.mark.slow
def test_after_kill_9_it_resumes_and_equals_an_unbroken_sweep(site):
    rates = [128, 64, 100, 80]
    flags = site / "site.toml", "--vary", f"sampler.rate_hz={','.join(map(str, rates))}"
    (site / "at-100").write_text("wait")
    with subprocess.Popen(command("sweep", *flags, "--jobs", 1, "--out", site / "a")) as process:
        while (site / "at-100").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    base, vary = load_scenario(site / "site.toml"), {"sampler.rate_hz": rates}
    assert sweep_designs(base, vary, site / "a", jobs=1).reused == 2
    sweep_designs(base, vary, site / "b", jobs=1)
    assert (site / "a/results.csv").read_bytes() == (site / "b/results.csv").read_bytes()


@pytest.mark.slow
def test_nothing_is_reused_once_it_has_changed(site, monkeypatch):
    def reused(**settings):
        base = load_scenario(site / "site.toml", settings)
        return sweep_designs(base, {"radio.phy": ["1M", "2M"]}, site / "out", jobs=1).reused

    monkeypatch.setattr("eegtwin.tools.commands.sweep.command.write_report", lambda *_: None)
    assert [reused(), reused(), reused(seed=1)] == [0, 2, 0]
    for name, more in (
        ("eeg.csv", "1,2"),
        ("loss.csv", "41,1,1,0"),
        ("chip.toml", "#"),
        ("app.py", "#"),
    ):
        with (site / name).open("a") as file:
            file.write(f"\n{more}\n")
        assert reused() == 0, name
    monkeypatch.setattr(files, "VERSION", "9")
    assert [reused(), reused()] == [0, 2]
    with contextlib.closing(sqlite3.connect(site / "out/runs.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format 2"):
        reused()


@pytest.mark.slow
def test_with_no_design_in_limits_it_shows_the_nearest_and_text_stays_text(site):
    eeg = (site / "eeg.csv").rename(site / "=<b>1.csv")
    limits = "--set", "require.min_battery_life_h=1e6", "--set", "duration_s=3", "--rate-hz", 128
    varied = "--vary", "radio.tx_power_dbm=0,-4", "--vary", "radio.chip=nrf52840,@SUM(1)"
    done = eegtwin("sweep", "--eeg", eeg, *limits, *varied, "--jobs", 1, "--out", site, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["best"], result["invalid"]) == (1, None, 2)
    assert result["nearest"]["settings"] == {"radio.tx_power_dbm": -4, "radio.chip": "nrf52840"}
    last = rows_of(site)[-1]
    assert [last[key] for key in ("radio.tx_power_dbm", "radio.chip", "recording")] == [
        *("-4", "'@SUM(1)", "'=<b>1.csv")
    ]
    assert "=&lt;b&gt;1.csv" in (site / "report.html").read_text()
    assert not (site / "scenario.toml").exists()


def test_a_sample_of_a_vast_grid_is_seeded_and_grows_by_adding():
    vary = {f"decimation.rates.ch{number}": [0, 0.3, 0.6, 1] for number in range(40)}
    with pytest.raises(InputError, match=f"{4**40:,} runs, and the limit is 1,000,000"):
        make_grid(load_scenario(), vary, [], 1, None)
    few, more = (make_grid(load_scenario(), vary, [], 1, count) for count in (50, 400))
    assert set(few.numbers) < set(more.numbers)
    assert np.mean([more.levels(design) for design in range(400)], axis=0) == pytest.approx(
        1.5, abs=0.25
    )


def test_an_entry_of_any_table_can_be_varied():
    base = load_scenario()
    tables = [key for key, value in base.dotted_values() if isinstance(value, dict)]
    assert "codec.max_errors_uv" in tables
    for key in tables:
        make_grid(base, {f"{key}.O1": [1, 2]}, [], 1, None)


def test_lists_of_values_are_read_as_typed():
    typed = "a=1, 2.5,true,1M", 'b=[O1,O2],["F3"],"x,y"', "a=-3"
    assert parse_variations(typed) == {
        "a": [1, 2.5, True, "1M", -3],
        "b": ["[O1,O2]", ["F3"], "x,y"],
    }


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"radio.intervall_ms": [1]}, {}, "nearest valid one is radio.interval_ms"),
        ({}, {"recordings": ["absent.edf"]}, "does not exist"),
        ({}, {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "cannot be used with --scheduler"),
        ({"sync.interval_s": [1, 10]}, {}, "a sweep runs one headset"),
        ({}, {"out_holds": "scenario.toml"}, "would replace"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, vary, options, message):
    if name := options.pop("out_holds", None):
        Path(tmp_path, name).touch()
    with pytest.raises(InputError, match=message):
        sweep_designs(load_scenario(), vary, tmp_path, **options)
    assert "runs.sqlite" not in os.listdir(tmp_path)  # noqa: PTH208
