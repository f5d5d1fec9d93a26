"""Whole runs, against real recordings, peers and closed forms."""

import functools
import io
import tracemalloc

import mne
import numpy as np
import pytest
import soundfile

from eegtwin.host.rows import Origin
from eegtwin.tools import load_scenario, run
from eegtwin.tools.commands.run.report import describe_radio
from eegtwin.traces import InputError
from tests.support import design_of, simulate, write_trace


@functools.lru_cache(2)
def true_codes(path):
    return np.rint(1.95 * np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 15)).T)


def flac_bits(channel):
    file, samples = io.BytesIO(), (channel - 8192).astype(np.int16)
    soundfile.write(file, samples, 128, format="FLAC", compression_level=1.0)
    return 8 * len(file.getvalue()) / samples.size


@pytest.mark.slow
@pytest.mark.long
def test_every_recording_arrives_exactly_in_fewer_bits_than_flac(data):
    ours, flacs = [], []
    for path in sorted(data.glob("epoc/*.csv.gz")):
        codes = true_codes(path)
        for kind in ("raw", "lossless"):
            result, rows = simulate(design_of({"recording.path": path, "codec.kind": kind}))
            assert np.array_equal(rows.codes, codes)
            assert result.samples.delivered == result.samples.acquired == codes.size
            assert result.prd_percent == 0
            assert kind == "lossless" or result.bits_per_sample == 14
        ours.append(result.bits_per_sample)
        flacs.append(np.mean([flac_bits(channel) for channel in codes]))
    assert len(ours) == 20
    assert np.mean(ours) < min(np.mean(flacs), 4.9)


@pytest.mark.parametrize("codec", ["raw", "lossless"])
@pytest.mark.parametrize("radio", ["ble", "per-bit"])
def test_a_large_buffer_loses_nothing_in_the_kitchen(data, codec, radio):
    path = data / "epoc/signal-77.csv.gz"
    chosen = {"recording.path": path, "channel.kind": "kitchen", "duration_s": 3600}
    chosen |= {"codec.kind": codec, "radio.kind": radio, "buffer.size_kib": 8192}
    result, rows = simulate(design_of(chosen))
    assert result.link.connected_fraction < 0.7
    assert np.array_equal(rows.codes, true_codes(path).take(range(3600 * 128), axis=1, mode="wrap"))


def read_edf(folder, name="received.edf"):
    return mne.io.read_raw(folder / name, preload=True, verbose="error")


@pytest.mark.slow
def test_mne_finds_each_gap_and_every_other_code_in_its_place(data, tmp_path):
    path = data / "epoc/signal-77.csv.gz"
    chosen = {"recording.path": path, "channel.kind": "office", "sampler.clock_error_ppm": -1e-3}
    result = run(load_scenario("epoc", chosen), out=tmp_path)
    raw, codes = read_edf(tmp_path), true_codes(path)
    arrived = np.ones(raw.n_times, bool)
    for gap in raw.annotations:
        arrived[round(gap["onset"] * 128) :][: round(gap["duration"] * 128)] = False
    assert raw.n_times == codes.shape[1]
    assert 14 * (~arrived).sum() == result.samples.lost > 0
    assert np.array_equal(np.rint(raw.get_data()[:, arrived] * 1.95e6), codes[:, arrived])


@pytest.mark.slow
def test_another_montage_and_rate_come_back_in_their_own_units(data, tmp_path):
    path = data / "motor-imagery/S001R01.edf"
    result = run(load_scenario(None, {"recording.path": path}), out=tmp_path)
    source = read_edf(path.parent, path.name).resample(128, npad=0, verbose="error")
    # The two resamplers differ near the new Nyquist frequency, where this file has mains hum.
    source, received = (
        raw.filter(None, 40, verbose="error").get_data() for raw in (source, read_edf(tmp_path))
    )
    assert result.samples.delivered == source.size == 64 * 61 * 128
    assert np.std(received - source) < 0.01 * np.std(source)
    assert run(load_scenario("epoc", {"recording.path": path})).samples.delivered == 14 * 61 * 128


@pytest.mark.slow
def test_more_than_sixteen_bits_go_to_a_bdf(tmp_path):
    chosen = {"sampler.bits": 24, "sampler.step_uv": 0.02235, "duration_s": 3}
    chosen["sampler.noise_uv"] = 0
    run(load_scenario(None, chosen), out=tmp_path)
    sent_uv = design_of(chosen).recording.signal_uv[:, :384]
    assert abs(1e6 * read_edf(tmp_path, "received.bdf").get_data() - sent_uv).max() < 0.0224


