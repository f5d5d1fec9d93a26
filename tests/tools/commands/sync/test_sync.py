"""Two nodes: clocks, the exchange, alignment and the whole path."""

import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

from eegtwin.firmware_model.acquisition.sampler import digitise
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.firmware_model.two_node.electrode import Electrode
from eegtwin.firmware_model.two_node.interpolation import PASSBAND, REACH, interpolate
from eegtwin.radio.sync.clock import NodeClock
from eegtwin.radio.sync.medium import REPLY, Message
from eegtwin.radio.sync.protocol import measure
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools import load_scenario, sync_nodes
from eegtwin.tools.commands.sync.bipolar_run import BipolarRun, prepare_pair
from eegtwin.tools.results import quietly
from eegtwin.traces import InputError
from eegtwin.traces.base import large_arrays
from eegtwin.traces.recordings.recording import Recording
from tests.support import Collector, eegtwin, eegtwin_json, write_trace

IDEAL_TIMERS = {"sync.jitter_ns": 0, "sync.timer_resolution_ns": 0}


def sleep(duration_s, settings=()):
    return load_scenario("sleep", {"duration_s": duration_s, **dict(settings)})


def received(scenario, **options):
    rows = Collector()
    nodes = BipolarRun(prepare_pair(scenario), [rows], **options)
    nodes.run(quietly)
    return nodes, rows


def is_accounted(node):
    samples = node.samples
    return samples.acquired == samples.delivered + samples.skipped + samples.lost + samples.pending


@given(st.floats(-1000, 1000), st.floats(0, 50), st.floats(0, 3e13))
def test_a_clock_reads_back_the_true_time(skew_ppm, swing_c, true_ns):
    settings = SyncSettings(skew_ppm=skew_ppm, temperature_swing_c=swing_c, drift_ppm_per_c=10)
    clock = NodeClock(settings, 0, is_primary=True)
    assert clock.true_ns(true_ns + clock.lead_ns(true_ns)) == pytest.approx(true_ns, abs=0.05)


def test_the_clocks_part_at_their_skew_and_wander_within_their_swing():
    first, second = (NodeClock(SyncSettings(), 3, is_primary=role) for role in (True, False))
    true_ns = np.linspace(0, 1e15, 200_001)
    apart_ns = first.lead_ns(true_ns) - second.lead_ns(true_ns)
    rates_ppm = 1e6 * np.gradient(apart_ns, true_ns)
    assert apart_ns[0] == 0.25e9
    assert trapezoid(rates_ppm, true_ns) / 1e15 == pytest.approx(40, abs=0.02)
    assert 1 < abs(rates_ppm - 40).max() <= 2


@pytest.mark.parametrize("rows", [7, 50_021])
def test_an_electrode_made_in_pieces_is_the_whole_signal_filtered(monkeypatch, rows):
    monkeypatch.setattr(large_arrays, "PIECE_VALUES", 9001)
    signal_uv = np.random.default_rng(0).uniform(-4000, 4000, (1, rows))
    sampler = digitise(Recording("x", ("Cz",), 128, signal_uv), SamplerSettings(bits=24))
    levels = (signal_uv[0] - sampler.zero_uv[0]) / sampler.step_uv
    gains = np.interp(np.fft.rfftfreq(rows), [PASSBAND - 0.04, PASSBAND], [np.pi, 0])
    expected = np.fft.irfft(np.fft.rfft(levels) * (1 - np.cos(gains)) / 2, rows)
    instants_ns = np.arange(2 * rows) * 1e9 / 128
    codes = Electrode.of(sampler, 0, signal_uv[0]).sample(instants_ns, 24)
    assert abs(codes - np.tile(expected, 2).clip(0, 2**24 - 1)).max() < 0.6


