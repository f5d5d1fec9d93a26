"""A scenario with a `packet.format` sends exactly those bytes."""

import numpy as np
import pytest
import simpy

from eegtwin import tools
from eegtwin.firmware_model.packets.described import shipped_formats
from eegtwin.traces import InputError
from eegtwin.traces.recordings.read import read_recording
from tests.firmware_model.packets.support import BOARD_TOML, write_format
from tests.support import design_of, eegtwin_json, simulate, write_trace


@pytest.fixture
def board(tmp_path):
    return {"packet.format": write_format(tmp_path), "duration_s": 60}


def test_the_242_byte_packet_agrees_with_a_hand_calculation(board):
    # The nRF52840 at 3 V on the 2M PHY, in µs × mA = nC. An event is every 50 ms.
    window_us = 32 + (20 + 50) * 1e-6 * 50_000
    event_nc = (1300 + 500) * 0.533 + 140 * 4.4 + window_us * 6.8
    air_us = 44 + 4 * (242 + 3 + 4 + 4)  # with the ATT and L2CAP headers and the MIC
    exchange_nc = 44 * 6.8 + 150 * 4.4 + air_us * 6.4 + 2000 / 64 * 3.3
    radio_mw = 3e-6 * (20 * event_nc + 25 * exchange_nc + (25 - 20) * 150 * 4.4)

    design = design_of(board)
    result, rows = simulate(design)
    assert result.link.packets == 25 * 60
    assert result.link.offered_kbps == pytest.approx(25 * 242 * 8e-3)
    assert np.array_equal(rows.codes, design.sampler.read(0, 250 * 60))
    assert 1e3 * result.energy_j.parts["radio"] / 60 == pytest.approx(radio_mw, rel=0.002)
    link = tools.link(tools.load_scenario(None, board))
    assert link.radio_power_mw == pytest.approx(radio_mw, rel=0.002)


def test_the_link_carries_the_bytes_that_a_firmware_would_write(board):
    design, sent = design_of(board | {"duration_s": 2}), []
    headset = design.new_headset(env := simpy.Environment())

    def listen():
        while True:
            sent.append((yield headset.delivered).data.tobytes())

    env.process(listen())
    env.run(env.process(headset.run()))
    counts = (design.sampler.read(0, 500).T - 2**23).reshape(50, 80).tolist()
    assert b"".join(sent) == b"".join(
        number.to_bytes(2, "little") + b"".join(one.to_bytes(3, signed=True) for one in packet)
        for number, packet in enumerate(counts)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_formats())
def test_every_shipped_format_delivers_every_code(name):
    design = design_of({"packet.format": name, "duration_s": 1.01, "radio.mtu": 251})
    result, rows = simulate(design, step_ns=130_000_000)
    assert np.array_equal(rows.codes, design.sampler.read(0, rows.index.size))
    assert result.samples.delivered == result.samples.acquired > 0
    assert not result.packets.misplaced_rows


def test_a_stream_fills_its_notifications_and_frame_ms_sets_the_wait():
    stream = {"packet.format": "modulareeg-p2", "duration_s": 12}
    assert simulate(design_of(stream))[0].link.packets == 12 * 256 // 12  # 204 bytes in 47 ms
    assert simulate(design_of(stream | {"codec.frame_ms": 4}))[0].link.packets == 12 * 256


@pytest.mark.slow
@pytest.mark.parametrize("drop", ["oldest", "newest"])
@pytest.mark.parametrize("counter", ["u16le", "u8", None])
def test_an_outage_is_accounted_for_and_shows_what_the_counter_is_worth(tmp_path, counter, drop):
    text = BOARD_TOML.replace(
        '{ counter = "u16le" }', f'{{ counter = "{counter}" }}' * bool(counter)
    )
    settings = {
        "packet.format": write_format(tmp_path, text),
        "channel.trace": write_trace(tmp_path / "t.csv", (20, 1, 0), (45, 0, 1), (55, 1, 0)),
        "buffer.drop": drop,
        "duration_s": 120,
    }
    design = design_of(settings)
    (result, rows), (in_small_steps, _) = simulate(design), simulate(design, step_ns=700_000_000)
    samples = result.samples
    assert samples.lost > 8 * 250 * 20
    assert samples.delivered + samples.lost == samples.acquired
    assert np.array_equal(rows.codes, design.sampler.read(0, 250 * 120)[:, rows.index])
    assert result.packets == in_small_steps.packets
    # The host's clock finds the length of the gap, but cannot tell that it came after the backlog.
    is_misplaced = (counter, drop) == (None, "newest")
    assert bool(result.packets.misplaced_rows) == is_misplaced
    assert any("at a wrong time" in warning for warning in result.warnings) == is_misplaced


