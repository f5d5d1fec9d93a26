"""A run's current waveform, its uncertainty and its limits."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

from eegtwin.tools import load_scenario, run
from tests.support import eegtwin

pytestmark = pytest.mark.slow


def waveform_j(folder):
    times_ms, current_ua = np.loadtxt(
        folder / "current.csv", delimiter=",", skiprows=1, usecols=(0, 1)
    ).T
    np.testing.assert_allclose(np.diff(times_ms), 0.01, rtol=1e-6)
    battery_v = json.loads((folder / "result.json").read_text())["waveform"]["battery_v"]
    return current_ua.sum() * 1e-6 * 1e-5 * battery_v


@pytest.mark.parametrize("kind", ["ble", "epoc", "per-bit"])
def test_the_waveforms_integral_is_the_ledger(tmp_path, kind):
    (tmp_path / "t.csv").write_text(
        "start_s,duration_s,connected,lost_fraction\n0,1,1,0.2\n1,2,0,1\n3,9,1,0\n"
    )
    chosen = {"duration_s": 5, "radio.kind": kind, "channel.trace": tmp_path / "t.csv"}
    chosen |= {"radio.supervision_timeout_ms": 500, "buffer.memory": "flash"}
    result = run(load_scenario(None, chosen), waveform_s=(0, 5), out=tmp_path)
    assert waveform_j(tmp_path) == pytest.approx(result.energy_j.total, rel=1e-6)


def test_a_window_late_in_a_run_holds_that_windows_energy(tmp_path):
    def spent_j(duration_s, **options):
        return run(load_scenario(None, {"duration_s": duration_s}), **options).energy_j.total

    # Both ends lie alike within a frame, so what each run adds as it ends cancels nearly whole.
    spent_j(4000, waveform_s=(3000.5, 3010.5), out=tmp_path)
    assert waveform_j(tmp_path) == pytest.approx(spent_j(3010.5) - spent_j(3000.5), rel=5e-4)


def test_the_interval_has_the_spread_of_the_one_figure_that_matters(tmp_path):
    (tmp_path / "hot.toml").write_text('base = "ads1292"\nfigures.per_channel_mw = 1000')
    exact = "{ value = %s, tolerance_percent = 0 }"
    figures = {"capacity_mah": 250, "nominal_v": 3.7, "usable_fraction": 1, "rated_load_ma": 50}
    lines = [f"figures.{name} = {exact % value}" for name, value in figures.items()]
    (tmp_path / "cell.toml").write_text("\n".join(['kind = "cell"', *lines]))
    chosen = {"sampler.front_end": tmp_path / "hot.toml", "battery.cell": tmp_path / "cell.toml"}
    scenario = load_scenario(None, chosen | {"battery.converter": "direct", "duration_s": 2})
    result = run(scenario, runs=400)
    life, first = result.uncertainty.battery_life_h, result.uncertainty.influences[0]
    # An assumed figure is even within 30 %, so nine tenths of its draws are within 27 %.
    assert life.low == pytest.approx(result.battery_life_h / 1.27, rel=0.02)
    assert life.high == pytest.approx(result.battery_life_h / 0.73, rel=0.02)
    assert (first.part, first.figure, first.grade) == ("hot.toml", "per_channel_mw", "assumed")
    assert first.life_change_percent == pytest.approx(100 / 0.7 - 100, rel=1e-3)


def test_runs_meet_other_channels_and_the_report_names_the_assumptions(tmp_path):
    chosen = {"channel.kind": "office", "duration_s": 60, "require.max_lost_percent": 1.2}
    spread = run(load_scenario("epoc", chosen), runs=12, out=tmp_path).uncertainty
    assert spread.lost_percent.low < spread.lost_percent.high
    assert 0 < spread.passed_share < 1
    assert "lipo: usable_fraction" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_broken_limit_exits_1_and_says_by_how_much(tmp_path):
    limits = {"min_battery_life_h": 200, "max_prd_percent": 0, "max_lost_percent": 0}
    flags = [f"--set=require.{key}={value}" for key, value in limits.items()]
    done = eegtwin("run", *flags, "--json", "--junit", tmp_path / "ci/budget.xml")
    short_h = 200 - json.loads(done.stdout)["battery_life_h"]
    suite = ElementTree.parse(tmp_path / "ci/budget.xml").find("testsuite")
    assert done.returncode == 1
    assert f"{short_h:.4g} h below" in done.stderr
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert f"{short_h:.4g} h below" in suite.find("testcase/failure").get("message")


def test_a_limit_on_a_prd_that_does_not_exist_fails():
    chosen = {"decimation.default_rate": 0, "require.max_prd_percent": 100, "duration_s": 3}
    result = run(load_scenario(None, chosen))
    assert result.prd_percent is None
    assert not result.passed
