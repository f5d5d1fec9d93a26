"""The C firmware against the Numba kernels, over real pyserial, and the verdicts on a bad board."""

import contextlib
import json
import os
import shutil
import subprocess
import time
from xml.etree import ElementTree

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.c.build import SOURCES
from eegtwin.host.board.client import Board
from eegtwin.host.board.process import running_board
from eegtwin.host.board.protocol import Command
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.ports.terminal import raw_terminal
from eegtwin.host.devices.protocols.twin import FrameSplitter
from eegtwin.tools import hil_test, load_scenario
from eegtwin.tools.hil.board.check import check_board
from eegtwin.tools.results import quietly
from eegtwin.traces import InputError
from tests.support import command, design_of, eegtwin, serving, write_trace

needs_cross_tools = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
PATIENT = {"timeout_s": 60}


@pytest.fixture(scope="module")
def host():
    with running_board("host") as port:
        yield f"twin:{port}"


@pytest.fixture(scope="module")
def sanitised():
    with running_board("host", sanitize=True) as port:
        yield f"twin:{port}"


@pytest.fixture(scope="module")
def patchy(tmp_path_factory):
    """An outage every 10 s that overflows the buffer."""
    path = tmp_path_factory.mktemp("hil") / "patchy.csv"
    return {
        "channel.trace": write_trace(path, (2.5, 1, 0.1), (4, 0, 1), (3.5, 1, 0)),
        "radio.supervision_timeout_ms": 500,
        "buffer.size_kib": 2.5,
    }


def failures(result):
    return {check.name: check.message for check in result.checks if not check.passed}


def with_a_planted_fault(tmp_path, name, old, new, chosen):
    source = shutil.copytree(SOURCES, tmp_path / "c") / name
    assert source.read_text().count(old) == 1
    source.write_text(source.read_text().replace(old, new))
    with running_board("host", source_dir=source.parent) as port:
        return hil_test(f"twin:{port}", load_scenario(None, chosen), **PATIENT)


@pytest.mark.slow
@pytest.mark.long
def test_the_host_port_matches_on_every_epoc_recording(data, host, patchy):
    paths = sorted(data.glob("epoc/*.csv.gz"))
    assert len(paths) == 20
    for number, path in enumerate(paths):
        varied = {"recording.path": path, "buffer.drop": ("oldest", "newest")[number % 2]}
        result = hil_test(host, load_scenario(None, patchy | varied), **PATIENT)
        assert not failures(result), path
        assert result.frames_compared > 100
        assert result.board.outages >= 25
        assert result.board.dropped_samples > 0


@pytest.mark.toolchain
@needs_cross_tools
def test_the_cortex_m4_matches_on_three_recordings(data, patchy):
    designs = (
        {},
        {"codec.kind": "raw", "buffer.size_kib": 7, "buffer.drop": "newest"},
        {"decimation.default_rate": 0.6, "decimation.methods.O1": "random", "buffer.size_kib": 2},
    )
    with running_board("cortex-m4") as port:
        for path, design in zip(sorted(data.glob("epoc/*.csv.gz")), designs, strict=False):
            chosen = patchy | design | {"recording.path": path, "duration_s": 10}
            result = hil_test(f"twin:{port}", load_scenario(None, chosen), **PATIENT)
            assert not failures(result), path
            assert result.frames_compared >= 5
            assert result.board.dropped_samples > 0
            assert result.board.instructions_per_sample["coding"] > 1


RATES = st.sampled_from([0, 0.001, 0.13, 0.5, 0.77, 1, 1])
METHODS = st.sampled_from(["even", "random", "filtered"])


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 2**40),
            "duration_s": st.floats(1.5, 14),
            "sampler.bits": st.integers(2, 24),
            "sampler.rate_hz": st.sampled_from([7, 100, 128, 500]),
            "sampler.step_uv": st.sampled_from([None, 1e-4, 0.02]),
            "sampler.clock_error_ppm": st.sampled_from([0, -300]),
            "codec.kind": st.sampled_from(["raw", "lossless", "lossless"]),
            "codec.frame_ms": st.sampled_from([9, 130, 777, 1000]),
            "buffer.size_kib": st.sampled_from([0, 0.2, 1, 128]),
            "buffer.drop": st.sampled_from(["oldest", "newest"]),
            "radio.kind": st.sampled_from(["ble", "per-bit"]),
            "radio.bitrate_kbps": st.sampled_from([4, 1000]),
        }
    ),
    st.lists(st.tuples(RATES, METHODS), min_size=1, max_size=5),
)
@example(
    {"duration_s": 2, "sampler.rate_hz": 7}, [(0, "even")]
)  # no sample to write, so the padding shows
def test_random_scenarios_match_under_the_sanitisers(sanitised, patchy, chosen, channels):
    names = ["Fp1", "O1", "O2", "Cz", "T7"][: len(channels)]
    chosen = chosen | {"sampler.channels": names}
    for name, (rate, method) in zip(names, channels, strict=True):
        chosen |= {f"decimation.rates.{name}": rate, f"decimation.methods.{name}": method}
    result = hil_test(sanitised, load_scenario(None, patchy | chosen), **PATIENT)
    assert set(failures(result)) == (set() if result.frames_compared else {"frames"})


