"""A limit that is broken never passes, and a verdict never rests on the wording of a message."""

import json

import pytest

from eegtwin.tools import load_scenario, run
from eegtwin.tools.results import Result
from eegtwin.traces import InputError
from tests.support import eegtwin, write_trace

APPLICATION = """
import os, sys
from eegtwin.host import Application

def score(epochs_uv, rate_hz):
    {in_score}
    return epochs_uv[:, 0].std(axis=1)

print("running", file=sys.stderr)
{at_load}
loudness = Application(channels=["O1"], score=score, epoch_s=10, epochs=1)
"""
SAMPLES_PER_S = 14 * 128
IMPOSSIBLE = "--set", "duration_s=20", "--set", "require.min_battery_life_h=1e6"


def after_the_link_dies(tmp_path, duration_s, firmware):
    """It works for ten seconds, in which nine frames arrive."""
    trace = write_trace(tmp_path / "dies.csv", (10, 1, 0), (duration_s, 0, 1))
    chosen = {"channel.trace": trace, "duration_s": duration_s, "require.max_lost_percent": 1}
    result = run(load_scenario(None, chosen | firmware))
    samples = result.samples
    assert samples.acquired == samples.delivered + samples.skipped + samples.lost + samples.pending
    return result


@pytest.mark.parametrize("size_kib", [128, 16])  # which holds some of every second, and does not
def test_thinning_does_not_hide_a_link_that_died(tmp_path, size_kib):
    firmware = {"link_aware.enabled": True, "buffer.size_kib": size_kib}
    result = after_the_link_dies(tmp_path, 3600, firmware)
    assert (result.samples.delivered, result.samples.skipped) == (9 * SAMPLES_PER_S, 0)
    assert result.lost_percent > 97
    assert not result.passed
    assert any("had no room" in warning for warning in result.warnings)


def test_a_dropped_frame_loses_the_samples_that_it_left_out_too(tmp_path):
    firmware = {"decimation.default_rate": 0.125, "buffer.size_kib": 4}
    samples = after_the_link_dies(tmp_path, 600, firmware).samples
    kept_s = 8 * (samples.delivered + samples.pending) / SAMPLES_PER_S
    assert samples.lost == (600 - kept_s) * SAMPLES_PER_S


@pytest.mark.parametrize("firmware", [{"link_aware.enabled": True}, {}])
def test_an_outage_that_the_buffer_has_room_for_is_pending(tmp_path, firmware):
    result = after_the_link_dies(tmp_path, 60, firmware)
    assert (result.samples.lost, result.passed) == (0, True)
    assert any("set require.max_gap_percent" in warning for warning in result.warnings)


def write_application(folder, *, at_load="", in_score=""):
    (folder / "apps.py").write_text(APPLICATION.format(at_load=at_load, in_score=in_score))
    return "--set", "applications=apps.py:loudness"


@pytest.mark.slow
@pytest.mark.parametrize("place", ["at_load", "in_score"])
@pytest.mark.parametrize("ending", ["sys.exit(0)", "os._exit(0)", "raise GeneratorExit"])
def test_an_application_cannot_end_a_run_with_a_pass(tmp_path, place, ending):
    named = write_application(tmp_path, **{place: ending})
    done = eegtwin("run", *named, *IMPOSSIBLE, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
    assert ending.split()[-1] in done.stderr
    assert done.stderr.index("apps.py") < done.stderr.index("running")


@pytest.mark.slow
@pytest.mark.parametrize("place", ["at_load", "in_score"])
@pytest.mark.parametrize(
    "words",
    [
        "compare default epoc",
        "sweep --vary radio.phy=1M,2M --jobs 1 --out out",
        "sweep --vary radio.phy=1M,2M --jobs 2 --out out",
    ],
)
def test_nor_can_it_end_another_command(tmp_path, words, place):
    named = write_application(tmp_path, **{place: "sys.exit(0)"})
    done = eegtwin(*words.split(), *named, *IMPOSSIBLE, cwd=tmp_path)
    assert done.returncode == 2
    assert "sys.exit(0)" in done.stderr
    assert done.stderr.index("apps.py") < done.stderr.index("running")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["sys.exit(0)", "os._exit(0)"])
def test_a_sweep_has_no_verdict_if_an_application_ends_some_of_its_runs(tmp_path, ending):
    named = write_application(tmp_path, in_score=f"if rate_hz > 200: {ending}")
    varied = "--vary", "sampler.rate_hz=128,256", "--set", "duration_s=20", "--jobs", 2
    done = eegtwin("sweep", *named, *varied, "--out", "out", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, list(result["errors"].values())) == (2, [1])
    assert result["best"]["settings"] == {"sampler.rate_hz": 128}


@pytest.mark.slow
def test_each_package_above_a_module_is_named_before_it_runs(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/__init__.py").write_text("raise SystemExit")
    write_application(tmp_path / "mine")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    done = eegtwin("run", "--set", "applications=mine.apps:loudness", *IMPOSSIBLE)
    assert done.returncode == 2
    assert "__init__.py" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "base", "figure"),
    [
        # With one channel fewer, it would take a second chip and twice the fixed power.
        ("sampler.front_end", "ads1299", "channels = 8"),
        ("radio.chip", "nrf52840", "highest_supply_v = 3.6"),
    ],
)
def test_runs_do_not_vary_a_count_or_a_limit(tmp_path, key, base, figure):
    (tmp_path / "mine.toml").write_text(f'base = "{base}"\nfigures.{figure}')
    chosen = {key: tmp_path / "mine.toml", "sampler.channels": "F3,F4,O1,O2,P7,P8,T7,T8"}
    result = run(load_scenario(None, chosen | {"duration_s": 2}), runs=61)
    life = result.uncertainty.battery_life_h
    assert life.median == pytest.approx(result.battery_life_h, rel=0.05)
    assert figure.split()[0] not in [one.figure for one in result.uncertainty.influences]


def test_a_warning_is_unjudged_by_its_field_and_not_by_its_words():
    assert Result(warnings=["not judged.csv lacks 3 rows."]).unjudged == []
    chosen = {"duration_s": 2, "require.max_noise_uv": 5}
    result = run(load_scenario(None, chosen))
    [reason] = json.loads(result.to_json())["unjudged"]
    assert "max_noise_uv" in reason


def test_an_error_is_laid_to_the_file_or_the_flag_by_its_key(tmp_path):
    path = tmp_path / "headset.toml"
    path.write_text('[radio]\nphy = "seed"')
    with pytest.raises(InputError, match=r"headset\.toml"):
        load_scenario(path, {"seed": 1})
    path.write_text("seed = 1")
    with pytest.raises(InputError) as caught:
        load_scenario(path, {"radio.phy": "3M"})
    assert "headset.toml" not in str(caught.value)


@pytest.mark.parametrize(
    ("chosen", "key"),
    [
        ({"codec.kind": "transform", "codec.frame_ms": 250}, "codec.frame_ms"),
        ({"codec.segment": 512}, "codec.segment"),
        ({"radio.kind": "per-bit", "radio.interval_ms": 100}, "radio.interval_ms"),
        ({"channel.fading_db": 1}, "channel.fading_db"),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(chosen, key):
    def is_warned_of(settings):
        result = run(load_scenario(None, settings | {"duration_s": 8}))
        return any(text.startswith(f"{key} is not used") for text in result.warnings)

    assert is_warned_of(chosen)
    assert not is_warned_of({name: value for name, value in chosen.items() if name != key})
