"""Two nodes that share a headset's channels, merged at the sink."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

from eegtwin import tools
from eegtwin.firmware_model.two_node.interpolation import REACH
from eegtwin.host.rows import Origin
from eegtwin.tools.commands.sync import split_run
from eegtwin.tools.commands.sync.split_design import prepare_split
from eegtwin.tools.commands.sync.split_run import SplitRun
from eegtwin.tools.results import quietly
from eegtwin.traces import InputError
from eegtwin.traces.loss import LossTrace
from tests.support import Collector, design_of, eegtwin, simulate, write_trace
from tests.tools.commands.sync.test_sync import is_accounted

LEFT = "AF3,F7,F3,FC5,T7,P7,O1"
SMALL = {"sampler.channels": "O1,F4,F3,O2", "sync.primary_channels": "F3,O1", "duration_s": 20}
WILD_CLOCKS = {"sync.skew_ppm": 900, "sync.offset_s": -3000, "sync.temperature_swing_c": 10}


def split(settings=()):
    return tools.load_scenario(None, {"sync.bandwidth_mhz": 1, **SMALL, **dict(settings)})


def merged(scenario, **options):
    rows = Collector()
    run = SplitRun(prepare_split(scenario), [rows], **options)
    run.run(quietly)
    return run, rows


def chirp_uv(at_s):
    """From 2 to 50 Hz in 30 s, and back again."""
    return 100 * np.sin(2 * np.pi * (26 * at_s - 24 * 60 / (2 * np.pi) * np.sin(np.pi * at_s / 30)))


@pytest.fixture
def chirp(tmp_path):
    signal_uv = np.tile(chirp_uv(np.arange(60 * 128) / 128), (4, 1)).T
    np.savetxt(tmp_path / "a.csv", signal_uv, delimiter=",", header="O1,F4,F3,O2", comments="")
    return {"recording.path": tmp_path / "a.csv", "recording.rate_hz": 128, "sampler.bits": 20}


@pytest.fixture
def secondary_out_of_reach(monkeypatch):
    """The secondary alone is out of reach from 10 s to 20 s."""
    edges_ns = np.array([0, 10, 20, 10**6]) * 10**9

    def loss(design, node_seed):
        is_primary = node_seed == design.scenario.seed
        return iter([LossTrace(edges_ns, np.array([True, is_primary, True]), np.zeros(3))])

    monkeypatch.setattr(split_run, "loss_to_sink", loss)
    return {"duration_s": 40, "buffer.size_kib": 0}


@pytest.mark.parametrize("skew_ppm", [900, -900])
def test_the_same_chirp_on_both_nodes_comes_out_the_same(chirp, skew_ppm):
    """The clocks part by 17 rows, and a tenth of a row would be an error of 24 µV."""
    run, rows = merged(split(chirp | WILD_CLOCKS | {"sync.skew_ppm": skew_ppm, "duration_s": 150}))
    signal_uv = run.wired.sampler.microvolts(rows.codes, [0, 1, 2, 3])
    assert rows.index.tolist() == list(range(150 * 128))
    assert abs(signal_uv - chirp_uv(rows.index / 128))[:, REACH:].max() < 0.3


def test_with_no_sync_the_secondary_has_the_chirp_at_its_own_instants(chirp):
    clocks = {"sync.method": "none", "sync.skew_ppm": 900, "sync.temperature_swing_c": 0}
    run, rows = merged(split(chirp | clocks | {"duration_s": 90}))
    signal_uv, at_s = run.wired.sampler.microvolts(rows.codes, [0, 1, 2, 3]), rows.index / 128
    assert abs(signal_uv[[0, 2]] - chirp_uv(at_s)).max() < 0.01
    assert abs(signal_uv[[1, 3]] - chirp_uv(at_s * 1.00045 / 0.99955)).max() < 0.1
    assert run.measured.distortion.prd_percent > 50


@pytest.mark.parametrize("primary", ["o1", "EEG F4-Ref,O2,F3"])
def test_with_equal_clocks_the_sink_gets_what_run_gets(primary):
    still = {"sync.method": "none", "sync.skew_ppm": 0, "sync.temperature_swing_c": 0}
    _, rows = merged(split(still | {"sync.primary_channels": primary}))
    _, wired = simulate(design_of(SMALL))
    assert np.array_equal(rows.index, wired.index)
    assert abs(rows.codes - wired.codes).max() <= 1
    assert (rows.codes != wired.codes).mean() < 0.03


@pytest.mark.parametrize(
    ("settings", "spare_bits"),
    [({}, 4), ({"sampler.step_uv": 0.1}, 2), ({"sampler.step_uv": 0.03}, 0)],
)
def test_the_adcs_spare_bits_save_a_second_rounding(chirp, settings, spare_bits):
    """An ADS1292's own step is 0.024 µV. A rounding adds 1/12 of its step squared."""
    run, rows = merged(split(chirp | {"sampler.bits": 14, "sync.skew_ppm": 900} | settings))
    sampler = run.wired.sampler
    errors_uv = sampler.microvolts(rows.codes, [0, 1, 2, 3]) - chirp_uv(rows.index / 128)
    variance = (errors_uv[1, REACH:] / sampler.step_uv).var()
    assert variance == pytest.approx((1 + 4**-spare_bits) / 12, rel=0.1)


