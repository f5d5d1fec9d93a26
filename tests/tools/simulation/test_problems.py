"""What cannot be built, and the limits in the engineer's units."""

import json

import numpy as np
import pytest

from eegtwin.tools import compare, load_scenario, run, sync_nodes
from eegtwin.tools.scenario.presets import PRESETS
from tests.support import eegtwin

LIMIT = {"require.max_prd_percent": 100}
ADS1299 = {"sampler.front_end": "ads1299"}
LONG_TRANSFORM = {"codec.kind": "transform", "codec.segment": 512, "sampler.channels": 14}


def budget(settings, source=None):
    return run(load_scenario(source, {"duration_s": 2, "sampler.channels": 1} | settings))


def rail(voltage_v, converter, **more):
    return {"rails.r": {"voltage_v": voltage_v, "converter": converter, **more}}


def load(current_ma, on="r", **more):
    return {"loads.x": {"current_ma": current_ma, "rail": on, **more}}


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        ({"buffer.size_kib": 300}, "buffer.size_kib", "no room in the 256 KiB"),
        # 14 × (512 × 2 + 16) + 8 × 512 + 128 bytes, and two frames of 14 × 512 × 14 bits
        (LONG_TRANSFORM | {"buffer.size_kib": 214}, "buffer.size_kib", "needs 42.8 KiB of RAM"),
        ({"sampler.rate_hz": 16000}, "sampler.rate_hz", "8,000 Hz at most"),
        (ADS1299 | {"sampler.rail": "main"}, "sampler.rail", "4.75 to 5.25 V, and gets 3 V"),
        (
            {"sampler.rail": "main", "radio.supply_v": 4, "battery.converter": "buck-boost"},
            "radio.supply_v",
            "digital supply",
        ),
        (rail(5, "buck"), "rails.r.converter", "cannot raise"),
        (rail(3.9, "boost"), "rails.r.converter", "cannot lower the 4.18 V"),
        (rail(-2.5, "ldo"), "rails.r.converter", "charge-pump"),
        (rail(3, "tps63031"), "rails.r.voltage_v", "gives 3.3 V, not 3 V"),
        (
            rail(1.2, "tps62743", source="main") | {"radio.supply_v": 1.8},
            "rails.r.converter",
            "input of tps62743 needs 2.15",
        ),
        (rail(None, "lm2664") | load(45), "rails.r.converter", "40 mA at most"),
        ({"battery.converter": "ldo", "radio.supply_v": 4}, "battery.converter", "cannot raise"),
        ({"rails.main.voltage_v": 5}, "rails.main.voltage_v", "cannot raise"),
        ({"radio.supply_v": 1.5}, "radio.supply_v", "1.7 to 5.5 V, and gets 1.5 V"),
        ({"radio.chip": "nrf54l15", "battery.converter": "direct"}, "battery.converter", "4.18 V"),
        ({"loads.x": {"part": "bmi270", "rail": "battery"}}, "loads.x.rail", "the full cell"),
        ({"battery.cell": "cr2032"} | load(4, "battery"), "battery.cell", "3.00 mA at most"),
        (
            {"battery.cell": "cr2032"} | load(15, "battery", on_ms=1, period_ms=100),
            "battery.cell",
            "in a pulse",
        ),
        (
            {"battery.cell": "cr2032"} | load(4, "battery", on_ms=5e3, period_ms=1e6),
            "battery.cell",
            "continuously",
        ),
        (load(600, "battery"), "loads.x.current_ma", "500 mA at most"),
        (
            {"buffer.memory": "microsd", "radio.supply_v": 1.8},
            "radio.supply_v",
            "microsd needs 2.7",
        ),
        ({"battery.capacity_mah": 10} | load(25, "battery"), "battery.capacity_mah", "20.0 mA"),
    ],
)
def test_a_problem_fails_only_a_run_with_a_limit(settings, key, words):
    free, limited = budget(settings), budget(settings | LIMIT)
    [problem] = free.problems
    assert (problem.key, problem.only_warns, free.passed) == (key, False, True)
    assert words in problem.message
    assert [check.name for check in limited.checks if not check.passed] == [f"problem: {key}"]


def test_a_problem_whose_key_is_at_its_default_only_warns():
    result = budget({"radio.chip": "nrf52832"} | LIMIT)
    [problem] = result.problems
    assert (problem.key, problem.only_warns, result.passed) == ("buffer.size_kib", True, True)
    assert problem.message in result.warnings


