from dataclasses import replace

import numpy as np
import pytest

from eegtwin.host import Application
from eegtwin.tools import load_scenario, plan_buffer, plan_energy, run
from eegtwin.tools.commands.plan.qualities import decoded_codes, finest_qualities
from eegtwin.tools.commands.plan.result import ChannelQuality
from eegtwin.traces import InputError
from tests.support import design_of, eegtwin_json, simulate

APPS = """\
import numpy as np
from eegtwin.host import Application

def beta(uv, rate_hz):
    power = abs(np.fft.rfft(uv[:, 0] * np.hanning(uv.shape[2]))) ** 2
    hz = np.fft.rfftfreq(uv.shape[2], 1 / rate_hz)
    return np.log(power[:, (hz >= 20) & (hz <= 26)].sum(axis=1))

told = Application(channels=["O1"], score=beta, epoch_s=10, lowest_hz=20, highest_hz=26)
untold = Application(channels=["O2"], score=beta, epoch_s=10)
beside = Application(channels=["F3", "T7"], score=beta, epoch_s=10, lowest_hz=20, highest_hz=26)
"""


@pytest.fixture(scope="module")
def people(data):
    return sorted(data.glob("epoc/*.csv.gz"))


@pytest.fixture
def apps(tmp_path):
    (tmp_path / "apps.py").write_text(APPS)
    return tmp_path / "apps.py"


@pytest.mark.parametrize("segment", [128, 512])
def test_the_planner_sees_the_very_signal_that_a_run_delivers(segment):
    codec = {"kind": "transform", "segment": segment, "band_hz": [7, 15], "max_error_uv": 0.8}
    design = design_of({"codec": codec, "duration_s": 10.5})
    channel = design.sampler.channels.index("O1")
    received = simulate(design)[1].codes[channel]
    sampler = replace(design.sampler, codes=design.sampler.codes[:, : received.size])
    quality = ChannelQuality(max_error_uv=0.8, band_hz=(7, 15))
    assert np.array_equal(received, decoded_codes(sampler, channel, quality, segment))


@pytest.mark.parametrize(
    ("declared", "bands"),
    [
        ([(8, 13)], {None, (0, 14.9), (6.96, 14.9)}),
        ([(8, 13), (20, 26)], {None, (0, 29.9), (6.96, 29.9)}),
        ([(8, 13), (0, 0)], {None}),
        ([(0, 60)], {None}),
        ([(30, 60)], {None, (26.1, 64)}),
        ([(1, 1)], {None, (0, 1.5), (0.5, 1.5)}),
    ],
)
def test_a_band_holds_what_every_application_declares(declared, bands):
    applications = [
        Application(channels=["O1"], score=np.mean, lowest_hz=low, highest_hz=high)
        for low, high in declared
    ]
    ways = finest_qualities(applications, design_of({}).sampler, 128)
    assert {way.band_hz for way in ways} == bands


@pytest.mark.slow
@pytest.mark.long
def test_both_applications_keep_90_percent_on_unseen_people_with_a_tenth_of_the_bits(people):
    needs = "--app", "mci=0.9", "depression=0.9"
    plan = eegtwin_json("plan", "energy", "--eeg", *people, *needs, "--codec", "auto")
    assert plan["codec"] == plan["scenario"]["codec"]["kind"] == "transform"
    assert min(plan["fidelity"].values()) >= 0.9
    assert plan["bits_per_sample"] < plan["frame_bits_per_sample"] <= 1.4
    assert plan["fold_bits_per_sample"] <= 1.4 < plan["codecs"]["lossless"]["bits_per_sample"]
    # Runs count the bits and judge the decisions by other code.
    scenario = load_scenario(None, plan["scenario"])
    runs = [run(load_scenario(scenario, {"recording.path": person})) for person in people]
    samples = [one.samples.acquired for one in runs]
    bits = np.average([one.bits_per_sample for one in runs], weights=samples) * 14 / 6
    assert plan["bits_per_sample"] == pytest.approx(bits, rel=1e-3)
    assert runs[0].battery_life_h == plan["battery_life_h"]
    for name in plan["fidelity"]:
        assert np.mean([one.fidelity[name] for one in runs]) >= 0.9
        assert plan["worst_person_fidelity"][name] < plan["fidelity"][name] - 0.1


