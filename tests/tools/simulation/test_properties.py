"""What must hold for any scenario."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.host.rows import Origin
from tests.reference import Reference
from tests.support import design_of, simulate, write_trace

CHANNELS = ["AF3", "F3", "O1", "O2"]
SLOW_CPU = str(Path(__file__).with_name("slow-cpu.toml"))
SPANS = st.lists(
    st.tuples(
        st.sampled_from([0.013, 0.4, 1, 2.5, 6]),
        st.sampled_from([1, 1, 0]),
        st.sampled_from([0, 0, 0.05, 0.5, 0.95, 1]),
    ),
    min_size=1,
    max_size=6,
)


@st.composite
def scenarios(draw, reacting=False):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    channels = CHANNELS[: draw(st.integers(1, 4))]
    chosen = {
        "seed": draw(st.integers(0, 2**40)),
        "duration_s": pick(20, 7.3, 45, 0.5),
        "sampler.channels": channels,
        "sampler.clock_error_ppm": pick(0, 40, -300),
        "radio.kind": pick("ble", "ble", "ble", "per-bit", "epoc"),
        "buffer.size_kib": pick(2, 0, 0.4, 6, 1000),
        "buffer.drop": pick("oldest", "newest"),
        "buffer.memory": pick("ram", "flash"),
    }
    if chosen["radio.kind"] == "epoc":
        return chosen
    return chosen | {
        "link_aware.enabled": reacting and draw(st.booleans()),
        "link_aware.rates.AF3": pick([], [0.4, 0.4, 0.05], [0]),
        "sampler.rate_hz": pick(128, 50, 250),
        "sampler.bits": pick(14, 8, 24),
        "codec.kind": pick("raw", "lossless"),
        "codec.frame_ms": pick(1000, 330, 50),
        "decimation.method": pick("random", "even", "filtered"),
        "decimation.rates": {name: pick(1, 1, 0.5, 0.13, 0.002, 0) for name in channels},
        "radio.bitrate_kbps": pick(1000, 5),
        "radio.phy": pick("2M", "1M", "coded-s2", "coded-s8"),
        "radio.interval_ms": pick(30, 7.5, 125, 500),
        "radio.mtu": pick(247, 23, 100, 517),
        "radio.dle_bytes": pick(251, 27, 90),
        "radio.encrypted": draw(st.booleans()),
        "radio.event_length_ms": pick(None, 2.5),
        "radio.peripheral_latency": pick(0, 2),
        "radio.supervision_timeout_ms": pick(None, 3200),
        "radio.central": pick("any", "any", "bluez", "ios-10", "macos"),
        "radio.max_packets_per_event": pick(None, None, 2),
        "channel.missed_fraction": pick(0.5, 0, 1),
        "loads.imu": {"current_ma": 0.1, "bytes_per_s": pick(0, 0, 33.3, 900)},
        "codec.cycles": pick("cortex-m4", "cortex-m4", SLOW_CPU),
    }


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "trace.csv"
    return lambda chosen, spans: design_of(chosen | {"channel.trace": write_trace(path, *spans)})


BATTERIES = st.sampled_from([250, 250, 0.001])


@pytest.mark.long
@settings(max_examples=250)
@given(scenarios(reacting=True), SPANS, BATTERIES)
def test_samples_and_joules_add_up(build, chosen, spans, capacity_mah):
    design = build(chosen | {"battery.capacity_mah": capacity_mah}, spans)
    result, rows = simulate(design)
    samples = result.samples
    assert samples.acquired == samples.delivered + samples.skipped + samples.lost + samples.pending
    assert min(samples.model_dump().values()) >= 0
    true_rate_hz = design.sampler.clock.rate_hz * (1 + chosen["sampler.clock_error_ppm"] * 1e-6)
    assert abs(samples.acquired / len(result.channels) - result.duration_s * true_rate_hz) < 1.001
    assert sum(result.energy_j.parts.values()) == pytest.approx(result.energy_j.total, rel=1e-12)
    assert result.mean_power_mw * result.duration_s == pytest.approx(1e3 * result.energy_j.total)
    if result.battery.emptied:
        # The burst that empties the battery is charged whole.
        assert -1e-3 < result.battery.delivered_mah / capacity_mah - 1 < 2e-2 / 0.0138
    # Thinning at random keeps a subset. Thinning evenly moves the samples, so it makes new ones.
    method = chosen.get("decimation.method", "random")
    is_exact = method == "random" or (method == "even" and not chosen["link_aware.enabled"])
    if samples.delivered and is_exact:
        sent = rows.origins == Origin.SENT
        source = design.sampler.codes.take(rows.index, axis=1, mode="wrap")
        assert np.array_equal(rows.codes[sent], source[sent])


@pytest.mark.long
@settings(max_examples=120)
@given(scenarios(reacting=True), SPANS, BATTERIES, st.sampled_from([0.037, 1, 2.9]))
def test_the_step_size_changes_nothing(build, chosen, spans, capacity_mah, step_s):
    design = build(chosen | {"battery.capacity_mah": capacity_mah}, spans)
    bulk, bulk_rows = simulate(design)
    stepped, stepped_rows = simulate(design, step_ns=round(step_s * 1e9))
    assert stepped == bulk
    for name in ("index", "arrival_ns", "codes", "origins"):
        assert np.array_equal(getattr(stepped_rows, name), getattr(bulk_rows, name))


@pytest.mark.slow
@settings(max_examples=25)
@given(scenarios(), st.sampled_from(["office", "kitchen"]))
def test_a_seed_repeats_a_run(chosen, kind):
    chosen |= {"channel.kind": kind, "duration_s": 200}
    assert simulate(design_of(chosen))[0] == simulate(design_of(chosen))[0]


def test_another_seed_gives_another_run():
    first, second = (
        simulate(design_of({"channel.kind": "office", "seed": seed}, "epoc"))[0] for seed in (1, 2)
    )
    assert first.samples.lost != second.samples.lost


def assert_equals_reference(design):
    result, rows = simulate(design)
    reference = Reference(design).run()
    assert rows.arrival_ns.tolist() == reference.arrivals
    assert result.samples.delivered == reference.counts["delivered"]
    assert result.samples.lost == reference.counts["lost"]
    assert result.link.packets == reference.counts["packets"]
    assert result.link.failed_packets == reference.counts["failures"]
    assert result.link.connected_fraction == reference.connected_ns / design.duration_ns
    parts_j, memory = result.energy_j.parts, design.parts.memory
    memories = np.ceil(design.scenario.buffer.size_kib / memory["capacity_kib"])
    standby_j = memories * memory["standby_ua"] * 3e-6 * result.duration_s
    assert parts_j["radio"] == pytest.approx(reference.energy_j("radio"), rel=1e-9)
    assert parts_j["cpu"] == pytest.approx(reference.energy_j("cpu"), rel=1e-9)
    assert parts_j["memory"] == pytest.approx(reference.energy_j("memory") + standby_j, rel=1e-9)
    return result


@pytest.mark.long
@settings(max_examples=200)
@given(scenarios(), SPANS)
def test_the_kernels_equal_one_event_per_packet(build, chosen, spans):
    assert_equals_reference(build(chosen, spans))


@pytest.mark.slow
def test_the_kernels_equal_one_event_per_packet_in_the_kitchen():
    result = assert_equals_reference(design_of({"channel.kind": "kitchen", "duration_s": 3700}))
    assert result.link.drops > 1
    assert result.samples.lost > 0


@pytest.mark.parametrize("kind", ["ble", "epoc", "per-bit"])
def test_the_battery_empties_when_the_reference_has_spent_it(kind, tmp_path):
    chosen = {"radio.kind": kind, "channel.kind": "office", "duration_s": 30}
    reference = Reference(design_of(chosen)).run()
    flat = "kind = 'cell'\nfigures = { capacity_mah = 0.01, nominal_v = 3.7, rated_load_ma = 9 }"
    (tmp_path / "flat.toml").write_text(flat)
    result, _ = simulate(design_of(chosen | {"battery.cell": tmp_path / "flat.toml"}))
    # Fourteen ADS1292 channels, the sleeping chip and its RAM, behind a 90 % converter.
    steady_w = (14 * 335e-6 + (3.16e-6 + 1.2e-6) * 3) / 0.9 + 1e-6 * 3.7
    capacity_j, bursts_j = 0.01e-3 * 3600 * 3.7, 0
    for (time_ns, _, joules), (next_ns, _, _) in itertools.pairwise(reference.charges):
        bursts_j += joules / 0.9
        if bursts_j + steady_w * next_ns * 1e-9 >= capacity_j:
            empty_s = max((capacity_j - bursts_j) / steady_w, time_ns * 1e-9)
            break
    assert result.battery.emptied
    assert result.duration_s == pytest.approx(empty_s, abs=1e-6)
    assert result.battery_life_h == result.duration_s / 3600
