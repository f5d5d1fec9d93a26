"""A headset that sends decisions, and firmware that lets the battery choose its model."""

import csv
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.firmware_model.bci.features import FEATURE_NAMES, extract
from eegtwin.firmware_model.bci.model import BciModel, ModelStep, SvmModel
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.policies.battery import BatteryPolicy
from eegtwin.host.decoders.decisions import DecisionDecoder
from eegtwin.tools import load_scenario, run
from eegtwin.tools.commands.bci.headset import compare_placements
from eegtwin.tools.commands.sweep.outcome import run_one
from eegtwin.tools.results import quietly
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces import InputError
from tests.support import design_of, simulate, write_trace

ALPHA = next(name for name in FEATURE_NAMES if "alpha" in name)
CHANNELS = "O1", "O2", "F3", "F4"


def step_on(channels, threshold_percent, accuracy, middle):
    """It says "high" where the mean of its features lies above `middle`."""
    ones = (1.0,) * len(channels)
    low = tuple(-one for one in ones)
    return ModelStep(
        threshold_percent=threshold_percent,
        features=tuple(f"{channel}:{ALPHA}" for channel in channels),
        balanced_accuracy=accuracy,
        means=(middle,) * len(channels),
        scales=ones,
        gamma=0.05,
        machines=(SvmModel(support_vectors=(low, ones), coefficients=(-1, 1), bias=0),),
    )


