"""The calculator, its validation and calibration, uncertainty, comparisons and limits."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

from eegtwin.firmware_model.power.parts.chip import fit_event_charge
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools import Traffic, calibrate, compare, link, load_scenario, run, validate
from eegtwin.tools.commands.compare.command import comparison_document
from eegtwin.tools.commands.validate.command import published_points
from eegtwin.traces import InputError
from tests.support import eegtwin, eegtwin_json

PLAIN = ["--set", "radio.phy=1M", "--set", "radio.encrypted=false"]


def test_the_model_is_within_its_limits_with_a_point_held_out_for_each_chip():
    points = {point.name: point for point in validate().points}
    for name, kbps in {"T1": 192, "T2": 702.8, "T3": 1327.5}.items():
        assert points[name].model == pytest.approx(kbps, rel=0.03)
    charges = {"C1": 2.575, "O1": 8.43, "O3": 13.28, "O4": 20.24}
    for name, value in (charges | {"A1": 28.7, "A2": 27, "A3": 17.9, "A4": 15.8}).items():
        assert points[name].model == pytest.approx(value, rel=0.15)
    held_out = {point.chip for point in points.values() if point.role == "test"}
    assert held_out == {"nrf52832", "nrf52840", "nrf54l15"}


@pytest.mark.parametrize("name", ["C1", "O1", "A1"])
def test_each_chips_overhead_is_what_its_one_fit_point_gives(name):
    point = next(point for point in published_points() if point.name == name)
    chip = load_part(point.radio["chip"])
    fitted = fit_event_charge(chip, point.model, point.published, "")
    assert point.role == "fit"
    assert chip["overhead_ma"] == pytest.approx(fitted["overhead_ma"], abs=1e-3)


def test_link_answers_from_the_command_line():
    flags = "--set", "radio.regulator=ldo", "--set", "radio.interval_ms=40", *PLAIN
    result = eegtwin_json("link", "--bytes-per-event", 20, *flags)
    assert result["throughput_kbps"] == pytest.approx(4)
    assert result["mean_current_ua"] == pytest.approx(215, rel=0.02)
    assert result["charge_per_event_uc"] == pytest.approx(8.43, rel=0.02)


@pytest.mark.parametrize(
    "traffic",
    [
        {"saturate": True, "bytes_per_event": 0},
        {"downlink_bytes": 4},
        {"connectable": False},
        {"bytes_per_event": -1},
        {"advertise_bytes": 32},
    ],
)
def test_modes_that_make_no_sense_are_refused(traffic):
    with pytest.raises(InputError, match="--"):
        Traffic(**traffic)


def test_a_load_past_the_links_capacity_is_flagged():
    result = link(load_scenario(), Traffic(bytes_per_event=20_000))
    assert result.throughput_kbps == pytest.approx(1327, rel=0.02)
    assert "outruns" in result.warnings[0]
    assert not link(load_scenario(), Traffic(bytes_per_event=8000)).warnings


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"codec.kind": "raw", "radio.phy": "1M", "radio.mtu": 23, "radio.interval_ms": 30},
        {"radio.interval_ms": 2000, "radio.chip": "nrf54l15", "radio.regulator": "ldo"},
        {"radio.peripheral_latency": 7, "codec.frame_ms": 330, "decimation.default_rate": 0.3},
    ],
)
def test_link_and_a_long_run_agree_on_the_radios_power(chosen):
    scenario = load_scenario(None, chosen | {"duration_s": 3000})
    simulated_mw = 1e3 * run(scenario).energy_j.parts["radio"] / 3000
    assert link(scenario).radio_power_mw == pytest.approx(simulated_mw, rel=0.01)


def test_bytes_per_event_agree_with_a_run_that_makes_a_frame_for_each_event():
    chosen = {"codec.kind": "raw", "codec.frame_ms": 125, "radio.interval_ms": 125}
    result = run(load_scenario(None, chosen))
    simulated_ua = 1e6 * (result.energy_j.parts["radio"] + result.energy_j.parts["sleep"]) / 300 / 3
    calculated = link(load_scenario(None, chosen), Traffic(bytes_per_event=26 + 16 * 14 * 14 // 8))
    assert calculated.mean_current_ua == pytest.approx(simulated_ua, rel=1e-3)


def waveform_j(folder):
    times_ms, current_ua = np.loadtxt(
        folder / "current.csv", delimiter=",", skiprows=1, usecols=(0, 1)
    ).T
    assert np.diff(times_ms) == pytest.approx(0.01)
    return current_ua.sum() * 1e-6 * 1e-5 * 3.7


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


def write_capture(path, *, sleep_ua, charge_uc, interval_ms):
    """Three seconds of two-level events, with a meter's noise and a hundredth of the rows gone."""
    rng, times_ms = np.random.default_rng(5), np.arange(300_000) / 100
    within_ms = (times_ms + 7) % interval_ms
    shape = np.select([within_ms < 0.999, within_ms < 1.499], [0.2, 1.6])  # 1 µC for each mA
    current_ua = sleep_ua + 1000 * charge_uc * shape
    current_ua += rng.normal(0, 0.3 + 0.02 * current_ua)
    rows = np.column_stack([times_ms, current_ua])[rng.random(times_ms.size) > 0.01]
    np.savetxt(path, rows, "%.3f", ",", header="Timestamp(ms),Current(uA)", comments="")