@pytest.mark.parametrize(("duration_s", "said"), [(5, "is cut"), (10, ""), (25, "repeats")])
def test_a_recording_that_is_cut_repeated_or_lacks_rows_is_said_to(tmp_path, duration_s, said):
    table = np.column_stack([np.r_[0:900, 903:2003], np.random.default_rng(0).random((2000, 2))])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="counter,C4,A1", comments="")
    source = {"recording.path": tmp_path / "a.csv", "recording.rate_hz": 200}
    warnings = " ".join(sync_nodes(sleep(duration_s, source)).warnings)
    assert ("duration_s=10 plays it once" in warnings) == bool(said)
    assert said in warnings
    assert "lacks 3 rows" in warnings


def test_stamps_fall_on_ticks_and_jitter_as_told():
    clock = NodeClock(SyncSettings(jitter_ns=200, skew_ppm=0), 0, is_primary=False)
    stamps_ns = np.array([clock.stamp(0.0) for _ in range(4000)])
    assert not (stamps_ns % 62.5).any()
    assert stamps_ns.std() == pytest.approx(np.hypot(200, 62.5 / 12**0.5), rel=0.04)


@given(st.floats(-1e-3, 1e-3), st.floats(-1e9, 1e9), st.floats(0, 300))
def test_an_exact_exchange_gives_skew_offset_and_flight(skew, offset_ns, flight_ns):
    def primary(true_ns):
        return offset_ns + (1 + skew) * true_ns

    replied_ns = 4.3e6
    stamps_ns = primary(flight_ns), primary(4e6 + flight_ns), primary(replied_ns)
    measured = measure((0, 4e6), Message(0, REPLY, stamps_ns), replied_ns + flight_ns)
    assert measured.propagation_ns == pytest.approx(flight_ns, abs=1e-3)
    assert measured.rate_ratio == pytest.approx(1 / (1 + skew), abs=1e-12)
    assert measured.offset_ns == pytest.approx(primary(measured.at_ns) - measured.at_ns, abs=1e-3)


@pytest.mark.parametrize("cycles_per_row", [0, 0.01, 0.2, PASSBAND])
def test_interpolation_follows_a_sine_at_full_scale(cycles_per_row):
    def wave(rows):
        return 2**23 + (2**23 - 1) * np.cos(2 * np.pi * cycles_per_row * rows)

    rows = np.random.default_rng(0).uniform(REACH, 499 - REACH, 5000)
    values = interpolate(np.rint(wave(np.arange(500))).astype(np.int32), rows)
    assert abs(values - wave(rows)).max() <= (2e-4 * 2**23 if cycles_per_row else 0)


@pytest.mark.slow
def test_a_night_stays_in_step_for_little_energy():
    result = sync_nodes(load_scenario("sleep"))
    assert result.duration_s == 8 * 3600
    assert result.offset_error_us.rms < result.offset_error_us.max < 10
    assert result.bipolar_prd_percent < 2
    assert result.exchanges.lost / result.exchanges.begun == pytest.approx(0.03, abs=0.01)
    assert result.exchanges.rejected > 0
    for node in (result.nodes.primary, result.nodes.secondary):
        assert 0 < node.sync_energy_percent < 2
        assert node.samples.delivered == node.samples.acquired
    assert result.nodes.secondary.battery_life_h < result.nodes.primary.battery_life_h


@pytest.mark.parametrize("method", ["two-way", "none"])
def test_the_sink_gets_what_the_clocks_imply(tmp_path, method):
    """The expected signal is worked out here, from the two sines and the two skews."""
    rate_hz, seconds = 200, np.arange(4000) / 200

    def c4(at_s):
        return 50 * np.sin(2 * np.pi * 10 * at_s)

    def a1(at_s):
        return 20 * np.cos(2 * np.pi * 3 * at_s)

    path = tmp_path / "sines.csv"
    np.savetxt(path, np.c_[c4(seconds), a1(seconds)], delimiter=",", header="C4,A1", comments="")
    settings = {"recording.path": path, "recording.rate_hz": rate_hz, "sync.method": method}
    nodes, rows = received(sleep(300, settings | {"sync.temperature_swing_c": 0}))
    own_s = rows.index / (rate_hz * (1 - 20e-6))
    primary_s = own_s if method == "two-way" else rows.index / (rate_hz * (1 + 20e-6))
    signal_uv = nodes.pair.zero_uv + nodes.pair.design.sampler.step_uv * rows.codes[0]
    assert rows.index.size >= 299 * rate_hz
    assert abs(signal_uv - (c4(primary_s) - a1(own_s)))[REACH:].max() < 0.03
    if method == "none":
        assert nodes.session.offset_max_ns == pytest.approx(40e-6 * 300e9, rel=1e-3)
        assert nodes.distortion.prd_percent > 20


