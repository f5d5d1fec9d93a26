"""The dongle's link, against a stand-in for hidapi."""

import sys
import time
from collections import deque
from importlib.machinery import ModuleSpec

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.host.devices.links import hid as hid_link
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.read import read_recording
from tests.host.devices.emotiv_support import (
    DISPLAY_ORDER,
    SERIAL,
    displayed,
    emulated,
    tones,
    vector,
)

UNPLUGGED = object()


class Hid:
    """A queue holds reports, pauses in seconds, or UNPLUGGED."""

    __spec__ = ModuleSpec("hid", None)

    def __init__(self):
        self.interfaces, self.queues, self.open_paths, self.opens = [], {}, [], True

    def attach(self, serial, reports=(), *, live=1, ids=(0x1234, 0xED02), maker=""):
        for number in (0, 1):
            path = f"1-{len(self.interfaces)}:1.{number}".encode()
            self.queues[path] = deque(reports if number == live else [bytes(8)])
            self.interfaces.append(
                {
                    "path": path,
                    "vendor_id": ids[0],
                    "product_id": ids[1],
                    "serial_number": serial,
                    "manufacturer_string": maker,
                    "product_string": "Unfamiliar",
                    "interface_number": number,
                }
            )

    def enumerate(self):
        return self.interfaces

    def device(self):
        return Device(self)


class Device:
    def __init__(self, hid):
        self.hid = hid

    def open_path(self, path):
        if not self.hid.opens:
            raise OSError("open failed")
        self.path = path
        self.hid.open_paths.append(path)

    def read(self, max_length, timeout_ms=0):
        queue = self.hid.queues[self.path]
        item = queue.popleft() if queue else timeout_ms / 1000
        if item is UNPLUGGED:
            raise OSError("read error")
        if isinstance(item, float):
            time.sleep(item)
            return []
        return list(item[:max_length])

    def close(self):
        self.hid.open_paths.remove(self.path)


@pytest.fixture
def hid(monkeypatch):
    stand_in = Hid()
    monkeypatch.setitem(sys.modules, "hid", stand_in)
    monkeypatch.setattr("eegtwin.tools.commands.record.command.record_plots", lambda *_: [])
    yield stand_in
    assert not stand_in.open_paths


def reports_of(codes, key="E", **mode):
    return [packet.data for packet in emulated(codes, key, **mode)]


def test_a_real_epoc_capture_is_recorded(data, hid, tmp_path):
    table = vector(data, "epoc1_real_hemokit")
    hid.attach(table["serial"], [bytes.fromhex(one["cipher"]) for one in table["packets"]])
    result = tools.record("emotiv-usb", tmp_path, duration_s=200 / 128)
    assert (result.rows, result.missing_rows, result.channels) == (200, 0, list(DISPLAY_ORDER))
    counts = displayed([one["counts"] for one in table["packets"][2:]], table["channels"])
    signal_uv = read_recording(tmp_path / "recording.edf").signal_uv
    assert signal_uv[:, :200] == pytest.approx(counts / 1.95, abs=0.05)


@pytest.mark.parametrize(("live", "lead"), [(1, b""), (0, b"\0")])
def test_a_real_epoc_plus_capture_is_found_on_either_interface(data, hid, tmp_path, live, lead):
    table = vector(data, "epocplus_real_emokit")
    reports = [lead + bytes.fromhex(one["cipher"]) for one in table["packets"]]
    hid.attach("OTHER")
    hid.attach(table["serial"], reports, live=live, ids=(1, 2), maker="Emotiv")
    result = tools.record(f"emotiv-usb:{table['serial']}", tmp_path, duration_s=279 / 256)
    assert (result.rows, result.missing_rows, result.sample_rate_hz) == (279, 0, 256)
    stated = [one["uV"] for one in table["packets"][1:] if one["type"] == 16]
    signal_uv = read_recording(tmp_path / "recording.edf").signal_uv
    assert signal_uv[:, :279] == pytest.approx(displayed(stated, table["channels"]), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("between", [UNPLUGGED, 0.4], ids=["unplugged", "switched off"])
def test_the_mode_may_change_between_connections(hid, tmp_path, monkeypatch, between):
    if between is not UNPLUGGED:
        monkeypatch.setattr(hid_link, "_SWITCHED_OFF_S", 0.39)
    first, second = reports_of(tones(1280)), reports_of(tones(1280, 14), "C", bits=14)
    hid.attach(SERIAL, [*first, between, *second])
    result = tools.record("emotiv-usb", tmp_path, duration_s=20)
    assert result.connections >= 2
    assert result.rows == 2560
    signal_uv = read_recording(tmp_path / "recording-2.edf").signal_uv
    assert signal_uv == pytest.approx(tones(1280, 14) / 1.95, abs=0.05)


@pytest.mark.slow
def test_a_slow_consumer_loses_nothing(hid, tmp_path):
    reports = reports_of(tones(128, 14), "A", bits=14)
    hid.attach(SERIAL, [item for report in reports for item in (report, 0.002)])
    result = tools.record(
        "emotiv-usb", tmp_path, duration_s=1, on_status=lambda _: time.sleep(0.09)
    )
    assert (result.rows, result.missing_rows) == (128, 0)


def test_noise_is_refused(hid, tmp_path):
    random = np.random.default_rng(0)
    hid.attach(SERIAL, [random.bytes(32) for _ in range(400)])
    with pytest.raises(InputError, match=r"No known key decrypts.*Cortex"):
        tools.record("emotiv-usb", tmp_path)
    assert not list(tmp_path.glob("*.edf"))


def test_no_dongle_the_wrong_one_or_several(hid, tmp_path):
    hid.attach("KEYBOARD", ids=(1, 2))
    with pytest.raises(InputError, match="no Emotiv dongle is attached"):
        tools.record("emotiv-usb", tmp_path)
    hid.attach("SN1111")
    with pytest.raises(InputError, match=r"serial SN9999.*emotiv-usb:SN1111"):
        tools.record("emotiv-usb:SN9999", tmp_path)
    hid.attach("SN2222")
    with pytest.raises(InputError, match=r"several.*SN1111.*SN2222"):
        tools.record("emotiv-usb", tmp_path)
    listed = [(one.device, one.remedy) for one in hid_link.find_dongles()]
    assert listed == [("emotiv-usb:SN1111", ""), ("emotiv-usb:SN2222", "")]


@pytest.mark.parametrize(
    ("product", "is_dongle"),
    [("Brain Waves", True), ("00000000000", True), ("Hub 000000000001", False), ("EPOC+", False)],
)
def test_a_dongle_with_other_usb_ids_is_known_by_its_product(hid, product, is_dongle):
    hid.attach(SERIAL, ids=(1, 2))
    for interface in hid.interfaces:
        interface["product_string"] = product
    assert bool(hid_link.find_dongles()) == is_dongle


@pytest.mark.skipif(sys.platform != "linux", reason="udev is Linux's")
@pytest.mark.parametrize(
    ("serial", "remedy"),
    [("", r'no permission.*idVendor}=="1234".*udev/rules.d'), (SERIAL, "busy. Close EMOTIV")],
)
def test_a_dongle_that_does_not_open_gets_its_remedy(hid, tmp_path, serial, remedy):
    hid.attach(serial)
    hid.opens = False
    with pytest.raises(InputError, match=remedy) as refusal:
        tools.record("emotiv-usb", tmp_path)
    assert [one.remedy for one in hid_link.find_dongles()] == [str(refusal.value)]
