"""A user's firmware policy: what its changes cost, what it sees, and the errors for a bad one."""

import subprocess
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.host.rows import Origin
from eegtwin.traces import InputError
from eegtwin.traces.meter import Meter, Phase
from tests.support import command, design_of, eegtwin, simulate, write_trace

EXAMPLES = Path(__file__).parents[3] / "examples"
BASE = {"duration_s": 20, "sampler.channels": ["O1", "O2"]}
IMU = {"loads.imu.current_ma": 1, "loads.imu.standby_ua": 10}


@pytest.fixture
def policy(tmp_path):
    """Return the settings of a policy with this body. `note` writes a line for `notes` to read."""

    def policy(body):
        note = "def note(*values):\n    print(*values, file=open(__file__ + '.txt', 'a'))\n"
        code = textwrap.indent(textwrap.dedent(body).strip(), "    ")
        (tmp_path / "p.py").write_text(f"def mine(env, headset):\n{code}\n{note}")
        return BASE | {"firmware.policy": f"{tmp_path / 'p.py'}:mine"}

    return policy


def notes(tmp_path):
    return np.loadtxt(tmp_path / "p.py.txt", ndmin=2)


def anchors_ms(settings):
    """Return the result, and the time of each connection event that the headset attended."""
    result, _ = simulate(design_of(settings), meter=(meter := Meter.new(1 << 16)))
    pulses = meter.take_pulses()
    windows = pulses[np.flatnonzero(pulses[:, 3] == Phase.RAMP) + 1]
    return result, (windows[:, 0] + windows[:, 1]) / 1e6


def test_a_load_off_and_a_slower_link_give_the_hand_calculation_at_any_step(policy):
    saving = """
        yield headset.wait_s(200)
        headset.set_load("imu", False)
        headset.set_interval_ms(500)
    """
    raw = {"sampler.channels": ["O1"], "sampler.rate_hz": 64, "codec.kind": "raw"}
    design = design_of(policy(saving) | IMU | raw | {"duration_s": 600})

    # The nRF52840 at 3 V on the 2M PHY, in µs × mA = nC.
    exchange_nc, stack_nc = 44 * 6.8 + 150 * 4.4 + 44 * 6.4, 2000 / 64 * 3.3

    def event_nc(interval_us):
        return 1800 * 0.533 + 140 * 4.4 + (32 + 70e-6 * interval_us) * 6.8 + exchange_nc

    # Events are at 25 ms + 50 ms × n. Eight follow the request, and the last frame goes at 600.375.
    events_nc = 4008 * event_nc(50_000) + 800 * event_nc(500_000)
    frames_nc = 600 * (4 * (112 + 26 + 7 + 4) * 6.4 + stack_nc)
    update_nc = 4 * (24 + 4) * 6.4 + 4 * (12 + 4) * 6.8 + 2 * stack_nc + 150 * 4.4 + exchange_nc
    by_hand_j = {"radio": 3e-9 * (events_nc + frames_nc + update_nc), "imu": 3 * (0.2 + 0.004)}

    first, *others = (simulate(design, step_ns=ns)[0] for ns in (None, 7 * 10**9, 330_000_001))
    assert {name: first.energy_j.parts[name] for name in by_hand_j} == pytest.approx(
        by_hand_j, rel=1e-4
    )
    assert first.policy.loads_on_fraction == {"imu": pytest.approx(1 / 3)}
    for result in others:
        assert result.energy_j.parts == pytest.approx(first.energy_j.parts, rel=1e-12)
        assert (result.latency_ms, result.link) == (first.latency_ms, first.link)


def test_an_update_takes_eight_events_with_no_skip_and_the_next_waits_for_it(policy):
    twice = """
        yield headset.wait_s(0.5)
        headset.set_interval_ms(100)
        yield headset.wait_s(0.2)
        headset.set_interval_ms(20)
    """
    idle = {"radio.peripheral_latency": 4, "duration_s": 1.95}
    result, at_ms = anchors_ms(policy(twice) | idle)
    # The instants are at 875 ms and 1,575 ms. The second request goes out at the first.
    expected = [25, 275, *range(525, 875, 50), *range(875, 1575, 100), 1655, 1755]
    assert at_ms[: len(expected)] == pytest.approx(expected)
    assert (result.policy.interval_changes, result.policy.interval_ms) == (2, 20)
    assert result.link.packets == anchors_ms(BASE | idle)[0].link.packets