@pytest.mark.slow
@pytest.mark.long
def test_only_a_declared_band_is_used_and_a_shared_channel_gets_both(people, apps, tmp_path):
    needs = dict.fromkeys([f"{apps}:told", f"{apps}:untold", f"{apps}:beside", "depression"], 0.85)
    base = load_scenario(None, {"codec.kind": "cs", "codec.bits": 3})
    plan = plan_energy(base, people[:5], needs, codec="transform", out=tmp_path / "plan")
    qualities = plan.qualities
    assert qualities["O1"].band_hz == (17.4, 29.9)
    assert qualities["O2"].band_hz is None
    assert qualities["F3"] == qualities["F4"] == qualities["T7"]
    assert plan.channels["depression"] == ["F3", "F4"]
    assert set(plan.rates.values()) == {1}
    result = run(load_scenario(tmp_path / "plan/scenario.toml", {"recording.path": people[0]}))
    assert result.battery_life_h == plan.battery_life_h
    assert not any("is not used" in warning for warning in result.warnings)


@pytest.mark.slow
def test_auto_keeps_every_decision_with_lossless_if_it_must(people, tmp_path):
    (tmp_path / "apps.py").write_text(
        "from eegtwin.host import Application\n"
        "def parity(uv, rate_hz):\n"
        "    return (1.95 * uv[:, 0]).round().sum(axis=1) % 7\n"
        "fussy = Application(channels=['O1'], score=parity, epoch_s=10, highest_hz=10)\n"
    )
    needs = {f"{tmp_path / 'apps.py'}:fussy": 0.95}
    plan = plan_energy(load_scenario(), people[:5], needs, codec="auto")
    assert (plan.codec, plan.rates, plan.fidelity) == ("lossless", {"O1": 1}, {"fussy": 1})
    assert plan.codecs["transform"].fidelity["fussy"] < 0.95
    forced = plan_energy(load_scenario(), people[:5], needs, codec="transform")
    assert any("cannot meet this requirement" in warning for warning in forced.warnings)


@pytest.mark.slow
def test_a_buffer_plan_keeps_the_good_links_qualities_and_its_first_step_fits_the_outage(people):
    codec = {"kind": "transform", "max_error_uv": 1.0, "bands_hz": {"f3": [0, 20], "F4": [0, 20]}}
    base = load_scenario(None, {"codec": codec, "buffer.size_kib": 64})
    plan = plan_buffer(base, people[:5], {"depression": 1}, outage_s=1200)
    planned = plan.scenario
    assert planned.codec.max_errors_uv == {"F3": 1, "F4": 1}
    assert (planned.codec.segment, planned.codec.bands_hz["F3"]) == (128, (0, 20))
    first, *lower = planned.link_aware.error_factors["F3"]
    assert 1 < first < lower[-1]
    assert plan.qualities["F3"].max_error_uv == pytest.approx(first, rel=0.02)
    at_step = {"codec.max_errors_uv": dict.fromkeys(["F3", "F4"], first), "link_aware": {}}
    result = run(load_scenario(planned, {"recording.path": people[0], **at_step}))
    assert 56 < result.link.offered_kbps * 125 * 1200 / 1024 < 64.5


@pytest.mark.slow
@pytest.mark.long
def test_a_buffer_plan_chooses_the_codec_unless_the_good_link_has_one(people):
    weights = {"depression": 1}
    plan = plan_buffer(load_scenario(), people[:5], weights, capacity=0.125, codec="auto")
    assert plan.codec == "transform"
    assert plan.fidelity["depression"] > plan.codecs["lossless"].fidelity["depression"] + 0.2
    lossless = plan_buffer(load_scenario(), people[:5], weights, capacity=1, method="even")
    assert plan.bits_per_sample == pytest.approx(0.125 * lossless.bits_per_sample, rel=0.05)
    assert plan.scenario.link_aware.error_factors["F3"][0] == 1
    decimated = load_scenario(None, {"decimation": {"default_rate": 0.25, "method": "even"}})
    assert (
        plan_buffer(decimated, people[:5], weights, capacity=0.125, codec="auto").codec
        == "lossless"
    )
    other = plan_buffer(decimated, people[:5], weights, capacity=0.125, codec="transform")
    assert any("is not kept" in warning for warning in other.warnings)