def test_a_board_that_its_cell_cannot_start_has_no_life(tmp_path):
    settings = {"radio.chip": "esp32-s3", "battery.cell": "cr2032", "battery.converter": "tps63900"}
    result = run(load_scenario(None, settings), out=tmp_path)
    assert result.battery_life_h < 1e-9
    assert any("cannot start" in problem.message for problem in result.problems)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_presets_have_no_problem(preset):
    assert not run(load_scenario(preset, {"duration_s": 5})).problems


def test_work_delays_a_frame():
    ideal = {"radio.kind": "per-bit", "radio.bitrate_kbps": 1e6, "sampler.channels": 14}
    result = budget(ideal)
    frame_bytes = result.link.offered_kbps * 1e3 / 8
    coding_ms = (14 * 128 * 206 + 32700 + 521 + 16 * frame_bytes) / 64e3
    assert result.latency_ms.max - 127 / 0.128 == pytest.approx(coding_ms, rel=0.01)


@pytest.mark.parametrize(("cycles", "lost_share"), [(30_000, 0), (70_000, 1 - 1 / 1.975)])
def test_an_overloaded_cpu_loses_the_samples_that_it_cannot_code(tmp_path, cycles, lost_share):
    """14 × 128 samples a second at 70,000 cycles are 1.97 times what 64 MHz gives."""
    (tmp_path / "slow.toml").write_text(f"base = 'cortex-m4'\nfigures.raw_per_sample = {cycles}")
    slow = {"codec.kind": "raw", "codec.cycles": tmp_path / "slow.toml", "duration_s": 200}
    result = run(load_scenario(None, slow))
    assert result.lost_percent == pytest.approx(100 * lost_share, abs=1.5)
    assert result.samples.pending == 0
    assert ["times the CPU" in one.message for one in result.problems] == [True] * bool(lost_share)
    busy_share = min(result.cpu_load, 1)
    assert result.parts_mw["cpu"] == pytest.approx(3 * 3.3 * busy_share, rel=0.02)


@pytest.mark.parametrize(
    ("key", "value_of"),
    [
        ("max_mean_current_ma", lambda result: result.mean_current_ma),
        ("max_peak_current_ma", lambda result: result.peak_current_ma),
        ("max_latency_ms", lambda result: result.latency_ms.max),
        ("max_front_end_noise_uv", lambda result: result.front_end_noise_uv),
        ("max_error_uv", lambda result: result.error_uv),
    ],
)
def test_a_limit_holds_just_above_its_figure(key, value_of):
    value = value_of(budget({"duration_s": 10}))
    results = [budget({"duration_s": 10, f"require.{key}": value * by}) for by in (1.001, 0.999)]
    assert [result.passed for result in results] == [True, False]


@pytest.mark.slow
def test_sync_and_compare_have_problems_too():
    bad = {"buffer.size_kib": 300, "duration_s": 5}
    pair = sync_nodes(load_scenario(None, bad | {"require.min_battery_life_h": 1}))
    assert ([one.key for one in pair.problems], pair.passed) == (["buffer.size_kib"], False)
    designs = [load_scenario(None, bad), load_scenario("patch", {"duration_s": 5})]
    compared = compare(designs, settings=LIMIT)
    assert [one.message[:9] for one in compared.problems] == ["design 1:"]
    assert not compared.passed
    assert compare(designs).passed