@pytest.mark.parametrize("method", ["random", "even", "filtered"])
def test_prd_is_the_mean_over_channels_and_seconds(tmp_path, method):
    signal_uv = 4200 + np.cumsum(np.random.default_rng(0).normal(0, 5, (20 * 128, 3)), axis=0)
    signal_uv[:256, 0] = 4200
    np.savetxt(tmp_path / "x.csv", signal_uv, delimiter=",", header="O1,O2,Cz", comments="")
    design = design_of(
        {
            "recording": {"path": str(tmp_path / "x.csv"), "rate_hz": 128},
            "decimation": {"method": method, "rates": {"o1": 0.3, "O2": 0.7, "CZ": 0}},
            "channel.trace": write_trace(tmp_path / "t.csv", (8, 1, 0), (6, 0, 1), (9, 1, 0)),
            "buffer.size_kib": 0,
        }
    )
    result, rows = simulate(design)
    sent = design.sampler.codes[:2, rows.index].reshape(2, -1, 128)
    errors = np.linalg.norm(sent - rows.codes[:2].reshape(sent.shape), axis=2)
    spreads = np.linalg.norm(sent - sent.mean(axis=2, keepdims=True), axis=2)
    assert result.prd_percent == pytest.approx(
        100 * np.mean(errors[spreads > 0] / spreads[spreads > 0])
    )
    assert (rows.origins[2] == Origin.OFF).all()
    assert result.samples.lost > 0
    assert result.prd_seconds.model_dump() == {
        "scored": spreads.size - 2,
        "flat": 2,
        "unscored": 60 - spreads.size,
    }


