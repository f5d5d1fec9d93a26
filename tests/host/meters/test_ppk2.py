"""The reader against ppk2lab's simulator on a pseudo-terminal."""

import threading
import time
import zipfile

import numpy as np
import pytest
from ppk2lab.protocol.commands import Opcode
from ppk2lab.protocol.samples import SampleStreamParser
from ppk2lab.testing.profiles import StepProfile
from ppk2lab.transport.mock import FULL_SCALE_UA, SimulatedPPK2
from ppk2lab.types import Mode
from serial.tools.list_ports_common import ListPortInfo

from eegtwin.host.meters import ppk2
from eegtwin.host.meters.live_capture import Request
from eegtwin.host.meters.ppk2_worker import capture
from eegtwin.traces.current.ppk2_file import read_currents_ua
from tests.host.meters.bench import bench

pytestmark = pytest.mark.slow

LEVELS_UA = np.array([3.0, 240.0, 3300.0, 21_000.0, 400_000.0])  # one in each range
STAIRS = StepProfile([(1000, level, 0) for level in LEVELS_UA], repeat=True)


def read(served, tmp_path, clock=lambda: 0.0, stop=None, **request):
    """By default the host's clock stands still, so that a slow machine loses nothing."""
    path = tmp_path / "a.ppk2"
    request = Request(port=served.port, path=path, **{"duration_s": 0.2, **request})
    outcome = capture(request, stop or threading.Event(), lambda: None, clock)
    return outcome, np.concatenate([*read_currents_ua(path, None)]) if path.exists() else None


def assert_is_stairs(currents_ua):
    """Each sample is within half a step of the ADC, but for the three after a change of range."""
    numbers = np.flatnonzero(np.isfinite(currents_ua))
    numbers = numbers[numbers % 1000 >= 3]
    ranges = numbers // 1000 % 5
    errors_ua = np.abs(currents_ua[numbers] - LEVELS_UA[ranges])
    assert set(ranges) == {0, 1, 2, 3, 4}
    assert (errors_ua <= np.array(FULL_SCALE_UA)[ranges] / 2**15).all()


def test_values_in_all_ranges_and_lost_samples_agree_with_the_simulator(tmp_path):
    gaps = {500: 1, 2400: 63, 7777: 20, 15_100: 33}
    with bench(profile=STAIRS, gaps=gaps, metadata_chunk_bytes=50) as served:
        outcome, currents_ua = read(served, tmp_path)
    lost = [number for start, size in gaps.items() for number in range(start, start + size)]
    assert np.flatnonzero(np.isnan(currents_ua)).tolist() == lost
    assert_is_stairs(currents_ua)
    assert (outcome.error, outcome.samples, outcome.lost_by_clock) == (None, 20_000, 0)

    meter, parser = SimulatedPPK2(gaps=gaps, max_samples_per_read=20_000), SampleStreamParser()
    meter.handle_write(b"\x06")
    parser.feed(meter.read(80_000))
    assert outcome.lost_samples == sum(gap.missing for gap in parser.gaps) == 117


@pytest.mark.parametrize("size", [1, 2, 3, 101])
def test_lost_bytes_cost_a_few_samples_and_shift_nothing(tmp_path, size):
    def lose(block, before):
        return bytes(b for n, b in enumerate(block, before) if not 10_001 <= n < 10_001 + size)

    with bench(profile=STAIRS, fault=lose) as served:
        outcome, currents_ua = read(served, tmp_path)
    assert_is_stairs(currents_ua)
    assert size / 4 < outcome.lost_samples <= size / 4 + 5


def test_the_clock_finds_the_loss_that_the_counter_cannot(tmp_path):
    """The host's clock is the simulator's here: it shows how much has been sampled."""
    gap, stop = 64 * 5000 + 9, threading.Event()
    meter = SimulatedPPK2(gaps={100_000: gap}, rate_limit_hz=100_000, max_samples_per_read=256)
    with bench(meter) as served:
        outcome, currents_ua = read(
            served, tmp_path, lambda: meter._sample_index / 1e5, stop, duration_s=5.5
        )
    assert outcome.lost_samples - outcome.lost_by_clock == 9
    assert outcome.lost_samples == pytest.approx(gap, abs=2000)
    assert np.isnan(currents_ua[150_000:400_000]).all()
    assert np.isfinite(currents_ua[:50_000]).all()
    assert currents_ua.size == 550_000


@pytest.mark.parametrize(
    ("supply_mv", "powered"), [(None, ("AMPERE", 5000)), (1800, ("SOURCE", 1800))]
)
def test_a_meter_left_streaming_at_5_v_never_passes_that_voltage_on(tmp_path, supply_mv, powered):
    meter = SimulatedPPK2(initial_vdd_mv=5000, initial_mode=Mode.SOURCE, rate_limit_hz=100_000)
    meter.handle_write(b"\x06")
    with bench(meter) as served:
        served.wait_until(lambda: served.sent_bytes > 1000)
        outcome, currents_ua = read(served, tmp_path, supply_mv=supply_mv)
        served.wait_until_off()
    assert served.powered == [powered]
    assert (outcome.lost_samples, outcome.voltage_mv) == (0, powered[1])
    assert currents_ua == pytest.approx(100, abs=0.02)