def test_channels_keep_their_own_settings_of_the_codec():
    targets = {"codec.targets_prd_percent": {"f3": 2, "O1": 2}, "codec.target_prd_percent": 20}
    nodes = tools.sync_nodes(split(targets | {"codec.kind": "transform"})).nodes
    assert nodes.primary.prd_percent == pytest.approx(2, abs=0.5)
    assert nodes.secondary.prd_percent == pytest.approx(20, abs=2)


def test_warnings_say_which_node_they_are_about():
    idle = {"decimation.rates": {"F3": 0, "O1": 0}, "sync.wait_s": 1, "sync.data_snr_db": 0}
    starts = "This run used", "On the secondary: 5,120 samples were", "Every channel of the primary"
    warnings = tools.sync_nodes(split(idle)).warnings
    assert len(warnings) == 4
    assert all(map(str.startswith, warnings, (*starts, "sync.wait_s is not used")))


def test_a_problem_says_which_node_has_it():
    board = {"sync.primary_channels": "F3", "buffer.size_kib": 300, "battery.capacity_mah": 0.15}
    problems = tools.sync_nodes(split(board)).problems
    assert [(one.key, one.message.split(":")[0]) for one in problems] == [
        ("buffer.size_kib", "On each node"),
        ("battery.capacity_mah", "On the secondary"),
    ]


def test_a_little_clipping_is_reported_as_in_run(tmp_path):
    signal_uv = np.random.default_rng(0).normal(0, 10, (20 * 128, 4))
    signal_uv[500:503, 1] = 1e5
    np.savetxt(tmp_path / "a.csv", signal_uv, delimiter=",", header="O1,F4,F3,O2", comments="")
    recording = {"path": str(tmp_path / "a.csv"), "rate_hz": 128}
    scenario = split({"recording": recording, "sampler.step_uv": 0.5})
    (clipping,) = (one for one in tools.run(scenario).warnings if "3 samples were clipped" in one)
    assert clipping in tools.sync_nodes(scenario).warnings


def test_the_pauses_of_a_usage_schedule_count_as_in_run():
    scenario = split({"usage.active_s": 10, "usage.period_s": 600, "duration_s": 1200})
    two, one = tools.sync_nodes(scenario), tools.run(scenario)
    assert two.duration_s == one.duration_s == 1200
    assert two.recorded_s == one.recorded_s == 20
    primary = two.nodes.primary
    assert primary.energy_j.total / two.duration_s == pytest.approx(primary.mean_power_mw / 1e3)
    assert any("followed each other with no pause" in warning for warning in two.warnings)


