"""Link-aware firmware with the lossy codecs, and with a target for the battery's life."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.frames.segment_recoder import SegmentRecoder
from eegtwin.tools.commands.run.report import level_tables, run_document
from eegtwin.tools.simulation.result import LevelUse, LinkAwareUse
from eegtwin.tools.simulation.run_warnings import missed_target_warnings
from eegtwin.traces import InputError
from tests.support import design_of, simulate, write_trace

ON = {"link_aware.enabled": True, "sampler.channels": ["F3", "O1"]}
TRANSFORM, CS, KNOB = ({"codec.kind": kind} for kind in ("transform", "cs", "adaptive-cs"))
LOSSY = [
    TRANSFORM,
    TRANSFORM | {"codec.segment": 512, "codec.max_error_uv": 1, "codec.bands_hz.F3": [7, 14]},
    CS,
    KNOB,
    KNOB | {"codec.energy_bound_uj": 150},
]


def with_outage(folder, away_s, chosen):
    trace = write_trace(folder / "t.csv", (8, 1, 0), (away_s, 0, 1), (16, 1, 0))
    timing = {"channel.trace": trace, "duration_s": away_s + 24, "buffer.size_kib": 4}
    return design_of(ON | timing | chosen)


def aims_of(chosen):
    return [[one for one in codec.aims if one] for codec in design_of(ON | chosen).codecs_by_level]


def errors(design, rows):
    """Return the received minus the sampled codes, and the sampled ones, by channel and second."""
    sampled = design.sampler.codes.take(rows.index, axis=1, mode="wrap").astype(float)
    return (codes.reshape(len(codes), -1, 128) for codes in (rows.codes - sampled, sampled))


def highest_level(result):
    return [level for level in result.link_aware.levels if level.time_fraction][-1]


@pytest.mark.parametrize("chosen", LOSSY)
def test_the_quality_falls_before_any_time_is_dropped(tmp_path, chosen):
    chosen = chosen | {"buffer.size_kib": 6 if chosen["codec.kind"] != "transform" else 2}
    plain, _ = simulate(with_outage(tmp_path, 96, chosen | {"link_aware.enabled": False}))
    result, rows = simulate(with_outage(tmp_path, 96, chosen))
    assert (plain.gap_percent > 10, plain.link_aware) == (True, None)
    assert result.samples.delivered == result.samples.acquired == 2 * rows.index.size
    shares = [level.time_fraction for level in result.link_aware.levels]
    assert sum(shares) == pytest.approx(1)
    assert 0.1 < shares[0] < 0.25
    assert sum(shares[2:]) > 0.5
    assert not [text for text in result.warnings if "misses" in text and "levels" not in text]


@pytest.mark.parametrize("segment", [128, 512])
def test_errors_of_many_recodings_add_up_to_the_last_limit(tmp_path, segment):
    steps = {"link_aware.max_error_uv": [0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16]}
    chosen = TRANSFORM | steps | {"codec.max_error_uv": 0.5, "codec.segment": segment}
    design = with_outage(tmp_path, 200, chosen)
    result, rows = simulate(design)
    error, _ = errors(design, rows)
    oldest_uv = design.sampler.step_uv * np.sqrt((error[:, 16:48] ** 2).mean())
    assert highest_level(result).max_error_uv >= 4
    assert 0.5 < oldest_uv / highest_level(result).max_error_uv < 1.05


def test_errors_of_many_recodings_add_up_to_the_last_prd(tmp_path):
    steps = {"link_aware.target_prd_percent": [5, 7, 10, 14, 20, 28, 40, 56, 80]}
    design = with_outage(tmp_path, 120, TRANSFORM | steps | {"codec.target_prd_percent": 3})
    result, rows = simulate(design)
    error, sampled = (one[:, 16:48] for one in errors(design, rows))
    prd_percent = 100 * np.sqrt((error**2).mean() / sampled.var(axis=2).mean())
    assert highest_level(result).target_prd_percent >= 20
    assert 0.5 < prd_percent / highest_level(result).target_prd_percent < 1.05
    assert not [text for text in result.warnings if "misses" in text]


def test_a_missed_target_is_the_mean_of_the_levels_that_arrived(tmp_path):
    design = with_outage(tmp_path, 1, TRANSFORM | {"link_aware.target_prd_percent": [20, 50]})
    use = LinkAwareUse(levels=[LevelUse(time_fraction=part) for part in (0.6, 0, 0.2)])
    assert not list(missed_target_warnings(design, 21.9, use))
    assert "misses the target of 20 %" in next(missed_target_warnings(design, 22.1, use))


@pytest.mark.slow
def test_transform_covers_an_outage_with_less_error_than_decimation(tmp_path, data):
    chosen = {"recording.path": data / "epoc/signal-57.csv.gz", "buffer.size_kib": 16}
    chosen["sampler.channels"] = "AF3,AF4,F3,F4,O1,O2"
    lossless, transform = (
        simulate(with_outage(tmp_path, 272, chosen | codec))[0] for codec in ({}, TRANSFORM)
    )
    assert lossless.gap_percent == transform.gap_percent == 0
    assert transform.error_uv < 0.85 * lossless.error_uv


def recoded(design, levels, rows=128):
    """Return the first frames of a design, made at level 0 and recoded at each of `levels`."""
    framer = design.new_framer()
    frames = framer.make(0, rows, rows)
    for level in levels:
        data = np.pad(frames.data, (0, 16))
        frames = SegmentRecoder(framer).recode(frames.table, data, level).frame
    return frames


@pytest.mark.parametrize("chosen", [CS | {"link_aware.bits": [5, 3, 1]}, CS, KNOB])
def test_cutting_measurements_down_in_steps_equals_doing_so_at_once(chosen):
    design = design_of(ON | chosen)
    assert recoded(design, [1, 2, 3]).data.tobytes() == recoded(design, [3]).data.tobytes()
    framer = design.new_framer()
    framer.switch(3)
    fresh = framer.make(0, 128, 128).data
    assert fresh.size == recoded(design, [3]).data.size < recoded(design, []).data.size
    if "link_aware.bits" in chosen:  # with the same M, the quantiser's range is the same too
        assert fresh.tobytes() == recoded(design, [3]).data.tobytes()


def test_a_channel_whose_step_is_1_is_left_as_it_is(tmp_path):
    chosen = TRANSFORM | {"codec.segment": 512, "codec.max_error_uv": 3, "buffer.size_kib": 6}
    design = with_outage(tmp_path, 120, chosen | {"link_aware.error_factors.F3": [1] * 12})
    (_, rows), (_, clean) = (
        simulate(design),
        simulate(design_of(ON | chosen | {"duration_s": 144})),
    )
    assert rows.index.size == 144 * 128
    assert np.array_equal(rows.codes[0], clean.codes[0])
    assert not np.array_equal(rows.codes[1], clean.codes[1])


def test_no_level_makes_a_loud_channel_finer_than_its_own_target():
    design = design_of(ON | TRANSFORM | {"link_aware.max_error_uv": [0.01]})
    framer = design.new_framer()
    own_bytes = framer.make(0, 1280, 1280).data.size
    framer.switch(1)
    assert 0.97 * own_bytes < framer.make(0, 1280, 1280).data.size <= own_bytes


@pytest.mark.parametrize("bits", [2, 24])
def test_flat_and_exact_segments_are_recoded_too(tmp_path, bits):
    noise = np.random.default_rng(0).uniform(-4000, 4000, 512)
    np.savetxt(
        tmp_path / "eeg.csv", np.c_[noise, 0 * noise], delimiter=",", header="F3,O1", comments=""
    )
    chosen = {"recording.path": tmp_path / "eeg.csv", "recording.rate_hz": 128}
    chosen |= {"sampler.bits": bits, "codec.target_prd_percent": 0.01, "codec.segment": 512}
    design = design_of(ON | TRANSFORM | chosen | {"link_aware.target_prd_percent": [30, 60, 100]})
    sizes = [recoded(design, range(1, 1 + count), 512).data.size for count in range(4)]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[3] < sizes[0] / 2


def run_policy(folder, lines, chosen, away_s=40):
    (folder / "policy.py").write_text("\n    ".join(["def policy(env, headset):", *lines, ""]))
    policy = {"firmware.policy": f"{folder}/policy.py:policy", "buffer.size_kib": 64}
    return simulate(with_outage(folder, away_s, chosen | policy))[0]


@pytest.mark.parametrize("chosen", [TRANSFORM, CS, KNOB])
def test_a_policy_can_thin_the_buffer_and_pays_for_it(tmp_path, chosen):
    chosen = chosen | {"buffer.memory": "flash"}
    lines = ["yield headset.wait_s(47)", "used = headset.buffer_fraction"]
    idle = run_policy(tmp_path, lines, chosen)
    lines += ["headset.thin_buffer(used / 4)", "assert headset.buffer_fraction <= 0.75 * used"]
    thinning = run_policy(tmp_path, lines, chosen)
    assert sum(level.time_fraction for level in thinning.link_aware.levels[2:]) > 0.4
    for load in ("cpu", "memory"):
        assert thinning.energy_j.parts[load] > idle.energy_j.parts[load]


def test_a_policy_sets_the_level_and_the_report_shows_the_time_at_each(tmp_path):
    lines = ["yield headset.wait_s(6.5)", "headset.set_level(headset.levels - 1)"]
    chosen = CS | {"link_aware.measurements": [32, 8], "link_aware.bits": 4}
    result = run_policy(tmp_path, lines, chosen, away_s=0.001)
    table = next(one for one in run_document(result).tables if one.title == "Link-aware firmware")
    assert [row[1] for row in table.rows] == ["M = 64, b = 6", "M = 32, b = 4", "M = 8, b = 4"]
    shares = [level.time_fraction for level in result.link_aware.levels]
    assert shares == pytest.approx([0.25, 0, 0.75], abs=0.001)


def test_the_report_gives_a_large_limit_without_an_exponent():
    use = LinkAwareUse(levels=[LevelUse(time_fraction=1, max_error_uv=8390)])
    assert level_tables(use)[0].rows[0][1] == "error 8,390 µV"


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (TRANSFORM | {"link_aware.target_prd_percent": "5,30"}, [[10], [10], [30]]),
        (TRANSFORM | {"link_aware.max_error_uv": 2.5}, [[10], [2.5]]),
        (
            TRANSFORM | {"codec.max_error_uv": 30, "link_aware.error_factors.O1": [2, 2.5]},
            [[30], [60], [75], [105], [147]],
        ),
        (
            TRANSFORM | {"link_aware.error_factors": {"F3": [3, 8], "O1": [2, 10]}},
            [[10], [30], [100], [100]],
        ),
        (CS | {"link_aware.measurements": [100, 10]}, [[64, 6], [64, 6], [10, 6]]),
        (KNOB | {"link_aware.energy_bound_uj": [90, 70]}, [[20], [90], [70]]),
    ],
)
def test_the_scenario_gives_its_own_steps(chosen, expected):
    assert aims_of(chosen) == expected


@pytest.mark.parametrize("chosen", [*LOSSY, KNOB | {"codec.decoder": "l1"}])
def test_each_default_step_takes_no_more_bytes_than_the_one_before(chosen):
    framer, sizes = design_of(ON | chosen).new_framer(), []
    for level in range(framer.levels):
        framer.switch(level)
        sizes.append(framer.make(0, 2048, 2048).table["payload_bits"].sum())
    assert all(after <= 1.02 * before for before, after in itertools.pairwise(sizes))
    assert sizes[-1] < sizes[0] / 4


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        (TRANSFORM | {"link_aware.target_prd_percent": [40, 20]}, "from 40 to 20, which raises"),
        (TRANSFORM | {"link_aware.error_factors.O1": [3, 2]}, "error_factors.O1 goes from 3"),
        (TRANSFORM | {"link_aware.error_factors.O2": [2]}, "not an EEG channel of this run"),
        (TRANSFORM | {"link_aware.error_factors.O1": 2, "link_aware.max_error_uv": 2}, "one out"),
        (TRANSFORM | {"decimation.default_rate": 0.5}, "must be 0 or 1"),
        (CS | {"link_aware.bits": [2, 3]}, "values fall"),
        (KNOB | {"link_aware.energy_bound_uj": [90, 1]}, "step of 1 µJ, but the cheapest"),
        (KNOB | {"link_aware.energy_bound_uj": 90, "link_aware.target_prd_percent": 30}, "one out"),
    ],
)
def test_steps_that_cannot_work_are_refused(chosen, message):
    with pytest.raises(InputError, match=message):
        design_of(ON | chosen)


def test_steps_of_another_codec_are_said_to_be_unused():
    chosen = {"link_aware.rates.O1": [0.5], "link_aware.bits": 2, "link_aware.max_error_uv": 9}
    result, _ = simulate(design_of(ON | CS | chosen | {"duration_s": 2}))
    unused = [text.split()[0] for text in result.warnings if "is not used" in text]
    assert unused == ["link_aware.rates", "link_aware.max_error_uv"]


# A radio whose bits take most of the energy, on a battery of a few minutes.
COSTLY_BITS = {"radio.kind": "per-bit", "radio.energy_per_bit_uj": 10, "battery.capacity_mah": 0.1}


def life_with(chosen, target_h=None):
    timing = {"duration_s": 3600, "link_aware.target_life_h": target_h}
    return simulate(design_of(ON | COSTLY_BITS | chosen | timing))[0]


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [{"codec.kind": "lossless"}, TRANSFORM, CS, KNOB])
def test_the_battery_lasts_its_target_and_little_longer(chosen):
    own_h = life_with(chosen).battery_life_h
    result = life_with(chosen, 1.4 * own_h)
    assert 1.4 <= result.battery_life_h / own_h < 1.5
    assert result.link_aware.levels[-1].time_fraction == 0
    assert not [text for text in result.warnings if "target_life_h" in text]
    easy = life_with(chosen, 0.9 * own_h)
    assert easy.battery_life_h == pytest.approx(own_h)


@pytest.mark.slow
def test_the_quality_comes_back_once_a_load_is_off(tmp_path):
    lines = ["yield headset.wait_s(20)", "headset.set_load('lamp', False)", "high = headset.level"]
    lines += ["yield headset.wait_s(160)", "assert (high > 2, headset.level) == (True, 0)"]
    chosen = COSTLY_BITS | CS | {"loads.lamp.current_ma": 6, "battery.capacity_mah": 0.3}
    target_h = 0.7 * life_with(CS | {"battery.capacity_mah": 0.3}).battery_life_h
    chosen |= {"link_aware.target_life_h": target_h, "duration_s": 200}
    assert run_policy(tmp_path, lines, chosen, away_s=0.001).duration_s > 180


def test_a_target_beyond_the_last_level_is_said_to_be_so():
    chosen = ON | TRANSFORM | {"duration_s": 30}
    own_h = simulate(design_of(chosen))[0].battery_life_h
    near, far = (
        " ".join(simulate(design_of(chosen | {"link_aware.target_life_h": target_h}))[0].warnings)
        for target_h in (1.001 * own_h, 2 * own_h)
    )
    assert ("so far" in near, "Even the last link-aware level" in near) == (True, False)
    assert "Even the last link-aware level cannot reach" in far
    assert "The front end then takes" in far


def test_samples_left_out_for_the_battery_are_not_lost_on_a_dead_link(tmp_path):
    chosen = COSTLY_BITS | {"link_aware.target_life_h": 1, "buffer.size_kib": 64}
    result, _ = simulate(with_outage(tmp_path, 99, chosen | {"duration_s": 60}))
    assert (result.samples.lost, result.samples.skipped > result.samples.pending) == (0, True)


@pytest.mark.slow
@settings(max_examples=20, deadline=None)
@given(
    st.sampled_from(LOSSY),
    st.fixed_dictionaries(
        {
            "buffer.size_kib": st.sampled_from([1, 0, 0.3, 3]),
            "buffer.drop": st.sampled_from(["oldest", "newest"]),
            "duration_s": st.sampled_from([64, 41.3]),
            "sampler.bits": st.sampled_from([14, 8, 24]),
            "decimation.rates.O1": st.sampled_from([1, 0]),
            "link_aware.target_life_h": st.sampled_from([None, 0.1]),
            "loads.imu.bytes_per_s": st.sampled_from([0, 7]),
        }
    ),
    st.sampled_from([0.37, 2.9]),
)
def test_samples_add_up_and_the_step_changes_nothing(tmp_path_factory, codec, chosen, step_s):
    chosen = codec | chosen | {"battery.capacity_mah": 0.03, "loads.imu.current_ma": 0.01}
    chosen.pop("codec.energy_bound_uj", None)
    design = with_outage(tmp_path_factory.mktemp("trace"), 40, chosen)
    (result, rows), (stepped, stepped_rows) = (
        simulate(design, step_ns=step_ns) for step_ns in (None, round(step_s * 1e9))
    )
    samples = result.samples
    assert samples.acquired == samples.delivered + samples.skipped + samples.lost + samples.pending
    assert min(samples.model_dump().values()) >= 0
    arrived = sum(level.time_fraction for level in result.link_aware.levels)
    assert arrived == pytest.approx(1 - result.gap_percent / 100)
    assert stepped == result
    assert np.array_equal(stepped_rows.codes, rows.codes)