@pytest.mark.slow
def test_the_commands_match_over_bleak_and_bumble(patchy, tmp_path):
    chosen = patchy | {"require.max_hum_uv": 1}
    flags = [word for key, value in chosen.items() for word in ("--set", f"{key}={value}")]
    outputs = "--junit", tmp_path / "hil.xml", "--out", tmp_path, "--json"
    with serving("board", "--ble") as place:
        link = place["device"], "--adapter", place["port"], "--timeout-s", 60
        done = eegtwin("hil", *link, *flags, "--set", "duration_s=10", *outputs)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["mismatches"], result["first_mismatch"]) == (0, None)
    assert 5 <= result["frames_compared"] < 10
    junit = ElementTree.parse(tmp_path / "hil.xml").getroot()
    assert junit.attrib == {"tests": "4", "failures": "0"}
    assert "max_hum_uv" in junit.find(".//skipped").get("message")
    assert "bit for bit" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "verdict"),
    [
        (
            "raw.c",
            "(uint32_t)scratch[index]",
            "(uint32_t)scratch[index] ^ (number == 1 && index == 5)",
            "5 of O2",
        ),
        (
            "framer.c",
            "SAMPLES_FRAME, framer->frames_made",
            "SAMPLES_FRAME, framer->frames_made / 2",
            "envelope",
        ),
        (
            "buffer.c",
            "drops_oldest = drops_oldest",
            "drops_oldest = !drops_oldest",
            "it holds rows",
        ),
    ],
)
@pytest.mark.long
def test_a_planted_fault_is_found_and_placed(tmp_path, patchy, name, old, new, verdict):
    small = {
        "duration_s": 10,
        "sampler.channels": "O1,O2",
        "codec.kind": "raw",
        "buffer.size_kib": 1,
    }
    result = with_a_planted_fault(tmp_path, name, old, new, patchy | small)
    assert result.mismatches > 0
    assert verdict in failures(result)["frames"]
    if name == "raw.c":
        assert result.first_mismatch.model_dump(include={"frame", "channel", "sample"}) == {
            "frame": 0,
            "channel": "O2",
            "sample": 5,
        }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "verdict"),
    [
        ("buffer.c", "on_air.data + buffer->sent_bytes;", "on_air.data;", "In frame 0"),
        (
            "buffer.c",
            "buffer->sent_bytes = frame->bytes =",
            "buffer->sent_bytes *= buffer->sent_bytes < frame->bytes; frame->bytes =",
            "while its link was down",
        ),
        ("board.c", "&data), granted_bytes)", "&data), granted_bytes + 1)", "were granted"),
        (
            "board.c",
            "close_reply(open_reply(board, status, 0));",
            "for (int n = 0; n < 2; n++) close_reply(open_reply(board, status, 0));",
            "an unexpected frame",
        ),
    ],
)
@pytest.mark.long
def test_a_fault_in_sending_is_found(tmp_path, patchy, name, old, new, verdict):
    always_busy = {"radio.kind": "per-bit", "radio.bitrate_kbps": 8, "duration_s": 10}
    result = with_a_planted_fault(tmp_path, name, old, new, patchy | always_busy)
    assert verdict in " ".join(failures(result).values())