@pytest.mark.parametrize(
    ("mode", "supply_mv", "is_cut"),
    [(Mode.AMPERE, None, False), (Mode.AMPERE, 3000, True), (Mode.SOURCE, None, True)],
)
def test_an_output_that_is_on_is_cut_only_if_the_supply_changes(tmp_path, mode, supply_mv, is_cut):
    meter = SimulatedPPK2(initial_mode=mode, rate_limit_hz=100_000)
    meter.dut_power = True
    with bench(meter) as served:
        read(served, tmp_path, supply_mv=supply_mv)
    before = meter.command_log[: served.commands().index(Opcode.SET_MODE)]
    assert ((Opcode.SET_DUT_POWER, b"\0") in before) == is_cut


@pytest.mark.parametrize(
    ("ignored", "supply_mv"), [(Opcode.SET_MODE, None), (Opcode.SET_SOURCE_VOLTAGE, 1800)]
)
def test_a_meter_that_ignores_a_setting_is_not_switched_on(tmp_path, ignored, supply_mv):
    class Deaf(SimulatedPPK2):
        def _execute(self, opcode, payload):
            if opcode is not ignored:
                super()._execute(opcode, payload)

    with bench(Deaf()) as served:
        outcome, currents_ua = read(served, tmp_path, supply_mv=supply_mv)
    assert "did not confirm" in outcome.error
    assert served.powered == []
    assert currents_ua is None


@pytest.mark.parametrize(
    ("reply", "chatter", "symptom"),
    [("", b"", "does not answer"), ("uart:~$ ", b"", "answered b'uart"), ("", b"1,2\n", "keeps")],
)
def test_another_device_is_named_as_such_and_gets_no_setting(
    tmp_path, monkeypatch, reply, chatter, symptom
):
    class Other(SimulatedPPK2):
        def metadata_text(self):
            return reply

        def read(self, max_bytes, timeout_s):
            return super().read(max_bytes, timeout_s) or chatter

    monkeypatch.setattr(ppk2, "_REPLY_S", 1.0)
    with bench(Other()) as served:
        outcome, _ = read(served, tmp_path, supply_mv=3000)
    assert symptom in outcome.error
    assert "not the data port of a PPK2" in outcome.error
    assert set(served.commands()) <= {Opcode.STOP_MEASURING, Opcode.GET_METADATA}


def test_the_other_port_of_the_same_meter_is_suggested(monkeypatch):
    ports = [ListPortInfo(name, skip_link_detection=True) for name in ("COM3", "COM4", "COM5")]
    for port in ports[:2]:
        port.vid, port.pid = 0x1915, 0xC00A
    monkeypatch.setattr(ppk2, "comports", lambda: ports)
    assert ppk2.port_advice("COM4") == "Try ppk2:COM3."


@pytest.mark.parametrize(("after", "error"), [(None, "disconnected"), (b"", "sent no samples")])
def test_a_meter_that_fails_half_way_loses_nothing_that_came(tmp_path, after, error):
    came = []

    def fail(block, before):
        came.append(len(block) * (before < 40_000))
        return block if before < 40_000 else after

    with bench(profile=STAIRS, fault=fail) as served:
        outcome, currents_ua = read(served, tmp_path, duration_s=60)
        if after is not None:
            served.wait_until_off()
    assert error in outcome.error
    assert currents_ua.size == outcome.samples == sum(came) // 4
    assert_is_stairs(currents_ua)


def test_silence_just_before_the_stop_is_a_gap_and_not_a_shorter_capture(tmp_path):
    stop, clock_s = threading.Event(), [0.0]

    def fall_silent(block, before):
        return block if before < 40_000 else b""

    def stop_half_a_second_later():
        clock_s[0] = 0.5
        stop.set()

    with bench(fault=fall_silent) as served:
        request = Request(port=served.port, path=tmp_path / "a.ppk2")
        # The clock moves only for the thread that stops the meter, so no sample seems late.
        main = threading.current_thread()
        outcome = capture(
            request,
            stop,
            stop_half_a_second_later,
            lambda: clock_s[0] * (threading.current_thread() is main),
        )
    assert outcome.error is None
    assert outcome.lost_samples == outcome.lost_by_clock == 50_000


def test_a_full_disk_switches_the_output_off(tmp_path, monkeypatch):
    def refuse(self, data):
        if len(data) > 1000:
            raise OSError(28, "No space left on device")
        return write(self, data)

    write = zipfile._ZipWriteFile.write
    monkeypatch.setattr(zipfile._ZipWriteFile, "write", refuse)
    with bench() as served:
        outcome, _ = read(served, tmp_path, time.monotonic, duration_s=60, supply_mv=3000)
        served.wait_until_off()
    assert "Free some space" in outcome.error
    assert served.powered == [("SOURCE", 3000)]


def test_a_stop_before_the_start_never_switches_on(tmp_path):
    stop = threading.Event()
    stop.set()
    with bench() as served:
        read(served, tmp_path, stop=stop, supply_mv=3000)
    assert served.powered == []