@pytest.fixture(scope="module")
def setting(tmp_path_factory):
    """A recording whose alpha comes and goes every 10 s, and a model of three steps for it."""
    folder, seconds = tmp_path_factory.mktemp("bci"), np.arange(128 * 60) / 128
    rhythm = 40 * np.sin(2 * np.pi * 10 * seconds) * (seconds // 10 % 2)
    drift = 30 * np.sin(2 * np.pi * seconds)
    signal = rhythm + drift + np.random.default_rng(0).normal(0, 2, (4, seconds.size))
    np.savetxt(folder / "eeg.csv", signal.T, delimiter=",", header=",".join(CHANNELS), comments="")
    trials = signal.reshape(4, 30, 256).swapaxes(0, 1).astype(np.float32)
    middle = float(
        extract(trials, 128, common_average=False)[..., FEATURE_NAMES.index(ALPHA)].mean()
    )
    model = BciModel(
        recordings=("eeg.csv",),
        rate_hz=128,
        channels=CHANNELS,
        common_average=False,
        classes=("low", "=high"),
        cues=(),
        interval_s=2,
        threshold_percent=2,
        steps=(
            step_on(CHANNELS, 0, 0.9, middle),
            step_on(CHANNELS[:2], 2, 0.8, middle),
            step_on(CHANNELS[:1], 6, 0.6, middle),
        ),
    )
    (folder / "model.json").write_text(model.to_json())
    return {"recording.path": folder / "eeg.csv", "recording.rate_hz": 128, "bci.model": folder}


@pytest.mark.slow
def test_the_right_decisions_arrive_and_only_the_used_channels_draw_power(setting, tmp_path):
    result = run(load_scenario(None, setting), out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "decisions.csv").read_text().splitlines()))
    assert [(float(row["time_s"]), row["class"]) for row in rows] == [
        (end_s, "'=high" if (end_s - 1) // 10 % 2 else "low") for end_s in range(2, 61, 2)
    ]
    assert result.energy_j.parts["front_end"] == pytest.approx(2 * 335e-6 * 60)
    assert result.samples.skipped == result.samples.acquired == 4 * 128 * 60
    assert (result.gap_percent, result.prd_percent) == (0, None)
    assert (result.bci.decisions, result.bci.expected_accuracy) == (30, pytest.approx(0.8))
    assert result.latency_ms.max < 60


def test_the_headset_needs_only_the_channels_that_its_step_uses(setting):
    (program,) = design_of(setting | {"sampler.channels": "F4,O2,O1"}).bci.programs
    assert program.channels == [2, 1]


def test_each_flop_is_charged(setting, tmp_path):
    (tmp_path / "dear.toml").write_text('base = "cortex-m4"\nfigures.per_flop = 103')
    usual, dear = (
        run(load_scenario(None, setting | more))
        for more in ({}, {"codec.cycles": tmp_path / "dear.toml"})
    )
    cycles = 100 * 30 * usual.bci.steps[0].flops
    extra_j = dear.energy_j.parts["cpu"] - usual.energy_j.parts["cpu"]
    assert extra_j == pytest.approx(cycles / 64e6 * 3.3e-3 * 3, rel=1e-3)


def test_decisions_lost_in_an_outage_count_as_lost(setting, tmp_path):
    trace = write_trace(tmp_path / "away.csv", (10, 1, 0), (30, 0, 1), (99, 1, 0))
    limits = {"buffer.size_kib": 0, "require.max_lost_percent": 10}
    result = run(load_scenario(None, setting | limits | {"channel.trace": trace}))
    samples = result.samples
    assert 45 < result.lost_percent < 60
    assert not result.passed
    assert samples.acquired == samples.skipped + samples.lost + samples.pending
    assert result.bci.decisions == pytest.approx(30 * (1 - result.lost_percent / 100), abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("place", "used"), [(0.3, [0, 2]), (0.8, [2, 6])])
@pytest.mark.long
def test_the_battery_steps_down_just_enough_to_last(setting, place, used):
    small = setting | {"battery.capacity_mah": 0.1}
    lives_h = {
        step: run(load_scenario(None, small | {"bci.threshold_percent": step})).battery_life_h
        for step in (0, 2, 6)
    }
    target_h = lives_h[0] + place * (lives_h[6] - lives_h[0])
    design = design_of(small | {"bci.target_life_h": target_h})
    result, _ = simulate(design)
    assert result.battery.emptied
    assert target_h <= result.battery_life_h < 1.02 * target_h
    assert result.energy_j.total == pytest.approx(result.battery.capacity_j, rel=1e-3)
    # The mix of two steps that empties the battery on time, in closed form.
    first, second = (lives_h[step] for step in used)
    early = (1 / target_h - 1 / second) / (1 / first - 1 / second)
    shares = {
        one.threshold_percent: one.decisions / result.bci.decisions for one in result.bci.steps
    }
    assert [shares[step] for step in used] == pytest.approx([early, 1 - early], abs=0.03)
    assert simulate(design, step_ns=777_777_777)[0].model_dump() == result.model_dump()


def test_a_link_whose_cost_comes_and_goes_does_not_cost_the_target():
    powers_w, policy = [3, 1], BatteryPolicy([3 / 2600, 1 / 2600], target_s=1000)
    spent_j = 0
    for now_s in range(0, 1000, 2):
        radio_w = 1 if now_s < 100 or now_s >= 700 else 0
        spent_j += 2 * (powers_w[policy.choose(now_s, spent_j / 2600)] + radio_w)
    assert 2500 < spent_j <= 2600


def test_a_sweep_scores_decisions_without_their_cues_as_chance(setting, tmp_path):
    cued = BciModel.load(setting["bci.model"]).model_copy(update={"cues": ("go",)})
    (tmp_path / "model.json").write_text(cued.to_json())
    scores = [
        run_one(load_scenario(None, setting | more), RecordingCache()).figures["fidelity"]
        for more in ({}, {"bci.model": tmp_path})
    ]
    assert scores == pytest.approx([0.8, 0.5])


def test_a_target_out_of_reach_is_said_so(setting):
    chosen = setting | {"battery.capacity_mah": 0.01, "bci.target_life_h": 1}
    assert "even with the model's cheapest classifier" in " ".join(
        run(load_scenario(None, chosen)).warnings
    )


@pytest.mark.slow
def test_one_table_sets_streaming_beside_the_headset(setting):
    model, eeg = BciModel.load(setting["bci.model"]), setting["recording.path"]
    scenario = load_scenario(None, {"duration_s": 600, "bci.interval_s": 1})
    every, _, greedy, fixed, driven = compare_placements(model, scenario, eeg, 128, quietly)
    alone = run(load_scenario(scenario, setting))
    assert fixed.battery_life_h == pytest.approx(alone.battery_life_h)
    assert every.battery_life_h < greedy.battery_life_h < fixed.battery_life_h
    assert driven.battery_life_h == pytest.approx(driven.target_life_h, rel=0.02)
    assert 0.6 < driven.balanced_accuracy < greedy.balanced_accuracy == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"sampler.rate_hz": 250}, "sampler.rate_hz = 128"),
        ({"sampler.channels": "O1,F3"}, "needs the channels O1, O2, and the headset has O1, F3"),
        ({"bci.threshold_percent": 5}, "use one of 0, 2, 6"),
        ({"codec.kind": "cs"}, "no lossy"),
        ({"bci.model": None, "bci.target_life_h": 5}, "needs a model"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(setting, more, message):
    with pytest.raises(InputError, match=message):
        design_of(setting | more)


def test_a_damaged_model_is_refused(setting, tmp_path):
    text = (setting["bci.model"] / "model.json").read_text()
    (tmp_path / "model.json").write_text(text.replace("O2:", "Oz:"))
    with pytest.raises(InputError, match="is damaged"):
        BciModel.load(tmp_path)


def frame(first_row, *decisions):
    """Built from the manual's layout."""
    body = first_row.to_bytes(6) + struct.pack(">HB", 128, 1)
    body += b"".join(struct.pack(">HB", *decision) for decision in decisions)
    head = struct.pack(">HBBHH", 0xEE67, 1, 2, len(body), 0)
    head += bytes([zlib.crc32(head) & 0xFF])
    return head + body + struct.pack(">I", zlib.crc32(head + body))


@given(st.binary(max_size=40), st.integers(1, 30))
def test_the_decoder_finds_decisions_among_noise_split_anywhere(noise, piece):
    stream = frame(0, (5, 1)) + noise + frame(2**40, (0, 0), (127, 3)) + frame(0, (9, 9))
    found = []
    decoder = DecisionDecoder(1, lambda decisions: found.extend(decisions[:, :3].tolist()))
    for start in range(0, len(stream), piece):
        data = np.frombuffer(stream[start : start + piece], np.uint8)
        decoder.feed(Delivery(data, np.array([data.size]), np.array([0])))
    assert found == [[5, 1, 1], [2**40, 0, 1], [2**40 + 127, 3, 1]]
    assert decoder.covered_rows == 256