@pytest.mark.parametrize("snr_db", [20, 30, 40])
def test_with_one_path_and_ideal_timers_the_flight_is_near_its_bound(snr_db):
    settings = {"sync.delay_spread_ns": 0, "sync.snr_db": snr_db, "sync.interval_s": 0.1}
    error = sync_nodes(sleep(30, settings | IDEAL_TIMERS)).propagation_error_ns
    assert 0.85 * error.bound < error.rms < 2 * error.bound


@pytest.mark.slow
def test_precoding_cuts_the_flight_error_fivefold():
    plain, precoded = (
        sync_nodes(sleep(100, {"sync.precoding": on, "sync.interval_s": 0.1} | IDEAL_TIMERS))
        for on in (False, True)
    )
    assert plain.propagation_error_ns.rms > 5 * precoded.propagation_error_ns.rms


def test_late_stamps_and_lost_messages_do_not_reach_the_estimate():
    result = sync_nodes(sleep(600, {"sync.late_fraction": 0.1, "sync.lost_fraction": 0.1}))
    assert min(result.exchanges.rejected, result.exchanges.lost) > 15
    assert result.offset_error_us.max < 3


@pytest.mark.parametrize(
    "settings",
    [
        {"channel.kind": "office", "sync.skew_ppm": -300},
        {"codec.kind": "transform", "codec.segment": 512, "sync.wait_s": 0.5},
        {"decimation.default_rate": 0.5, "codec.frame_ms": 100},
        {"radio.kind": "per-bit", "codec.kind": "raw", "sync.wait_s": 0},
    ],
)
def test_the_step_changes_nothing(settings):
    (_, usual), (_, short) = (
        received(sleep(150, settings), step_ns=step_ns) for step_ns in (200 * 10**9, 3_141_592_653)
    )
    assert usual.index.size > 149 * 200
    for name in ("index", "arrival_ns", "codes"):
        assert np.array_equal(getattr(usual, name), getattr(short, name))


def test_rows_whose_partners_come_too_late_are_lost_and_not_made_up(tmp_path):
    trace = write_trace(tmp_path / "jam.csv", (20, 1, 0), (12, 1, 1), (1000, 1, 0))
    hasty, patient = (
        sync_nodes(sleep(60, {"channel.trace": trace, "sync.wait_s": wait_s})) for wait_s in (2, 30)
    )
    assert 15 < hasty.lost_percent < 30
    assert patient.lost_percent == 0
    assert hasty.bipolar_prd_percent < 0.1
    assert is_accounted(hasty.nodes.secondary)


@pytest.mark.slow
def test_an_empty_battery_ends_the_run():
    result = sync_nodes(sleep(3600, {"battery.capacity_mah": 0.03}))
    primary, secondary = result.nodes.primary, result.nodes.secondary
    assert (primary.battery_emptied, secondary.battery_emptied) == (False, True)
    assert result.duration_s == pytest.approx(3600 * secondary.battery_life_h)
    whole = sync_nodes(sleep(600)).nodes
    assert secondary.battery_life_h / whole.secondary.battery_life_h == pytest.approx(0.0015, 0.03)
    assert primary.battery_life_h / whole.primary.battery_life_h == pytest.approx(0.0015, 0.03)
    assert is_accounted(primary)
    assert is_accounted(secondary)


def test_a_tiny_battery_does_not_pay_for_sync_that_it_never_sees():
    busy = {"sync.interval_s": 0.2}
    result = sync_nodes(sleep(600, busy | {"battery.capacity_mah": 0.002}))
    same_time = sync_nodes(sleep(result.duration_s, busy))
    assert result.duration_s == pytest.approx(0.36 * same_time.nodes.secondary.battery_life_h, 0.03)
    assert result.exchanges == same_time.exchanges


