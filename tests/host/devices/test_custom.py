"""A board of the user's own, from an emulator through the real transports."""

import datetime
import json
import os
import threading
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from brainflow.board_shim import BoardIds, BoardShim

from eegtwin import tools
from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.kinds import load_protocol
from eegtwin.host.devices.protocols.custom import CustomFirmware
from eegtwin.host.rows import Rows
from eegtwin.traces import InputError
from eegtwin.traces.recordings.read import read_recording
from tests.firmware_model.packets.support import BOARD_TOML, format_of, write_format
from tests.host.devices.brainflow_support import read_with_brainflow
from tests.host.packets.support import eeg_codes, packets_of
from tests.support import design_of, eegtwin, emulator, simulate, write_trace

CYTON = {
    "channels": 8,
    "uv_per_count": 4.5e6 / 24 / (2**23 - 1),
    "header": [{"bytes": "A0"}, {"counter": "u8"}],
    "row": [{"samples": "i24be"}],
    "footer": [{"skip": 6}, {"bytes": "C0"}],
}
COMMANDS = 'start = ["01", "text:GO"]\nstop = "02"\nreplies = { "text:?" = "text:me\\n" }\n'
SERIAL_TOML = BOARD_TOML.replace('"notification"', '"cobs"') + COMMANDS
BLE_TOML = BOARD_TOML + COMMANDS + '[ble]\nname = "Mine"\nnotify = "EEF1"\n'
DIALOGUE = """
def connect(port):
    port.write(b"?")
    open(__file__ + ".heard", "ab").write(port.readline())
"""
DELTAS = """
import numpy as np

def encode(samples):
    return samples[0].astype(">i4").tobytes() + np.diff(samples, axis=0).astype(">i2").tobytes()

def decode(data):
    if len(data) != 8 * 4 + 9 * 8 * 2:
        return []
    first, deltas = np.frombuffer(data[:32], ">i4"), np.frombuffer(data[32:], ">i2")
    return np.cumsum([first, *deltas.reshape(9, 8)], axis=0)
"""


def with_python(folder, toml, code):
    (folder / "board.py").write_text(code)
    return write_format(folder, 'python = "board.py"\n' + toml)


def write_eeg(path, channels, rows, rate_hz):
    signal_uv = np.random.default_rng(0).normal(0, 50, (rows, channels)).round(4)
    signal_uv += 100 * np.arange(-4, channels - 4)
    header = ",".join(f"EEG {number}" for number in range(channels))
    np.savetxt(path, signal_uv, "%.4f", ",", header=header, comments="")
    return signal_uv.T, ("--eeg", path, "--rate-hz", rate_hz)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*pkg_resources", "ignore:.*declare_namespace")
def test_brainflow_reads_the_emulated_freeeeg32(tmp_path):
    signal_uv, eeg = write_eeg(tmp_path / "eeg.csv", 32, 1200, 512)
    with emulator("custom", "--format", "freeeeg32", *eeg, "--speed", 4) as place:
        got = read_with_brainflow(BoardIds.FREEEEG32_BOARD, place["port"], 1000)
    counters = got[BoardShim.get_package_num_channel(BoardIds.FREEEEG32_BOARD)].astype(int)
    assert np.array_equal(counters, (counters[0] + np.arange(1000)) % 256)
    got_uv = got[BoardShim.get_eeg_channels(BoardIds.FREEEEG32_BOARD)]
    np.testing.assert_allclose(got_uv, signal_uv[:, counters[0] :][:, :1000], rtol=0, atol=0.02)


