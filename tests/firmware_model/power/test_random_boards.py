"""What must hold for any tree of rails and loads."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import simulate

CONVERTERS = (
    *("buck", "boost", "buck-boost", "ldo", "direct", "charge-pump"),
    *("tps62840", "tps61099", "tps63031", "tps63900", "tlv700"),
)
CURRENTS_MA = st.sampled_from([0, 0.003, 0.2, 1, 2.5, 12])
SOURCES = RecordingCache()

pytestmark = pytest.mark.slow


@st.composite
def boards(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    chosen = {
        "duration_s": 20,
        "sampler.channels": 2,
        "codec.kind": "raw",
        "radio.kind": pick("ble", "ble", "per-bit", "none"),
        "radio.regulator": pick("dcdc", "ldo"),
        "battery.cell": pick("lipo", "lipo", "cr2032"),
        "battery.temperature_c": pick(20, 0),
        "rails.main": {
            "voltage_v": pick(1.8, 2.9, 3.3),
            "converter": pick("buck", "ldo", "direct", "tps63900"),
        },
    }
    rails = ["battery", "main"]
    for name in ("a", "b", "c")[: draw(st.integers(0, 3))]:
        chosen[f"rails.{name}"] = {
            "voltage_v": pick(1.8, 2.5, 3.3, 5, -2.5),
            "converter": pick(*CONVERTERS),
            "source": pick(*rails),
            "efficiency": pick(None, None, 0.6),
            "quiescent_ua": pick(None, None, 0, 40),
            "off_in_standby": draw(st.booleans()),
        }
        rails.append(name)
    for name in ("x", "y", "z")[: draw(st.integers(1, 3))]:
        chosen[f"loads.{name}"] = {
            "current_ma": draw(CURRENTS_MA),
            "rail": pick(*rails),
            "standby_ua": pick(0, 2),
            **pick({}, {"on_ms": 30, "period_ms": 700}),
        }
    if draw(st.booleans()):
        standby = pick("off", "advertising", "connected")
        chosen["usage"] = {"active_s": 20, "period_s": pick(20, 25, 200), "standby": standby}
    return chosen


def budget(chosen):
    return simulate(prepare(load_scenario(None, chosen), SOURCES))


@settings(max_examples=150)
@given(boards())
def test_joules_add_up_on_every_rail(chosen):
    result = budget(chosen)
    rails, total_j = result.rails, result.energy_j.total
    for name, rail in rails.items():
        fed_j = sum(other.input_j for other in rails.values() if other.source == name)
        spent_j = rail.loss_j + sum(rail.loads_j.values()) + fed_j
        assert rail.input_j == pytest.approx(spent_j, rel=1e-9, abs=1e-9 * total_j)
    assert rails["battery"].input_j == pytest.approx(total_j, rel=1e-9)
    assert sum(result.energy_j.parts.values()) == pytest.approx(total_j, rel=1e-12)
    assert min(result.energy_j.parts.values()) >= 0
    assert result.peak_current_ma >= result.mean_current_ma
    assert result.battery.delivered_mah <= 250
    result.to_json()


@settings(max_examples=60)
@given(boards())
def test_a_run_to_empty_agrees_with_the_estimate(chosen):
    whole = budget(chosen)
    if whole.battery.used_fraction:  # else it cannot start
        # A cell that lasts about five minutes of recording.
        rated_mah = 250 if chosen["battery.cell"] == "lipo" else 225
        chosen["battery.capacity_mah"] = rated_mah * 300 / 3600 / whole.active_h
        estimate, emptied = budget(chosen), budget(chosen | {"duration_s": 1e6})
        assert (estimate.battery.emptied, emptied.battery.emptied) == (False, True)
        assert emptied.battery_life_h == pytest.approx(estimate.battery_life_h, rel=0.02)


@settings(max_examples=150)
@given(boards(), st.sampled_from([1e-3, 0.05, 1, 8]))
def test_more_load_never_lengthens_life(chosen, more_ma):
    heavier = chosen | {"loads.x.current_ma": chosen["loads.x"]["current_ma"] + more_ma}
    assert budget(heavier).battery_life_h <= budget(chosen).battery_life_h * (1 + 1e-9)