@pytest.mark.parametrize(("drop", "kept_s"), [("oldest", range(37, 40)), ("newest", range(10, 13))])
def test_a_full_buffer_keeps_the_end_it_was_told_to(tmp_path, drop, kept_s):
    chosen = {"codec.kind": "raw", "duration_s": 50, "buffer": {"size_kib": 10, "drop": drop}}
    path = write_trace(tmp_path / "t.csv", (10, 1, 0), (30, 0, 1), (99, 1, 0))
    _, rows = simulate(design_of(chosen | {"radio.kind": "per-bit", "channel.trace": path}))
    assert sorted(set(rows.index // 128)) == [*range(10), *kept_s, *range(40, 50)]  # 3 frames fit


def test_what_is_in_the_buffer_at_the_end_is_pending(tmp_path):
    path = write_trace(tmp_path / "t.csv", (10.5, 1, 0), (19.5, 0, 1))
    result = run(load_scenario(None, {"channel.trace": path, "duration_s": 30}))
    assert (result.samples.lost, result.samples.pending) == (0, 20 * 14 * 128)
    assert result.link.connected_fraction == pytest.approx((10.5 + 4) / 30, abs=0.05 / 30)


def test_flash_is_charged_only_for_frames_that_wait(tmp_path):
    chosen = {
        "buffer.memory": "flash",
        "codec.kind": "raw",
        "radio.kind": "per-bit",
        "duration_s": 40,
    }
    path = write_trace(tmp_path / "t.csv", (10.1, 1, 0), (20, 0, 1), (99, 1, 0))
    clean, away = (
        run(load_scenario(None, chosen | more)) for more in ({}, {"channel.trace": path})
    )
    assert clean.energy_j.parts["memory"] == pytest.approx(1e-6 * 3 * 40)
    extra_j = away.energy_j.parts["memory"] - clean.energy_j.parts["memory"]
    assert extra_j / (20 * 3162) == pytest.approx(0.75e-6, rel=0.03)  # to program and erase a byte


def test_per_bit_charges_the_papers_price_for_each_bit_of_each_frame():
    result = run(load_scenario(None, {"radio.kind": "per-bit", "codec.kind": "raw"}))
    assert result.energy_j.parts["radio"] == pytest.approx(300 * 8 * (3136 + 26) * 0.4e-6)


def test_only_a_channel_that_is_off_saves_front_end_energy():
    full, thin, off = (
        run(load_scenario(None, {"decimation.rates.O1": rate, "duration_s": 10})).energy_j.parts
        for rate in (1, 0.1, 0)
    )
    assert [full["front_end"], thin["front_end"]] == pytest.approx([14 * 335e-6 * 10] * 2)
    assert off["front_end"] == pytest.approx(13 * 335e-6 * 10)
    assert thin["radio"] < full["radio"]


def test_latency_is_half_a_frame_and_the_time_to_code_and_send_it():
    result = run(load_scenario(None, {"radio.kind": "per-bit", "codec.kind": "raw"}))
    # At 64 MHz, less the 707.4 cycles that read each of 128 rows a second.
    coding_ms = (14 * 128 * 40.9 + 3162 * 16 + 521) / (64e3 - 0.128 * 707.4)
    after_ms = coding_ms + 3162 * 8e-3
    assert result.latency_ms.mean == pytest.approx(127 / 256 * 1e3 + after_ms, abs=1e-2)
    assert result.latency_ms.max == pytest.approx(127 / 128 * 1e3 + after_ms)


def test_a_fast_clock_takes_more_of_the_same_values():
    design = design_of({"sampler.clock_error_ppm": 1000, "duration_s": 125})
    result, rows = simulate(design)
    assert result.samples.delivered == 14 * 16_016
    assert np.array_equal(rows.codes, design.sampler.codes[:, :16_016])


def test_the_epoc_receiver_keeps_its_place_through_outages_on_a_bad_clock():
    chosen = {"channel.kind": "kitchen", "duration_s": 3600, "sampler.clock_error_ppm": 5000}
    result = run(load_scenario("epoc", chosen))
    assert result.link.drops > 1
    assert result.prd_percent == 0


def test_a_design_that_outruns_its_link_is_a_result_with_a_warning():
    slow = {"radio.interval_ms": 500, "radio.mtu": 23, "radio.event_length_ms": 7.5}
    result = run(load_scenario(None, slow))
    assert result.samples.lost > 0
    assert any("The link is too slow" in warning for warning in result.warnings)
    kitchen = run(load_scenario(None, {"channel.kind": "kitchen", "duration_s": 2000}))
    assert not any("too slow" in warning for warning in kitchen.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "cores", "allowed_growth"),
    # With a second thread, the peak depends on which of a step's arrays the two hold at once.
    [("default", 1, 1.05), ("epoc", 1, 1.05), ("default", 2, 1.5)],
)
@pytest.mark.long
def test_memory_does_not_grow_with_time(monkeypatch, preset, cores, allowed_growth):
    monkeypatch.setattr("eegtwin.traces.base.overlap.usable_cores", lambda: cores)

    def peak_bytes(duration_s):
        chosen = {"channel.kind": "kitchen", "duration_s": duration_s, "codec.kind": "raw"}
        tracemalloc.start()
        run(load_scenario(preset, chosen | {"battery.capacity_mah": 20_000}))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(2000)
    # The largest step is a whole one that also empties a full buffer. That takes hours to happen.
    assert peak_bytes(250_000) < allowed_growth * peak_bytes(80_000)


@pytest.mark.parametrize(
    ("chosen", "spans", "warning"),
    [
        ({"radio.chip": "nrf52832"}, [(1, 1, 0)], "64 KiB of the nrf52832"),
        ({"buffer.memory": "fram", "buffer.size_kib": 600}, [(1, 1, 0)], "needs 3 "),
        ({"channel.kind": "kitchen"}, [(1, 1, 0)], "not typical"),
        ({"codec.kind": "cs", "codec.target_prd_percent": 5}, [(1, 1, 0)], "percent is not used"),
        (
            {"codec.kind": "transform", "sampler.bits": 8},
            [(1, 1, 0)],
            "lossless codec would need fewer",
        ),
        ({"channel.kind": "office"}, [(1, 1, 0)], "channel.trace is not used"),
        (
            {"buffer.size_kib": 4, "codec.kind": "raw"},
            [(1, 1, 0.85)],
            "too slow for this design on this",
        ),
        ({"battery.capacity_mah": 0.004}, [(1, 0, 1)], "pending, not as lost"),
        (
            {"sampler.rate_hz": 4000, "codec.kind": "raw", "buffer.memory": "flash"},
            [(1, 1, 0)],
            "can write",
        ),
    ],
)
def test_what_would_mislead_gets_a_warning(tmp_path, chosen, spans, warning):
    chosen |= {"channel.trace": write_trace(tmp_path / "t.csv", *spans), "duration_s": 20}
    assert any(warning in text for text in run(load_scenario(None, chosen)).warnings)


def test_a_link_that_never_came_up_fails_a_limit_on_loss(tmp_path):
    chosen = {"channel.trace": write_trace(tmp_path / "t.csv", (1, 0, 1)), "duration_s": 20}
    result = run(load_scenario(None, chosen | {"require.max_lost_percent": 5}))
    assert (result.lost_percent, result.passed) == (0, False)


def test_a_linear_converter_loses_the_difference_in_voltage():
    chosen = {"battery.converter": "ldo", "radio.supply_v": 1.8, "duration_s": 5}
    result = run(load_scenario(None, chosen))
    main = result.rails["main"]
    assert main.loss_j / main.input_j == pytest.approx(1 - 1.8 / 3.85, abs=2e-3)
    assert result.rails["front end (assumed)"].converter == "ldo"


@pytest.mark.slow
def test_output_neither_replaces_its_input_nor_leaves_an_earlier_signal(tmp_path):
    run(load_scenario(None, {"duration_s": 2}), out=tmp_path)
    with pytest.raises(InputError, match="its own input"):
        run(load_scenario(None, {"recording.path": tmp_path / "received.edf"}), out=tmp_path)
    run(load_scenario(None, {"duration_s": 2, "sampler.bits": 24}), out=tmp_path)
    assert [path.name for path in tmp_path.glob("received.*")] == ["received.bdf"]


def test_a_saved_run_is_not_repeated_on_a_changed_recording(tmp_path):
    (tmp_path / "x.csv").write_text("O1\n1\n2\n3\n")
    chosen = {"recording.path": tmp_path / "x.csv", "recording.rate_hz": 128}
    run(load_scenario(None, chosen), out=tmp_path)
    (tmp_path / "x.csv").write_text("O1\n1\n2\n4\n")
    with pytest.raises(InputError, match="has changed"):
        load_scenario(tmp_path / "result.json")
    assert run(load_scenario(tmp_path / "result.json", chosen)).samples.delivered == 3


def test_the_heading_names_the_link_that_the_central_grants():
    scenario = load_scenario(None, {"radio.central": "ios-10", "radio.interval_ms": 50})
    assert describe_radio(scenario) == "BLE 1M every 60 ms to ios-10"