@pytest.mark.parametrize("is_timed", [False, True])
def test_a_real_cytons_bytes_decode_as_with_the_cyton_decoder(data, is_timed):
    lines = [line.split("  ") for line in (data / "captures/cyton.log").read_text().splitlines()]
    times_s = [datetime.datetime.fromisoformat(stamp).timestamp() for stamp, _ in lines]
    packets = [
        Packet("", bytes.fromhex(text), is_timed * round(1e9 * (at_s - times_s[0] + 1)))
        for at_s, (_, text) in zip(times_s, lines, strict=True)
    ]
    results = []
    for protocol in (load_protocol("cyton"), load_protocol("custom", format_of(**CYTON))):
        decoder = protocol.new_decoder({})
        fed = [decoder.feed(packets[at : at + 50]) for at in range(0, len(packets), 50)]
        results.append((Rows.joined([*fed, decoder.finish()]), decoder.layout))
    (cyton, cyton_layout), (described, layout) = results
    assert len(cyton) > 1600
    assert layout == cyton_layout
    assert np.array_equal(described.index, cyton.index)
    assert np.array_equal(described.codes, cyton.codes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("toml", "kind"), [(SERIAL_TOML, "serial"), (BLE_TOML, "ble")], ids=["serial", "ble"]
)
def test_own_packets_reach_an_edf_and_a_verdict(tmp_path, toml, kind):
    path = with_python(tmp_path, toml, DIALOGUE)
    signal_uv, eeg = write_eeg(tmp_path / "eeg.csv", 8, 500, 250)
    with emulator("custom", "--format", path, *eeg) as place:
        assert (place["device"].partition(":")[0], place["format"]) == (kind, path)
        adapter = place["port"] if kind == "ble" else None
        scenario = tools.load_scenario(None, {"duration_s": 2, "require.max_noise_uv": 40})
        result = tools.hil_test(
            place["device"], scenario, adapter=adapter, format=path, out=tmp_path / "out"
        )
    verdicts = {check.name: check.passed for check in result.checks}
    assert verdicts.pop("require.max_noise_uv") is False  # the recording has 50 µV
    assert set(verdicts.values()) == {True}
    assert (result.headset.lost_percent, result.headset.loss_counted_by) == (0, "counter")
    assert (tmp_path / "board.py.heard").read_bytes() == b"me\n"

    # The capture decodes alone, and runs no code.
    (tmp_path / "board.py").write_text("raise SystemExit")
    tools.decode("custom", tmp_path / "out/recording-1/capture.jsonl", tmp_path / "again")
    for folder in ("out/recording-1", "again"):
        got_uv = read_recording(tmp_path / folder / "recording.bdf").signal_uv
        np.testing.assert_allclose(got_uv, signal_uv, rtol=0, atol=0.02)


@pytest.mark.slow
def test_own_packets_go_out_on_lsl(tmp_path, loopback_lsl):
    import pylsl

    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        options = {"format": "chords-uno-r4", "lsl": True, "stop": stop}
        recording = pool.submit(tools.record, "emulated:custom", tmp_path, **options)
        try:
            (stream,) = pylsl.resolve_byprop("name", "eegtwin", timeout=120)
            row, _ = pylsl.StreamInlet(stream).pull_sample(timeout=60)
        finally:
            stop.set()
        assert recording.result().sample_rate_hz == stream.nominal_srate() == 500
    saved_uv = read_recording(tmp_path / "recording.edf").signal_uv
    assert np.isclose(saved_uv.T, row, atol=0.01).all(axis=1).any()


@pytest.mark.slow
def test_a_ble_board_is_found_again_after_an_outage(tmp_path):
    trace = write_trace(tmp_path / "t.csv", (1.5, 1, 0), (0.5, 0, 1), (60, 1, 0))
    with emulator("custom", "--format=musa-ads1299", "--set", f"channel.trace={trace}") as place:
        result = tools.record(
            "ble", tmp_path / "out", adapter=place["port"], format="musa-ads1299", duration_s=5
        )
    assert (result.connections, result.loss_counted_by) == (2, "host_clock")
    assert result.missing_rows >= 0.45 * 8000
    assert result.rows > 2 * 8000


