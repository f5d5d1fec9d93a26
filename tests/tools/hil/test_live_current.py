"""`eegtwin hil --current ppk2:PORT`, with a simulated meter beside an emulated device."""

import json

import psutil
import pytest

from eegtwin import tools
from eegtwin.tools.hil import devices
from eegtwin.traces import InputError
from tests.host.meters.bench import bench
from tests.support import eegtwin, emulator

pytestmark = pytest.mark.slow


@pytest.mark.long
def test_a_headset_is_judged_by_its_current_while_it_streams(tmp_path):
    with emulator("cyton") as headset, bench() as served:
        meter = "--current", f"ppk2:{served.port}", "--supply-v", 3.8
        words = "hil", headset["device"], "--set", "duration_s=2", *meter, "--out", tmp_path
        done = eegtwin(*words, "--json")
        served.wait_until_off()
    result = json.loads(done.stdout)
    assert done.returncode == 1  # no headset draws as little as the simulator's 100 µA
    verdicts = {check["name"]: check["passed"] for check in result["checks"]}
    assert not verdicts["require.max_current_error_percent"]
    assert result["current"]["measured_current_ua"] == pytest.approx(100, rel=0.001)
    assert result["current"]["window_s"][0] > 2  # after it has started
    assert (tmp_path / result["current"]["live"]["file"]).exists()
    assert served.powered == [("SOURCE", 3800)]
    assert "--supply-v" in result["repeat"]


def test_a_board_in_lockstep_is_measured_but_not_judged():
    with bench() as served:
        scenario = tools.load_scenario(None, {"duration_s": 2})
        result = tools.hil_test("emulated:board", scenario, current=f"ppk2:{served.port}")
    assert result.passed
    assert result.current.measured_current_ua == pytest.approx(100, rel=0.001)
    assert "not compared" in result.unjudged[0]
    assert served.powered == [("AMPERE", 3000)]


def test_the_device_has_power_when_it_is_opened_and_none_after_it_fails(tmp_path, monkeypatch):
    def refuse(*_):
        raise InputError(f"no board, with the power {'on' if served.meter.dut_power else 'off'}")

    monkeypatch.setattr(devices, "open_wire", refuse)
    scenario = tools.load_scenario(None, {"duration_s": 2})
    with bench() as served:
        meter = {"current": f"ppk2:{served.port}", "supply_v": 3, "out": tmp_path}
        with pytest.raises(InputError, match="power on"):
            tools.hil_test(f"twin:{tmp_path}/port", scenario, **meter)
        served.wait_until_off()
    assert (tmp_path / "current-1.ppk2").exists()


def test_a_reader_that_is_killed_leaves_the_output_off_and_the_boards_verdict(monkeypatch):
    check_board = devices.check_board

    def kill_the_reader_first(*arguments, **options):
        children = psutil.Process().children()
        [reader] = [one for one in children if "ppk2_worker" in " ".join(one.cmdline())]
        reader.kill()
        served.wait_until_off()
        return check_board(*arguments, **options)

    monkeypatch.setattr(devices, "check_board", kill_the_reader_first)
    scenario = tools.load_scenario(None, {"duration_s": 2})
    with bench() as served:
        meter = {"current": f"ppk2:{served.port}", "supply_v": 3}
        result = tools.hil_test("emulated:board", scenario, **meter)
    verdicts = {check.name: check.passed for check in result.checks}
    assert verdicts == {"protocol": True, "frames": True, "counters": True, "current": False}


def test_a_mistake_in_the_flags_is_refused_before_the_output_goes_on():
    with bench() as served, pytest.raises(InputError, match="--stress"):
        tools.hil_test(
            "emulated:cyton",
            tools.load_scenario(),
            stress=True,
            current=f"ppk2:{served.port}",
            supply_v=5,
        )
    assert not served.powered