def test_the_offset_error_ends_with_the_battery():
    settings = {"sync.method": "none", "sync.temperature_swing_c": 0, "battery.capacity_mah": 0.002}
    result = sync_nodes(sleep(600, settings))
    assert result.offset_error_us.max == pytest.approx(40 * result.duration_s, rel=0.01)


def test_a_vanishing_tick_is_no_rounding():
    clock = NodeClock(SyncSettings(timer_resolution_ns=1e-310), 0, is_primary=True)
    assert clock.tick(1234.5) == 1234.5


@pytest.mark.slow
def test_a_file_called_sleep_does_not_replace_the_default(tmp_path):
    (tmp_path / "sleep").write_text("format = 1\n")
    result = eegtwin_json("sync", "--set", "duration_s=2", cwd=tmp_path)
    assert result["scenario"]["sampler"]["bits"] == 24


def test_a_recording_without_the_pair_names_the_flag(data):
    with pytest.raises(InputError, match=r"no channel 'C4'.*O1.*--pair"):
        sync_nodes(sleep(10, {"recording.path": data / "formats/plain.edf"}))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radio.kind": "epoc"}, "ble or per-bit"),
        ({"sync.pair": "C4,c4"}, "same channel"),
        ({"sync.pair": "C4"}, "sync.pair"),
        ({"decimation.rates.A1": 0}, "both channels"),
    ],
)
def test_what_two_nodes_cannot_do_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        sync_nodes(sleep(10, settings))


@pytest.mark.slow
def test_the_command_on_a_real_recording(data, tmp_path):
    eeg = data / "motor-imagery/S001R01.edf"
    limits = "--set", "duration_s=60", "--set", "require.min_battery_life_h=1000"
    done = eegtwin("sync", "--eeg", eeg, "--pair", "C4,T9", *limits, "--out", tmp_path, "--json")
    assert done.returncode == 1, done.stderr
    result = json.loads(done.stdout)
    assert result["bipolar_prd_percent"] < 0.1
    source = mne.io.read_raw_edf(eeg, preload=True).filter(1, 40).resample(200)
    sink = mne.io.read_raw_bdf(tmp_path / "received.bdf", preload=True).filter(1, 40)
    wired = np.subtract(*source.get_data(["C4..", "T9.."]))[400:2000]
    assert np.linalg.norm(sink.get_data()[0, 400:2000] - wired) < 0.03 * np.linalg.norm(wired)
    marked = sink.annotations.onset[sink.annotations.description == "boundary"]
    assert list(marked) == pytest.approx(result["boundaries_s"])
    assert "Offset error over the run" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("pair", [("C4", "C2"), ("O1", "Fp2")])
def test_a_lossy_codecs_target_is_for_the_bipolar_signal(data, pair):
    chosen = {"recording.path": data / "motor-imagery/S001R04.edf", "sync.pair": pair}
    lossy = {"codec.kind": "transform", "codec.target_prd_percent": 10}
    result = sync_nodes(sleep(120, chosen | lossy))
    assert result.bipolar_prd_percent == pytest.approx(10, abs=1)
    assert not any("misses" in warning for warning in result.warnings)


def test_a_target_that_is_missed_gets_a_warning():
    lossy = {"codec.kind": "transform", "codec.target_prd_percent": 1, "sync.method": "none"}
    result = sync_nodes(sleep(600, lossy))
    assert result.bipolar_prd_percent > 2
    assert any("misses the codec's target of 1 %" in warning for warning in result.warnings)


@pytest.mark.parametrize(("bandwidth_mhz", "is_ble"), [(80, False), (1, True)])
def test_a_bandwidth_that_ble_lacks_is_said_to_be_so(bandwidth_mhz, is_ble):
    result = sync_nodes(sleep(4, {"sync.bandwidth_mhz": bandwidth_mhz}))
    assert any("no BLE chip" in warning for warning in result.warnings) != is_ble
