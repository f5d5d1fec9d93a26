"""The table of devices: one module and one row make a device, and other names are refused."""

import queue
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.interfaces import (
    DeviceProtocol,
    DeviceStatus,
    Packet,
    SerialProfile,
    SignalLayout,
)
from eegtwin.host.devices.kinds import KINDS, Kind, emulated_kinds, find_link, load_protocol
from eegtwin.host.rows import Rows
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.read import read_recording

LAYOUT = SignalLayout(channels=("Cz",), rate_hz=100, bits=8, step_uv=2.0, zero_uv=(-256.0,))


class ToyDecoder:
    """Each byte is a row."""

    layout, problem = LAYOUT, None

    def __init__(self, info):
        self.status, self.count = DeviceStatus(), 0

    def feed(self, packets):
        samples = [(packet.time_ns, code) for packet in packets for code in packet.data]
        rows = Rows.empty(1, len(samples))
        rows.arrival_ns[:], rows.codes[0] = np.reshape(samples, (-1, 2)).T
        rows.index[:] = self.count + np.arange(len(rows))
        self.count += len(rows)
        return rows

    def finish(self):
        return Rows.empty(1)


class ToyFirmware:
    layout = LAYOUT

    def __init__(self):
        self.is_streaming, self.sent, self.stopped = False, [], threading.Event()

    def command(self, packet):
        self.is_streaming = packet.data.endswith(b"G")
        if packet.data.endswith(b"H"):
            self.stopped.set()
        return []

    def sample(self, codes):
        self.sent.append(int(codes[0]))
        return [Packet("", bytes(self.sent[-1:]))]


@pytest.fixture
def toy(monkeypatch):
    """Register a made-up serial device, and give the firmware that will emulate it."""
    firmware = ToyFirmware()
    protocol = DeviceProtocol(
        new_decoder=ToyDecoder,
        new_firmware=lambda: firmware,
        serial=SerialProfile(start=b"G", stop=b"H"),
    )
    module = SimpleNamespace(PROTOCOL=protocol)
    monkeypatch.setitem(sys.modules, "eegtwin.host.devices.protocols.made_up", module)
    monkeypatch.setitem(KINDS, "made-up", Kind("made-up", "serial"))
    return firmware


@pytest.mark.slow
def test_a_new_serial_device_is_emulated_recorded_and_decoded(toy, tmp_path):
    places, stop, scenario = queue.Queue(), threading.Event(), tools.load_scenario()
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(
            tools.emulate, "made-up", scenario, on_ready=lambda at, _: places.put(at), stop=stop
        )
        playing.add_done_callback(lambda _: places.put(None))
        try:
            device = places.get(timeout=180)["device"]
            recorded = tools.record(device, tmp_path / "live", duration_s=1)
            assert toy.stopped.wait(60)
        finally:
            stop.set()
            playing.result()
    decoded = tools.decode("made-up", tmp_path / "live/capture.jsonl", tmp_path / "again")
    assert (recorded.channels, recorded.rows, decoded.rows) == (["Cz"], 100, 100)
    sent_uv = LAYOUT.microvolts(np.array([toy.sent[:100]]))
    assert np.ptp(sent_uv) > 0
    for folder in ("live", "again"):
        got_uv = read_recording(tmp_path / folder / "recording.edf").signal_uv
        np.testing.assert_allclose(got_uv, sent_uv, atol=0.01)


def test_a_row_whose_protocol_lacks_its_transport_says_what_to_add(toy, monkeypatch):
    monkeypatch.setitem(KINDS, "made-up-ble", Kind("made-up", "ble"))
    with pytest.raises(TypeError, match="made-up has no `gatt`"):
        find_link("made-up-ble")


@pytest.mark.parametrize("name", KINDS)
def test_every_row_has_what_its_transport_needs(name):
    kind = KINDS[name].with_format(load_format("freeeeg32") if KINDS[name].needs_format else None)
    assert isinstance(load_protocol(kind.protocol, kind.format), DeviceProtocol)
    assert kind.transport != "serial" or kind.serial_profile()
    assert kind.transport != "ble" or kind.gatt()
    assert name not in emulated_kinds() or kind.is_board or kind.new_firmware()


@pytest.mark.parametrize(
    "use",
    [
        lambda out: tools.record("toaster:absent", out),
        lambda out: tools.record("emulated:toaster", out),
        lambda out: tools.decode("toaster", out / "absent", out),
        lambda out: tools.emulate("toaster", tools.load_scenario(), on_ready=print),
        lambda out: tools.hil_test("toaster:absent", tools.load_scenario()),
        lambda out: tools.hil_test("emulated:toaster", tools.load_scenario()),
    ],
)
def test_an_unknown_name_is_refused_with_the_known_ones(toy, use, tmp_path):
    with pytest.raises(InputError, match=r"toaster.*cyton.*made-up"):
        use(tmp_path / "out")


def test_only_a_board_has_a_wire():
    with pytest.raises(InputError, match="use one of twin, twin-ble"), open_wire("cyton:absent"):
        pass


def test_the_help_reads_the_table_and_loads_no_protocol():
    code = "import sys, eegtwin.tools.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "eegtwin.host.devices.kinds" in loaded
    assert not {"numpy", "pydantic", "eegtwin.host.devices.protocols"} & set(loaded)