def test_one_nodes_outage_leaves_the_other_whole(secondary_out_of_reach, monkeypatch):
    scenario = split(secondary_out_of_reach | WILD_CLOCKS)
    _, rows = merged(scenario)
    monkeypatch.undo()
    _, whole = merged(scenario)
    is_missing = rows.origins == Origin.OFF
    assert np.array_equal(rows.index, whole.index)
    assert np.array_equal(rows.codes[~is_missing], whole.codes[~is_missing])
    assert not is_missing[[0, 2]].any()
    assert is_missing[[1, 3], 11 * 128 : 19 * 128].all()


@pytest.mark.slow
def test_the_file_marks_one_nodes_gap(secondary_out_of_reach, tmp_path):
    scenario = split(secondary_out_of_reach | {"require.max_gap_percent": 5})
    result = tools.sync_nodes(scenario, out=tmp_path)
    assert result.nodes.primary.gap_percent == 0
    assert result.gap_percent == pytest.approx(result.nodes.secondary.gap_percent)
    assert not result.passed
    assert any(warning.startswith("On the secondary: The buffer") for warning in result.warnings)
    edf = mne.io.read_raw_edf(tmp_path / "received.edf", preload=True)
    assert edf.ch_names == ["O1", "F4", "F3", "O2"]
    assert sorted(edf.annotations.description) == ["BAD_gap", "secondary missing"]
    assert edf.annotations.duration == pytest.approx(0.4 * result.gap_percent)
    assert (np.ptp(edf.get_data(tmin=11, tmax=19), axis=1) > 0).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    "settings",
    [
        {"channel.kind": "office", "sync.lost_fraction": 0.5, "sync.interval_s": 1},
        {"codec.kind": "transform", "codec.segment": 512, "sync.skew_ppm": -900},
        {"decimation.default_rate": 0.5, "codec.frame_ms": 100},
    ],
)
def test_the_step_changes_nothing(settings):
    scenario = split(WILD_CLOCKS | settings | {"duration_s": 50})
    (run, usual), (again, short) = (merged(scenario, step_ns=ns) for ns in (10**11, 2_141_592_653))
    assert usual.index.size == 50 * 128
    for name in ("index", "arrival_ns", "codes"):
        assert np.array_equal(getattr(usual, name), getattr(short, name))
    assert again.session.offset_rms_ns == pytest.approx(run.session.offset_rms_ns)
    assert len(again.session.secondary.tracker._estimates) < 10


def test_each_node_pays_for_its_own_channels_and_the_secondary_for_aligning():
    board = {"loads.led.current_ma": 1, "decimation.rates.O2": 0}
    nodes = tools.sync_nodes(split(board | {"sync.primary_channels": "F3"})).nodes
    assert (nodes.primary.channels, nodes.secondary.channels) == (["F3"], ["O1", "F4", "O2"])
    for node, channels in ((nodes.primary, "F3"), (nodes.secondary, "O1,F4")):
        plain = {"sampler.channels": channels, "duration_s": 20, "loads.led.current_ma": 1}
        alone = tools.run(tools.load_scenario(None, plain))
        for part in ("front_end", "led"):
            assert node.energy_j.parts[part] == pytest.approx(alone.energy_j.parts[part], rel=0.01)
        assert node.energy_j.parts["sync"] > 0
        # 64 products of 5.5 cycles for each sample of two channels, at 64 MHz
        aligning = 64 * 5.5 * 2 * 128 / 64e6 if node is nodes.secondary else 0
        assert node.cpu_load == pytest.approx(alone.cpu_load + aligning, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["raw", "transform", "cs", "adaptive-cs"])
def test_a_codec_does_on_two_nodes_what_it_does_on_one(codec):
    scenario = split({"codec.kind": codec, "decimation.rates.F4": 0})
    two, one = tools.sync_nodes(scenario), tools.run(scenario)
    assert two.samples == one.samples
    assert two.prd_percent == pytest.approx(one.prd_percent, abs=2)
    assert two.bits_per_sample == pytest.approx(one.bits_per_sample, rel=0.1)
    assert any("sync.primary_channels is not used" in warning for warning in one.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["lossless", "transform"])