@pytest.mark.slow
def test_a_board_that_misses_its_commands_is_started_again_at_the_formats_baud(tmp_path):
    path = write_format(tmp_path, SERIAL_TOML + "baud = 57600\n")
    described, (board, host) = load_format(path), os.openpty()
    tty.setraw(host)

    def heard(ending):
        got = b""
        while not got.endswith(ending):
            got += os.read(board, 1)
        return got

    with ThreadPoolExecutor(1) as pool:
        recording = pool.submit(
            tools.record,
            f"serial:{os.ttyname(host)}",
            tmp_path / "out",
            format=path,
            duration_s=0.8,
        )
        assert heard(b"GO") == b"\1GO"
        os.write(board, b"Booting\r\n\0")
        started_s = time.monotonic()
        assert heard(b"GO") == b"\1GO"
        assert time.monotonic() - started_s > 1
        assert tty.tcgetattr(host)[4] == tty.B57600
        os.write(board, b"".join(packets_of(described, eeg_codes(described, 25))))
        assert recording.result().rows == 200
        assert heard(b"\2")
    os.close(board)
    os.close(host)


def test_the_emulator_takes_commands_split_anywhere(tmp_path):
    firmware = CustomFirmware(load_format(write_format(tmp_path, SERIAL_TOML)))
    states = []
    for data in (b"GO", b"\1G", b"O", b"?", b"\2"):
        replies = firmware.command(Packet("", data))
        states.append((firmware.is_streaming, [reply.data for reply in replies]))
    assert states == [(False, []), (False, []), (True, []), (True, [b"me\n"]), (False, [])]