@pytest.mark.parametrize("charge_uc", [6.0, 1.1])
def test_a_calibrated_part_gives_back_the_captures_figures(tmp_path, charge_uc):
    write_capture(tmp_path / "ppk.csv", sleep_ua=4.5, charge_uc=charge_uc, interval_ms=75)
    result = eegtwin_json("calibrate", "ppk.csv", "--out", ".", cwd=tmp_path)
    mean_ua = 4.5 + charge_uc / 0.075
    assert result["mean_current_ua"] == pytest.approx(mean_ua, rel=0.02)
    assert result["sleep_current_ua"] == pytest.approx(4.5, rel=0.02)
    assert result["interval_ms"] == pytest.approx(75, rel=0.02)
    assert result["charge_per_event_uc"] == pytest.approx(charge_uc, rel=0.02)
    fitted = load_scenario(None, {"radio.chip": tmp_path / "part.toml", "radio.interval_ms": 75})
    assert link(fitted, Traffic(bytes_per_event=0)).mean_current_ua == pytest.approx(
        mean_ua, rel=0.02
    )


@pytest.mark.parametrize("traffic", [Traffic(bytes_per_event=300), Traffic(advertise_bytes=20)])
def test_calibrating_on_the_models_own_waveform_changes_nothing(tmp_path, traffic):
    scenario = load_scenario(None, {"radio.interval_ms": 100})
    link(scenario, traffic, out=tmp_path)
    result = calibrate(tmp_path / "current.csv", scenario, traffic)
    assert [said for said in result.warnings if "The interval varies" not in said] == []
    for name, figure in result.figures.items():
        assert figure.value == pytest.approx(load_part("nrf52840")[name], rel=0.02)


def test_calibrating_on_a_whole_streaming_headset_gets_two_warnings(tmp_path):
    scenario = load_scenario(None, {"duration_s": 6})
    run(scenario, waveform_s=(1, 5), out=tmp_path)
    said = " ".join(calibrate(tmp_path / "current.csv", scenario).warnings)
    assert "The events differ" in said
    assert "counts that twice" in said


def test_the_interval_has_the_spread_of_the_one_figure_that_matters(tmp_path):
    (tmp_path / "hot.toml").write_text('base = "ads1292"\nfigures.per_channel_mw = 1000')
    exact = "{ value = %s, tolerance_percent = 0 }"
    figures = {"capacity_mah": 250, "nominal_v": 3.7, "usable_fraction": 1}
    lines = [f"figures.{name} = {exact % value}" for name, value in figures.items()]
    (tmp_path / "cell.toml").write_text("\n".join(['base = "lipo"', *lines]))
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


def test_compared_designs_meet_the_first_ones_channel(tmp_path):
    kitchen = {"channel.kind": "kitchen", "duration_s": 2000, "radio.kind": "per-bit"}
    first = load_scenario(None, kitchen | {"seed": 4})
    run(load_scenario(None, kitchen | {"seed": 9, "codec.kind": "raw"}), out=tmp_path)
    one, other = (
        design.result for design in compare([first, tmp_path], out=tmp_path / "c").designs
    )
    assert one == run(first)
    assert other.link.connected_fraction == pytest.approx(one.link.connected_fraction, abs=1e-4)
    assert other.bits_per_sample == 14


def test_a_comparison_draws_any_name_and_shows_what_is_not_set(tmp_path):
    design = tmp_path / "caf\udce9\n.toml"  # as a name that is not UTF-8 arrives
    design.write_text("battery.capacity_mah = 50")
    result = compare([design, "default"], settings={"duration_s": 3}, out=tmp_path / "out")
    assert comparison_document(result).tables[1].rows == [
        ["battery.capacity_mah", "50.0", "not set"]
    ]


def test_a_saved_result_is_compared_as_saved_even_without_its_recording(tmp_path):
    (tmp_path / "x.csv").write_text("O1\n" + "".join(f"{row % 9}\n" for row in range(300)))
    saved = eegtwin_json("run", "--eeg", "x.csv", "--rate-hz", 128, "--out", "a", cwd=tmp_path)
    (tmp_path / "x.csv").unlink()
    result = eegtwin_json("compare", "a/result.json", "epoc", cwd=tmp_path)
    assert result["designs"][0]["result"] == saved
    assert any("different recordings" in warning for warning in result["warnings"])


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


def test_the_fit_has_no_cliff_where_the_overhead_runs_out():
    point = next(point for point in published_points() if point.name == "C1")
    chip = load_part("nrf54l15")
    bare_uc = point.model(chip.scaled({"overhead_ma": 0}))
    above, below = (fit_event_charge(chip, point.model, bare_uc * k, "") for k in (1.01, 0.99))
    assert below["tx_0_dbm_ma"] == pytest.approx(0.99 * above["tx_0_dbm_ma"], rel=1e-3)


def test_the_ldos_figure_follows_a_changed_twin(tmp_path):
    (tmp_path / "p.toml").write_text('base = "nrf52840"\nfigures.tx_0_dbm_ma = 12.8')
    assert load_part(str(tmp_path / "p.toml"))["ldo_tx_0_dbm_ma"] == pytest.approx(2 * 10.8)