def test_link_aware_firmware_covers_an_outage_on_both_nodes(tmp_path, codec):
    trace = write_trace(tmp_path / "out.csv", (10, 1, 0), (60, 0, 0), (1000, 1, 0))
    outage = {"channel.trace": trace, "buffer.size_kib": 4, "duration_s": 120, "codec.kind": codec}
    plain, aware = (
        tools.sync_nodes(split(outage | {"link_aware.enabled": on})) for on in (False, True)
    )
    assert plain.gap_percent > 15
    assert aware.gap_percent == 0
    for _, node in aware.nodes:
        assert any(level.time_fraction for level in node.link_aware.levels[2:])
        assert is_accounted(node)


def test_both_nodes_run_the_policy_and_each_acts_on_its_own_channels(tmp_path):
    lines = "def stop(env, headset):", "yield headset.wait_s(9.5)", "headset.set_rate('o2', 0)"
    (tmp_path / "policy.py").write_text("\n    ".join(lines))
    _, rows = merged(split({"firmware.policy": f"{tmp_path / 'policy.py'}:stop"}))
    assert (rows.origins == Origin.OFF).sum(axis=1).tolist() == [0, 0, 0, 10 * 128]


@pytest.mark.slow
def test_a_users_codec_runs_on_each_node():
    codec = Path(__file__).parents[4] / "examples/python-codec/codec.py"
    assert tools.sync_nodes(split({"codec.source": codec})).prd_percent < 2


@pytest.mark.slow
@pytest.mark.parametrize(("primary", "first"), [("F3", "secondary"), ("F3,O1,O2", "primary")])
def test_the_first_empty_battery_ends_the_run(primary, first):
    small = {"battery.capacity_mah": 0.005, "duration_s": 600, "sync.primary_channels": primary}
    result = tools.sync_nodes(split(small))
    assert [name for name, node in result.nodes if node.battery_emptied] == [first]
    assert result.duration_s == pytest.approx(3600 * result.battery_life_h)
    assert all(is_accounted(node) for _, node in result.nodes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sync.primary_channels": "O1,Cz"}, r"primary_channels: .* no channel 'Cz'.*sampler.chan"),
        ({"sync.primary_channels": "O1,o1"}, r"primary_channels: .* same channel"),
        ({"sync.primary_channels": "O2,O1,F3,F4"}, "none for the secondary"),
        ({"sync.primary_channels": ""}, "is empty; name some of O1, F4"),
        ({"sync.primary_channels": 2}, "not a count"),
        ({"sync.pair": "O1,O2"}, "leave one out"),
        ({"radio.kind": "none"}, "ble or per-bit"),
        ({"decimation.rates.Cz": 0}, "decimation.rates.Cz is not an EEG channel"),
    ],
)
def test_a_split_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        tools.sync_nodes(split(settings))


@pytest.mark.slow
def test_the_command_on_a_real_recording(data, tmp_path):
    eeg = data / "epoc/signal-5.csv.gz"
    sets = f"sync.primary_channels={LEFT}", "applications=mci,depression", "require.max_error_uv=1"
    words = "sync", "--eeg", eeg, *(word for one in sets for word in ("--set", one))
    done = eegtwin(*words, "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    wired = tools.run(tools.load_scenario(tmp_path / "result.json"))
    assert result["scenario"]["sampler"]["rate_hz"] == 128
    assert result["fidelity"] == {"mci": 1, "depression": 1}
    assert result["decisions"] == wired.model_dump()["decisions"]
    assert (result["channels"], result["duration_s"]) == (wired.channels, wired.duration_s)
    assert [check["name"] for check in result["checks"]] == ["require.max_error_uv"]
    refused = eegtwin(*words, "--pair", "C4,A1")
    assert refused.returncode == 2
    assert "leave one out" in refused.stderr