@pytest.mark.parametrize(
    "settings",
    [
        {"sampler.rate_hz": 500},
        {"sampler.channels": 4},
        {"sampler.bits": 16},
        {"sampler.step_uv": 0.5},
        {"sampler.gain": 12, "sampler.front_end": "ads1299"},
        {"codec.kind": "transform"},
        {"codec.frame_ms": 100},
        {"decimation.default_rate": 0.5},
        {"decimation.rates": {"AF3": 0.5}},
        {"link_aware.enabled": True},
        {"bci.model": "model.json"},
        {"loads.imu.bytes_per_s": 600, "loads.imu.current_ma": 1},
        {"radio.mtu": 185},
    ],
)
def test_a_conflict_is_refused_with_its_key(board, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        design_of(board | settings)


def test_settings_that_agree_with_the_format_are_kept(board):
    names = ("O1", "O2", "C3", "C4", "P3", "P4", "F3", "F4")
    design = design_of(board | {"sampler.channels": names, "codec.frame_ms": 40}, "ads1299")
    assert (design.sampler.channels, design.sampler.step_uv) == (names, 0.02235)


def test_the_formats_channels_are_taken_from_a_recording_that_has_them(tmp_path, data):
    eeg = {"recording.path": min((data / "epoc").glob("*.csv.gz")), "duration_s": 1}
    for names, taken in (('["O2", "O1"]', ("O2", "O1")), ('["left", "right"]', ("AF3", "AF4"))):
        path = write_format(tmp_path, BOARD_TOML.replace("channels = 8", f"channels = {names}"))
        assert design_of(eeg | {"packet.format": path}).sampler.channels == taken
    with pytest.raises(InputError, match=r"has 32 EEG channels, but .* has 14"):
        design_of(eeg | {"packet.format": "freeeeg32"})


@pytest.mark.slow
def test_what_init_writes_runs_and_its_result_repeats(tmp_path):
    eegtwin_json("init", "--packet", "own/my.toml", cwd=tmp_path)
    tools.write_scenario(tools.load_scenario(), scenario := tmp_path / "own/scenario.toml")
    scenario.write_text(
        scenario.read_text().replace('# format = "board.toml"', 'format = "my.toml"')
    )
    result = tools.run(tools.load_scenario(scenario, {"duration_s": 5}), out=tmp_path / "out")
    assert (result.packets.packets_per_s, result.packets.bytes_per_packet) == (25, 242)
    assert read_recording(tmp_path / "out/received.bdf").signal_uv.shape == (8, 1250)
    assert "codec.kind = lossless is not used, because packet.format is set." in result.warnings
    again = tools.run(tools.load_scenario(tmp_path / "out"))
    assert again.model_dump(exclude={"warnings"}) == result.model_dump(exclude={"warnings"})
    tools.write_scenario(tools.load_scenario(scenario, {"duration_s": 5}), tmp_path / "saved.toml")
    saved = tools.run(tools.load_scenario(tmp_path / "saved.toml"))
    assert saved.model_dump(exclude={"warnings"}) == result.model_dump(exclude={"warnings"})
    assert not any("codec.kind" in warning for warning in saved.warnings)


@pytest.mark.slow
def test_compare_and_sweep_take_formats_and_notice_an_edit(tmp_path, board):
    scenario = tools.load_scenario(None, board | {"duration_s": 5})
    own, other = tools.compare([scenario, "ads1299"], settings={"duration_s": 5}).designs
    assert (own.result.link.offered_kbps, other.result.packets) == (pytest.approx(48.4), None)

    def swept():
        vary = f"--vary=packet.format={board['packet.format']},biogap"
        eegtwin_json("sweep", vary, "--set=duration_s=5", "--jobs=1", "--out", tmp_path / "out")
        return (tmp_path / "out/results.csv").read_text().splitlines()

    before = swept()
    write_format(tmp_path, BOARD_TOML.replace("packet = 10", "packet = 2"))
    assert len(set(before) - set(swept())) == 1


def test_commands_that_need_the_twins_frames_refuse_a_format(board):
    with pytest.raises(InputError, match=r"no packet\.format"):
        tools.sync_nodes(tools.load_scenario("sleep", board))
    with pytest.raises(InputError, match=r"packet\.format"):
        tools.emulate("twin", tools.load_scenario(None, board), on_ready=print)


def test_text_is_sent_with_its_decimals(tmp_path):
    text = 'sample_rate_hz = 100\nchannels = 2\nuv_per_count = 1\nframing = "lines"\ndecimals = 2\n'
    (tmp_path / "text.toml").write_text(text + 'row = [{ samples = "text" }]\n')
    design = design_of({"packet.format": tmp_path / "text.toml", "duration_s": 2})
    result, rows = simulate(design)
    counts = design.described.scale.counts(design.sampler.read(0, 200))
    assert np.array_equal(rows.codes, design.sampler.read(0, 200))
    lines = [f"{first:.2f},{second:.2f}\r\n" for first, second in counts]
    assert result.packets.bytes_per_packet == pytest.approx(np.mean([*map(len, lines)]))
    assert result.packets.field_bytes is None
    assert np.ptp(counts % 1) > 0.9