@pytest.mark.slow
@pytest.mark.long
def test_a_faster_and_finer_adc_still_gets_the_band(people):
    """At a half of what lossless needs here, any curve keeps every decision."""
    fine = {"sampler.rate_hz": 500, "sampler.bits": 24, "sampler.step_uv": 0.02}
    plan = plan_energy(
        load_scenario(None, fine), people[:5], {"depression": 0.9}, codec="transform"
    )
    assert plan.qualities["F3"].band_hz


@pytest.mark.slow
@pytest.mark.long
def test_auto_takes_the_only_codec_that_holds_the_outage(people):
    base, weights = load_scenario(None, {"buffer.size_kib": 16}), {"depression": 1}
    plan = plan_buffer(base, people[:5], weights, outage_s=900, codec="auto")
    assert [*plan.codecs] == ["transform"]
    assert "No plan with lossless fits an outage this long into the buffer." in plan.warnings
    with pytest.raises(InputError, match=r"cannot hold .* lowest quality of transform"):
        plan_buffer(base, people[:5], weights, outage_s=1e5, codec="auto", method="even")


@pytest.mark.slow
def test_a_good_link_is_kept_however_fine_and_only_for_channels_that_are_on(people, apps):
    good = {
        "codec": {"kind": "transform", "target_prd_percent": 0.05},
        "decimation.rates.O1": 0,
        "link_aware": {"enabled": True, "target_life_h": 100},
    }
    weights = {"depression": 1, f"{apps}:told": 1}
    planned = plan_buffer(load_scenario(None, good), people[:5], weights, capacity=0.2).scenario
    assert planned.codec.targets_prd_percent["F3"] == 0.05
    assert planned.codec.bands_hz["O1"]
    assert planned.link_aware.error_factors["O1"][0] == 1
    assert planned.link_aware.target_life_h == 100


@pytest.mark.slow
def test_a_plan_says_what_it_does_not_give(people):
    settings = {
        "codec": {"kind": "lossless", "segment": 128},
        "link_aware": {"enabled": True, "rates": {"F3": [0.1]}},
        "require.max_latency_ms": 500,
        "sync.primary_channels": "F3",
    }
    needs = {"depression": 0.8}
    plan = plan_energy(load_scenario(None, settings), people[:5], needs, codec="transform")
    for words in ("segment=512", "steps were not made", "fails require.max_latency", "one headset"):
        assert any(words in warning for warning in plan.warnings), words
    base = load_scenario(None, {"codec.kind": "transform", "codec.target_prd_percent": 2})
    plan = plan_buffer(base, people[:5], needs, capacity=1 / 32)
    assert any("as large as the signal of F3, F4" in warning for warning in plan.warnings)
    longer = f"lasts longer with lossless: {plan.read_channels_battery_life_h:.0f} h"
    assert any(longer in warning for warning in plan.warnings)


@pytest.mark.slow
def test_a_quiet_first_recording_does_not_hide_that_others_fill_the_buffer(tmp_path):
    files = [tmp_path / f"{number}.csv" for number in range(5)]
    for number, file in enumerate(files):
        signal_uv = np.random.default_rng(number).normal(0, 1 + 10 * number, (128 * 60, 2))
        np.savetxt(file, signal_uv, delimiter=",", header="F3,F4", comments="")
    base = load_scenario(None, {"recording.rate_hz": 128, "buffer.size_kib": 16})
    quiet_first, loud_first = (
        plan_buffer(base, order, {"depression": 1}, outage_s=200, method="even").warnings
        for order in (files, files[::-1])
    )
    assert any(warning.startswith("With 4.csv this plan fills") for warning in quiet_first)
    assert not any("fills the buffer" in warning for warning in loud_first)


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"codec": "cs"}, "use one of auto, lossless, transform"),
        ({}, {"codec": "transform", "method": "even"}, "transform has none"),
        ({"codec.kind": "cs"}, {}, "give --codec auto"),
    ],
)
def test_a_codec_that_has_no_plan_is_refused(settings, options, message):
    with pytest.raises(InputError, match=message):
        plan_energy(load_scenario(None, settings), [], {"mci": 0.9}, **options)