def test_lost_packets_delay_an_update_and_a_drop_leaves_it_to_the_next_connection(policy, tmp_path):
    slower = policy("yield headset.wait_s(1)\nheadset.set_interval_ms(200)")
    lossy = write_trace(tmp_path / "a.csv", (1, 1, 0), (2, 1, 1), (30, 1, 0))
    _, at_ms = anchors_ms(slower | {"channel.trace": lossy})
    assert at_ms[np.argmax(np.diff(at_ms) > 100)] == pytest.approx(3025 + 7 * 50)
    away = write_trace(tmp_path / "b.csv", (1, 1, 0), (9, 0, 1), (30, 1, 0))
    result, at_ms = anchors_ms(slower | {"channel.trace": away})
    assert (result.link.drops, result.lost_percent) == (1, 0)
    assert np.diff(at_ms[at_ms > 11_000]) == pytest.approx(200)


def test_the_central_has_the_last_word_and_the_instant_restarts_the_supervision(policy, tmp_path):
    slowest = policy("headset.set_interval_ms(4000)\nyield headset.dropped") | {"duration_s": 60}
    misses_instant = write_trace(tmp_path / "t.csv", (0.35, 1, 0), (1, 1, 1), (99, 1, 0))
    result, _ = simulate(design_of(slowest | {"channel.trace": misses_instant}))
    assert (result.policy.interval_ms, result.link.drops, result.gap_percent) == (4000, 0, 0)
    result, _ = simulate(design_of(slowest | {"radio.central": "android-low-power"}))
    assert result.policy.interval_ms == 125
    assert any("asked for 4000 ms" in warning for warning in result.warnings)


def test_a_sensor_that_is_off_sends_nothing_and_one_that_was_on_is_in_the_peak(policy):
    def result_of(body):
        return simulate(design_of(policy(body) | IMU | {"loads.imu.bytes_per_s": 1000}))[0]

    always = result_of("yield headset.dropped")
    never = result_of("headset.set_load('imu', False)\nyield headset.dropped")
    spell = result_of("""
        headset.set_load("imu", False)
        yield headset.wait_s(5)
        headset.set_load("imu", True)
        yield headset.wait_s(2.5)
        headset.set_load("imu", False)
    """)
    assert spell.link.offered_kbps - never.link.offered_kbps == pytest.approx(2500 * 8e-3 / 20)
    peaks_ma = [one.rails["main"].peak_current_ma for one in (always, spell, never)]
    assert np.diff(peaks_ma) == pytest.approx([0, -0.99], abs=1e-6)


def test_a_channel_that_was_on_is_in_the_peak(policy):
    late = policy("yield headset.wait_s(1)\nheadset.set_rate('O2', 0)")
    peaks_ma = [simulate(design_of(one))[0].peak_current_ma for one in (late, BASE)]
    assert peaks_ma[0] == pytest.approx(peaks_ma[1], rel=1e-3)


@pytest.mark.parametrize(("on_s", "is_too_much"), [(1, False), (3, True)])
def test_a_coin_cell_takes_a_short_spell_as_a_pulse(policy, on_s, is_too_much):
    spell = policy(f"yield headset.wait_s({on_s})\nheadset.set_load('motor', False)")
    board = {"battery.cell": "cr2032", "battery.converter": "buck-boost", "duration_s": 200}
    result, _ = simulate(design_of(spell | board | {"loads.motor.current_ma": 3.5}))
    assert any("continuously" in problem.message for problem in result.problems) == is_too_much


def test_the_waveform_has_a_pulsed_load_only_while_it_is_on(policy, tmp_path):
    off_at_2 = policy("yield headset.wait_s(2.05)\nheadset.set_load('led', False)")
    led = {"loads.led": {"current_ma": 40, "on_ms": 100, "period_ms": 1000, "rail": "battery"}}
    scenario = tools.load_scenario(None, off_at_2 | led | {"duration_s": 5})
    tools.run(scenario, waveform_s=(0, 4), out=tmp_path / "out")
    time, current = np.loadtxt(tmp_path / "out/current.csv", delimiter=",", skiprows=1).T[:2]
    is_lit = current > current.max() * 0.6
    assert current.min() > 0
    assert np.diff(time)[is_lit[:-1]].sum() / time[-1] * 4 == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("step_ns", [None, 300_000_000])