@pytest.mark.slow
def test_python_encodes_and_decodes_and_a_capture_never_runs_it(tmp_path):
    path = with_python(tmp_path, BOARD_TOML, DELTAS)
    design = design_of({"packet.format": path, "duration_s": 4})
    result, rows = simulate(design)
    assert result.packets.bytes_per_packet == 176
    assert np.array_equal(rows.codes, design.sampler.read(0, 1000))

    words = "record", "emulated:custom", "--format", path, "--duration-s=1", "--out=rec", "--json"
    done = eegtwin(*words, cwd=tmp_path)
    assert f"Running the Python code in {tmp_path / 'board.py'}" in done.stderr
    assert json.loads(done.stdout)["loss_counted_by"] == "host_clock"
    capture = tmp_path / "rec/capture.jsonl"
    assert tools.decode("custom", capture, tmp_path / "again", format=path).rows > 200
    (tmp_path / "board.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(InputError, match="never runs code"):
        tools.decode("custom", capture, tmp_path / "third")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1", "defines none of the functions connect"),
        ("def decode(data): ...", "no encode"),
        (DELTAS + "\ndef encode(samples): return 1 / 0", "ZeroDivisionError"),
        (DELTAS + "\ndef encode(samples): return 'text'", "must return one packet's bytes"),
        (DELTAS + "\ndef decode(data): return [[1, 2]]", "rows of 8 counts"),
        (DELTAS + "\ndef decode(data): return [[1] * 8] * 11", "does not decode the rows"),
    ],
)
def test_a_fault_in_the_python_file_is_bad_input(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        simulate(
            design_of({"packet.format": with_python(tmp_path, BOARD_TOML, code), "duration_s": 1})
        )


def test_a_text_dump_keeps_its_fractions_and_says_that_it_cannot_show_loss(tmp_path):
    (tmp_path / "dump").write_text("".join(f"{512 + n % 7 / 4:.2f}\r\n" for n in range(250)))
    result = tools.decode("custom", tmp_path / "dump", tmp_path / "out", format="arduino-lines")
    assert result.loss_counted_by is None
    assert tools.decode("custom", tmp_path / "out/capture.jsonl", tmp_path / "again").rows == 250
    got_uv = read_recording(tmp_path / "again/recording.bdf").signal_uv
    np.testing.assert_allclose(got_uv[0], np.arange(250) % 7 / 4, atol=1e-3)


@pytest.mark.parametrize(
    ("device", "format", "message"),
    [
        ("serial:absent", None, "needs --format"),
        ("emulated:custom", "absent", "no packet format absent.*freeeeg32"),
        ("cyton:absent", "freeeeg32", "has its own packets"),
        ("serial:absent", "biogap", "no notifications"),
        ("serial:absent", "freeeeg32", "no serial port absent"),
        ("ble", "freeeeg32", "name the board"),
    ],
)
def test_a_device_and_a_format_that_do_not_go_together_are_refused(
    tmp_path, device, format, message
):
    with pytest.raises(InputError, match=message):
        tools.record(device, tmp_path / "out", format=format)
    with pytest.raises(InputError, match=message):
        tools.hil_test(device, tools.load_scenario(), format=format)


def numbered_packets(numbers):
    """A sync byte, an 8-bit counter, a time in milliseconds and one sample, 100 times a second."""
    return [
        bytes([0xA5, n % 256]) + (10 * n).to_bytes(4, "big") + bytes([0, n % 7]) for n in numbers
    ]


def numbered_format(folder, time_field):
    header = f'[{{ bytes = "A5" }}, {{ counter = "u8" }}, {time_field}]'
    keys = f'sample_rate_hz = 100\nchannels = 1\nheader = {header}\nrow = [{{ samples = "i16be" }}]'
    return write_format(folder, keys)


@pytest.mark.parametrize(
    ("time_field", "missing_rows", "warns"),
    [('{ time = "u32be", tick_hz = 1000 }', 266, False), ("{ skip = 4 }", 10, True)],
)
def test_a_dump_warns_of_whole_counter_cycles_only_if_it_can_miss_them(
    tmp_path, time_field, missing_rows, warns
):
    (tmp_path / "dump").write_bytes(b"".join(numbered_packets([*range(300), *range(566, 900)])))
    format = numbered_format(tmp_path, time_field)
    result = tools.decode("custom", tmp_path / "dump", tmp_path / "out", format=format)
    assert result.missing_rows == missing_rows
    assert any("plain dump" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize(
    ("spell", "advice"),
    [
        (lambda packet: packet.hex(" "), "ISO date and time"),
        (lambda packet: f"I 09:30:00.125 Notified: (0x) {packet.hex('-')}", "ISO date and time"),
        (lambda packet: f"EEG {' '.join(str(10 + byte % 90) for byte in packet)}", '"lines"'),
    ],
)
def test_a_log_in_hex_is_told_apart_from_samples_in_text(tmp_path, spell, advice):
    (tmp_path / "log").write_text("\n".join(map(spell, numbered_packets(range(100)))))
    format = numbered_format(tmp_path, "{ skip = 4 }")
    with pytest.raises(InputError, match=advice):
        tools.decode("custom", tmp_path / "log", tmp_path / "out", format=format)


@pytest.mark.parametrize(
    ("uuid", "between"), [("fe42", " "), ("0xFE42", "-"), ("", ":"), ("", "-")]
)
@pytest.mark.parametrize("date", ["2026-05-01T", "2026-05-01 "])
def test_a_log_may_have_a_short_uuid_and_dashes_or_colons(tmp_path, uuid, between, date):
    lines = [
        f"{date}10:00:00.{10 * number:03} {uuid} {packet.hex(between)}"
        for number, packet in enumerate(numbered_packets(range(100)))
    ]
    (tmp_path / "log").write_text("\n".join(lines))
    format = Path(numbered_format(tmp_path, "{ skip = 4 }"))
    format.write_text(format.read_text() + '\nframing = "notification"\n[ble]\nnotify = "fe42"')
    result = tools.decode("custom", tmp_path / "log", tmp_path / "out", format=format)
    assert (result.rows, result.missing_rows) == (100, 0)


def test_a_dump_of_notifications_is_refused_if_python_decodes_them(tmp_path):
    (tmp_path / "dump").write_bytes(bytes(176 * 50))
    format = with_python(tmp_path, BOARD_TOML, DELTAS)
    with pytest.raises(InputError, match="does not show where each notification ends"):
        tools.decode("custom", tmp_path / "dump", tmp_path / "out", format=format)