@pytest.mark.slow
def test_problems_come_first(tmp_path):
    words = "run", "--set", "buffer.size_kib=300", "--set", "duration_s=2"
    shown = eegtwin(*words, "--out", tmp_path)
    assert (shown.returncode, shown.stdout.split(":")[:2]) == (0, ["problem", " buffer.size_kib"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("leaves no room") < page.index("Battery life")
    failed = eegtwin(*words, "--set", "require.min_battery_life_h=1", "--json")
    assert (failed.returncode, json.loads(failed.stdout)["problems"][0]["key"]) == (
        1,
        "buffer.size_kib",
    )


def test_a_peak_that_passes_only_on_average_gets_a_warning():
    peak_ma = budget({}).peak_current_ma
    close, roomy = (budget({"require.max_peak_current_ma": peak_ma * by}) for by in (1.05, 1.2))
    # Behind a buck it rises as the cell falls, from 3.85 V on average to 3.31 V.
    assert close.battery.last_peak_current_ma == pytest.approx(peak_ma * 3.85 / 3.31, rel=0.01)
    assert [any("rises to" in text for text in one.warnings) for one in (close, roomy)] == [1, 0]


@pytest.mark.parametrize(("size_kib", "warns"), [(22, False), (24, True)])
def test_the_frames_outside_the_buffer_need_ram_too(size_kib, warns):
    # A frame is 14 × 500 × 3 + 26 = 21,026 bytes, so two take 41.1 of the chip's 64 KiB.
    sampler = {"sampler.channels": 14, "sampler.rate_hz": 500, "sampler.bits": 24}
    chip = {"radio.chip": "nrf52832", "buffer.size_kib": size_kib}
    result = budget(sampler | chip | {"codec.kind": "raw"})
    assert any("Two frames of 21,026 bytes" in warning for warning in result.warnings) == warns
    assert not result.problems


@pytest.mark.parametrize(
    ("memory", "frame_ms", "warns"),
    [("flash", 10, True), ("flash", 1000, False), ("ram", 10, False)],
)
def test_a_flash_that_is_written_on_a_good_link_gets_a_warning(memory, frame_ms, warns):
    result = budget({"buffer.memory": memory, "codec.frame_ms": frame_ms})
    assert any("never dropped, yet" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize(("channels", "is_too_slow"), [(9, False), (11, True)])
def test_a_flash_that_cannot_write_what_waits_for_the_radio_fails(channels, is_too_slow):
    # At 12.55 µs a byte, the flash writes 79,700 bytes a second. A channel makes 8,000.
    sampler = {"sampler.channels": channels, "sampler.rate_hz": 4000, "sampler.bits": 16}
    flash = {"buffer.memory": "flash", "buffer.size_kib": 1024, "radio.interval_ms": 400}
    result = budget(LIMIT | sampler | flash | {"codec.kind": "raw", "codec.frame_ms": 10})
    assert [one.key for one in result.problems] == ["buffer.memory"] * is_too_slow
    assert result.passed != is_too_slow


def test_advice_on_a_short_run_in_the_kitchen_allows_for_standby():
    result = budget({"channel.kind": "kitchen", "usage.active_s": 600, "usage.period_s": 6000})
    assert any(warning.endswith("set duration_s to 864000.") for warning in result.warnings)


@pytest.mark.parametrize(("rate_hz", "warns"), [(512, False), (1000, True)])
def test_a_rate_that_an_own_noise_table_lacks_gets_a_warning(tmp_path, rate_hz, warns):
    part = tmp_path / "own.toml"
    part.write_text('base = "ads1292"\n[tables.noise_uv]\ncolumns = [12]\nrows = [[500, 0.9]]\n')
    result = budget({"sampler.front_end": part, "sampler.rate_hz": rate_hz})
    assert any("so its noise at 500 Hz is used" in one for one in result.warnings) == warns


def test_a_life_of_years_is_written_without_an_exponent():
    result = budget({"battery.capacity_mah": 9000, "require.min_battery_life_h": 1})
    assert f"is {result.battery_life_h:,.0f} h" in result.checks[0].message
    assert result.battery_life_h > 10_000


def test_a_steady_load_keeps_its_current_on_a_cell_that_sags_while_recording():
    coin = {"battery.cell": "cr2032", "battery.converter": "direct", "loads.big.current_ma": 2}
    usage = {"usage.active_s": 600, "usage.period_s": 6000}
    result = budget(coin | usage | load(0.03, "main", standby_ua=30))
    assert result.rails["main"].loads_ma["x"] == pytest.approx(0.03, rel=1e-3)


@pytest.mark.parametrize(("offsets_mv", "is_told"), [((0, 9, 10), True), ((0, 1, 19), False)])
def test_the_warning_on_an_offset_says_if_the_range_starts_at_zero(tmp_path, offsets_mv, is_told):
    signal_uv = 1000 * np.array(offsets_mv) + np.random.default_rng(0).normal(0, 20, (256, 3))
    np.savetxt(tmp_path / "eeg.csv", signal_uv, delimiter=",", header="C3,Cz,C4", comments="")
    source = {"recording.path": tmp_path / "eeg.csv", "recording.rate_hz": 128}
    adc = {"sampler.channels": 3, "sampler.bits": 16, "sampler.step_uv": 0.366}
    (warning,) = (one for one in budget(source | adc).warnings if "DC offset of" in one)
    assert ("taken to start at 0 V" in warning) == is_told


@pytest.mark.parametrize(("gain", "warns"), [({}, True), ({"sampler.gain": 24}, False)])
def test_a_described_adc_with_no_gain_gets_a_warning(gain, warns):
    warnings = budget(ADS1299 | {"sampler.bits": 24} | gain).warnings
    assert any("default input range of 8.4 mV" in one for one in warnings) == warns


def test_the_cells_voltage_times_its_current_is_its_power():
    result = budget({})
    cell = result.rails["battery"]
    assert cell.voltage_v * cell.mean_current_ma == pytest.approx(result.mean_power_mw)