def test_a_rate_holds_from_the_next_frame_and_0_saves_the_front_end(policy, step_ns):
    rates = policy("""
        yield headset.wait_s(4.2)
        headset.set_rate("o1", 0.25)
        headset.set_rate(1, 0)
        yield headset.wait_s(10.8)
        headset.set_rate("O1", 1)
        headset.set_rate("O2", 1)
    """)
    design = design_of(rates)
    result, rows = simulate(design, step_ns=step_ns)
    sent = (rows.origins == Origin.SENT).reshape(2, 20, 128).sum(axis=2)
    assert sent.tolist() == [[128] * 5 + [few] * 10 + [128] * 5 for few in (32, 0)]
    assert result.samples.delivered + result.samples.skipped == result.samples.acquired
    assert result.error_uv < 5
    both, one = (
        simulate(design_of(BASE | {"decimation.rates.O2": rate}))[0].energy_j.parts["front_end"]
        for rate in (1, 0)
    )
    assert one < both
    assert result.energy_j.parts["front_end"] == pytest.approx((both + one) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lossless", "transform", "adaptive-cs", "custom"])
@pytest.mark.parametrize("drop_s", [5, 5.5])
@pytest.mark.long
def test_every_codec_follows_channels_that_the_link_turns_off(policy, tmp_path, kind, drop_s):
    """The custom one numbers its frames, so it shows if any was coded twice."""
    (tmp_path / "c.py").write_text(
        "import itertools, numpy as np\ncount = itertools.count()\n"
        "def encode(samples, bits): return bytes([next(count)]) + samples.tobytes()\n"
        "def decode(data, *_):\n"
        "    assert data[0] == next(count)\n    return np.frombuffer(data[1:], np.int32)\n"
    )
    settings = policy("""
        yield headset.dropped
        headset.set_rate("O1", 0)
        yield headset.wait_s(2.2)
        headset.set_rate("O2", 0)
        yield headset.connected
        for channel in headset.channels:
            headset.set_rate(channel, 1)
    """)
    trace = write_trace(tmp_path / "t.csv", (drop_s, 1, 0), (5, 0, 1), (30, 1, 0))
    settings |= {"channel.trace": trace, "radio.kind": "per-bit", "codec.kind": kind}
    settings |= {"codec.source": str(tmp_path / "c.py")}
    result, rows = simulate(design_of(settings))
    is_off = (rows.origins == Origin.OFF)[:, ::128]
    assert [np.flatnonzero(one).tolist() for one in is_off] == [[6, 7, 8, 9, 10], [8, 9, 10]]
    assert result.samples.delivered == 32 * 128
    assert any("every EEG channel off, first at 8 s" in warning for warning in result.warnings)
    assert result.prd_percent < (40 if kind in ("transform", "adaptive-cs") else 1e-9)
    assert tools.run(tools.load_scenario(None, settings), out=tmp_path / "out").gap_percent == 0


def test_it_sees_the_drop_only_at_the_timeout_and_the_buffer_filling(policy, tmp_path):
    watch = policy("""
        for event in ("dropped", "connected"):
            yield getattr(headset, event)
            note(headset.time_s, env.now / 1e9, int(headset.is_connected), headset.buffer_fraction)
    """)
    trace = write_trace(tmp_path / "t.csv", (3.5, 1, 0), (10, 0, 1), (30, 1, 0))
    small = {"channel.trace": trace, "codec.kind": "raw", "buffer.size_kib": 10}
    simulate(design_of(watch | small))
    time_s, now_s, is_connected, full = notes(tmp_path).T
    assert time_s == pytest.approx(now_s)
    assert time_s[0] == pytest.approx(3.475 + 4, abs=1e-3)
    assert is_connected.tolist() == [0, 1]
    assert full == pytest.approx(np.array([4, 11]) * (448 + 26) / 10240)


@pytest.mark.slow
@pytest.mark.parametrize("blink_s", [1000, 0.9])
@pytest.mark.long
def test_a_policy_that_follows_the_gauge_lasts_as_the_two_drains_say(policy, tmp_path, blink_s):
    board = {"loads.imu.current_ma": 3, "battery.capacity_mah": 1, "duration_s": 20_000}
    board |= {"loads.led.current_ma": 0.5}
    on_s, off_s = (
        3600 * simulate(design_of(BASE | board | steady | {"duration_s": 60}))[0].battery_life_h
        for steady in ({"loads.led.current_ma": 0.25, "loads.imu.current_ma": ma} for ma in (3, 0))
    )
    halving = policy(f"""
        def blink():
            for on in itertools.cycle([True, False]):
                headset.set_load("led", on)
                yield headset.wait_s({blink_s})
        import itertools
        if {blink_s} < 1:
            env.process(blink())
        while headset.battery_fraction > 0.5:
            yield headset.wait_s(1)
        note(headset.time_s)
        headset.set_load("imu", False)
    """)
    led = {"loads.led.current_ma": 0.5 if blink_s < 1 else 0.25}
    result, _ = simulate(design_of(halving | board | led))
    assert notes(tmp_path).item() == pytest.approx(on_s / 2, rel=0.02)
    assert 3600 * result.battery_life_h == pytest.approx((on_s + off_s) / 2, rel=0.02)
    assert result.battery.emptied
    short, _ = simulate(design_of(halving | board | {"duration_s": 20}))
    assert ["reads the battery" in " ".join(r.warnings) for r in (short, result)] == [True, False]


def test_each_run_starts_with_fresh_state_and_the_latest_code(policy, tmp_path):
    settings = policy("helper.runs += 1\nnote(helper.runs)\nyield headset.dropped")
    (tmp_path / "p.py").write_text("import helper\n" + (tmp_path / "p.py").read_text())
    for start in (1, 1, 5):
        (tmp_path / "helper.py").write_text(f"runs = {start}")
        simulate(design_of(settings))
    assert notes(tmp_path).ravel().tolist() == [2, 2, 6]


MISTAKES = [
    ("yield headset.wait_s(3)\n1 / 0", r'at 3 s, .* raised ZeroDivisionError(.|\n)*p.py", line 3'),
    ("raise SystemExit(0)\nyield", "raised SystemExit"),
    ("headset.set_load('imu', False)", "never yields"),
    ("while True: pass", "ran for 0.3 s and did not yield"),
    ("yield headset.wait_s(1)\nwhile True: headset.wait_s(1e9)", "at 1 s, .* did not yield"),
    (
        "import time\nwhile True:\n  try: time.sleep(0.01)\n  except Exception: pass\nyield",
        "not yield",
    ),
    ("def inner():\n  while True: pass\n  yield\nyield env.process(inner())", "did not yield"),
    ("def inner():\n  yield [][0]\nenv.process(inner())\nyield headset.dropped", "IndexError"),
    ("while True: yield headset.wait_s(0)", "time hardly advances"),
    ("once = headset.wait_s(1)\nwhile True: yield once", "time hardly advances"),
    ("yield 5", r'yielded int, which is not an event(.|\n)*p.py", line 2'),
    ("yield headset.wait_s", "yielded method"),
    ("yield headset.wait_s(-1)", "wait_s takes a time in seconds, not -1"),
    ("yield headset.wait_s(float('nan'))", "wait_s takes"),
    ("yield headset.set_load('led', True)", "no load 'led'. The scenario has imu"),
    ("yield headset.set_load('imu', 'off')", "True or False"),
    ("yield headset.set_rate('Oz', 1)", "'Oz' is not an EEG channel of this run; use one of "),
    ("yield headset.set_rate(2, 1)", "0 to 1"),
    ("yield headset.set_rate('O1', 50)", "a fraction from 0 to 1"),
    ("yield headset.set_interval_ms(33)", "not 33. The nearest is 32.5"),
    ("yield headset.set_level(1)", "0 to 0"),
    ("while not headset.connected: yield headset.wait_s(1)", "read headset.is_connected"),
    ("yield (event for event in ())", "yield from"),
    ("yield headset.radio", "AttributeError"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("body", "message"), MISTAKES)
def test_a_mistake_gets_a_clear_error_in_any_thread(policy, body, message):
    design, threads = (
        design_of(policy(body) | IMU | {"firmware.timeout_s": 0.3}),
        threading.enumerate(),
    )
    with ThreadPoolExecutor(1) as pool, pytest.raises(InputError, match=message):
        pool.submit(simulate, design).result(120)
    assert set(threading.enumerate()) <= set(threads)


@pytest.mark.parametrize(
    ("call", "settings", "message"),
    [
        ("set_rate(0, 0.5)", {"codec.kind": "transform"}, "takes 0 or 1"),
        ("set_rate(0, 0)", {"link_aware.enabled": True}, "sets the rates too"),
        ("set_rate(0, 0)", {"radio.kind": "epoc"}, "eegtwin's own frames"),
        ("set_interval_ms(100)", {"radio.kind": "per-bit"}, "needs radio.kind = ble"),
        ("set_interval_ms(900)", {"radio.supervision_timeout_ms": 1000}, "is too short"),
        ("thin_buffer(0.1)", {}, "needs link_aware.enabled"),
        ("dropped", {"firmware.policy": "p.py"}, "is not FILE.py:NAME"),
        ("dropped", {"firmware.policy": "gone.py:mine"}, "does not exist"),
        ("dropped +", {}, "raised SyntaxError"),
    ],
)
def test_what_the_design_cannot_do_is_refused(policy, call, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(design_of(policy(f"yield headset.{call}") | settings))


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        "import time\ntime.sleep(600)",
        "import time\nwhile True:\n  try: time.sleep(1)\n  except: pass",
        "while True:\n  try:\n    while True: pass\n  except: pass",
    ],
)
def test_the_command_also_ends_a_sleep_and_a_loop_that_catches_everything(policy, tmp_path, body):
    policy(f"{body}\nyield")
    flags = "--set=firmware.policy=p.py:mine", "--set=firmware.timeout_s=0.2"
    done = subprocess.run(command("run", *flags), cwd=tmp_path, capture_output=True, timeout=300)
    assert done.returncode == 2
    assert b"did not yield" in done.stderr


def test_it_can_use_simpys_own_classes_and_import_a_neighbour_late(policy, tmp_path):
    (tmp_path / "late.py").write_text("WAIT_S = 3")
    queue = """
        import late, simpy
        store = simpy.Store(env)
        yield store.get() | headset.wait_s(late.WAIT_S)
        yield simpy.AnyOf(env, [headset.dropped, headset.wait_s(1)])
        note(headset.time_s)
    """
    simulate(design_of(policy(queue)))
    assert notes(tmp_path).item() == 4


@pytest.mark.parametrize("frame_ms", [8, 40, 1000])
def test_the_filters_delay_ends_with_the_filter(policy, frame_ms):
    spell = "headset.set_rate(0, 0.5)\nyield headset.wait_s(2)\nheadset.set_rate(0, 1)"
    link = {"codec.frame_ms": frame_ms, "radio.interval_ms": 7.5, "duration_s": 10}
    (result, rows), (_, plain) = (simulate(design_of(one | link)) for one in (policy(spell), BASE))
    later_ms = (rows.arrival_ns - plain.arrival_ns) / 1e6
    assert later_ms[:250] == pytest.approx(250, abs=8)
    assert not later_ms[4 * 128 :].any()
    assert not result.problems


def test_a_timeout_meant_as_seconds_is_pointed_out(policy):
    result, _ = simulate(design_of(policy("yield env.timeout(2.5)\nyield env.timeout(5e9)")))
    assert sum("2.5 nanoseconds" in warning for warning in result.warnings) == 1
    assert result.gap_percent == 0


@pytest.mark.slow
def test_on_the_command_line_it_is_named_and_its_error_exits_2(policy, tmp_path):
    policy("print('hello')\nyield headset.wait_s(1)\nraise KeyError('oops')")
    done = eegtwin("run", "--json", "--set", "firmware.policy=p.py:mine", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.index("Running the Python code in") < done.stderr.index("hello")
    assert "raise KeyError('oops')" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_example_outlasts_the_same_board_without_it():
    path, smaller = EXAMPLES / "policy/scenario.toml", {"battery.capacity_mah": 5}
    saving, plain = (
        tools.run(tools.load_scenario(path, smaller | other))
        for other in ({}, {"firmware.policy": None})
    )
    assert saving.battery_life_h > 1.15 * plain.battery_life_h
    assert saving.policy.interval_ms == 200
    led_on = saving.policy.loads_on_fraction["led"]
    assert led_on == pytest.approx(1 - saving.link.connected_fraction)