class Tampered:
    """A wire on which something happens to the nth command of one type, or to its reply.

    A reply that is due is fetched before `write` returns, so a busy machine times nothing out.
    """

    def __init__(self, wires, command, nth, fault):
        self.wires, self.command, self.left, self.fault = wires, command, nth, fault
        self.reply = b""

    def write(self, data):
        self.left -= data[3] == self.command
        fault = self.fault if self.left == 0 and data[3] == self.command else ""
        if fault == "silence":
            return
        if fault == "reset":
            self.wires.pop(0)
        self.wires[0].write(self._spoil(data) if fault.endswith(" in") else data)
        if fault not in ("flip in", "drop in"):
            reply = self._whole_reply()
            self.reply = self._spoil(reply) if fault.endswith(" out") else reply

    def read(self):
        reply, self.reply = self.reply, b""
        return reply or self.wires[0].read()

    def _whole_reply(self):
        splitter, end_s = FrameSplitter(), time.monotonic() + PATIENT["timeout_s"]
        while not (frames := splitter.feed(self.wires[0].read())):
            assert time.monotonic() < end_s
        return frames[0]

    def _spoil(self, data):
        if self.fault.startswith("stray"):
            return b"\0" + data
        return data[:25] + (bytes([data[25] ^ 4]) if "flip" in self.fault else b"") + data[26:]


@pytest.mark.parametrize(
    ("spoiled", "fault", "verdict"),
    [
        (Command.INJECT, "flip in", "no complete reply to inject"),
        (Command.INJECT, "drop in", "no complete reply to inject"),
        (Command.INJECT, "stray in", "1 damaged byte"),
        (Command.GRANT, "flip out", "reply to grant is damaged"),
        (Command.GRANT, "drop out", "no complete reply to grant"),
        (Command.INJECT, "reset", "must have been reset"),
        (Command.GRANT, "silence", "the board has stopped"),
    ],
)
def test_a_bad_line_or_board_gets_its_verdict(spoiled, fault, verdict):
    design = design_of({"duration_s": 6, "sampler.channels": "O1,O2"})
    with contextlib.ExitStack() as stack:
        ports = [stack.enter_context(running_board("host")) for _ in range(2)]
        wires = [stack.enter_context(open_wire(f"twin:{port}")) for port in ports]
        outcome = check_board(design, Board(Tampered(wires, spoiled, 3, fault), 0.3), quietly)
    assert verdict in failures(outcome)["protocol"]


@pytest.mark.slow
def test_a_port_with_no_board_fails_and_does_not_hang():
    with raw_terminal() as (_, host_end):
        device = f"twin:{os.ttyname(host_end)}"
        done = eegtwin("hil", device, "--set", "duration_s=2", "--timeout-s", 0.2, "--json")
    assert done.returncode == 1
    assert json.loads(done.stdout)["frames_compared"] == 0
    assert "failed: protocol: the board" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "target", ["host", pytest.param("cortex-m4", marks=[pytest.mark.toolchain, needs_cross_tools])]
)
def test_a_killed_board_leaves_no_process_behind(target):
    words = command("board", "--target", target, "--json")
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as board:
        assert b"port" in board.stdout.readline()
        board.kill()
        board.communicate(timeout=60)  # its children share its standard error, until they end


def test_a_test_that_the_battery_cuts_short_says_so(host):
    for capacity_mah, is_cut in ((0.002, True), (1, False)):
        chosen = {"battery.capacity_mah": capacity_mah, "duration_s": 10}
        result = hil_test(host, load_scenario(None, chosen), **PATIENT)
        assert not failures(result)
        assert any("battery ran out" in warning for warning in result.warnings) == is_cut


def test_a_link_that_delivers_nothing_is_no_pass(host, tmp_path):
    away = {"channel.trace": write_trace(tmp_path / "away.csv", (9, 0, 1)), "duration_s": 5}
    assert list(failures(hil_test(host, load_scenario(None, away), **PATIENT))) == ["frames"]


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"codec.source": str(SOURCES.parent / "codecs/custom/codec.c")}, "raw or lossless or"),
        ({"buffer.size_kib": 2**20}, "does not fit"),
    ],
)
def test_what_a_board_cannot_run_is_refused(host, chosen, message):
    with pytest.raises(InputError, match=message):
        hil_test(host, load_scenario(None, chosen), **PATIENT)


@pytest.mark.slow
def test_a_board_on_a_socket_serves_one_host_after_another():
    with running_board("host", socket=True) as port:
        assert port.startswith("socket://127.0.0.1:")
        for _ in range(2):
            result = hil_test(f"twin:{port}", load_scenario(None, {"duration_s": 5}), **PATIENT)
            assert result.passed
            assert result.frames_compared >= 5
