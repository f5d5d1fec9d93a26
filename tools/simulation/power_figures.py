"""Turn a headset's discharge into a result's figures: life, energy, currents and rails."""

from dataclasses import dataclass

from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.power.discharge import Discharge, RailFlow
from eegtwin.firmware_model.power.settings import BATTERY
from eegtwin.firmware_model.power.wiring import ASSUMED_RAIL
from eegtwin.tools.simulation import result
from eegtwin.traces.base.units import HOUR_S, SECOND_NS


@dataclass(frozen=True, slots=True, kw_only=True)
class PowerFigures:
    """The figures of a finished run that concern power. `RunResult` explains most of them.

    `calendar_s` is the time that the run's recording stands for, with the pauses of its usage.
    """

    discharge: Discharge
    calendar_s: float
    battery_life_h: float
    active_h: float
    mean_power_mw: float
    mean_current_ma: float
    peak_current_ma: float
    energy_j: result.Energy
    rails: dict[str, result.RailUse]
    battery: result.BatteryUse
    usage: result.UsageFigures | None


def power_figures(headset: Headset) -> PowerFigures:
    """Return the power figures of a headset whose run is over."""
    board, discharge = headset.ledger.board, headset.discharge()
    recorded_s, flows = max(headset.sampled_ns, 1) / SECOND_NS, discharge.flows
    calendar_s, cell = recorded_s / board.usage.active_fraction, flows[BATTERY]
    life_s = calendar_s if headset.battery_empty.triggered else discharge.life_s
    drawn_c, active_s = cell.mean_a * life_s, life_s * board.usage.active_fraction
    runs_per_life = life_s / calendar_s
    if drawn_c < discharge.recording_a * (board.usage.active_s or 0):
        life_s = active_s = drawn_c / discharge.recording_a  # it never reaches its first standby
    leaked_c = board.cell.self_discharge_per_s * board.cell.charge_c * life_s
    parts_j = {name: watts * calendar_s for name, watts in discharge.power_w().items()}
    total_j = sum(parts_j.values())
    usage = result.UsageFigures(
        recorded_s=recorded_s,
        recording_ma=1e3 * discharge.recording_a,
        standby_ma=1e3 * discharge.pause_a,
    )
    return PowerFigures(
        discharge=discharge,
        calendar_s=calendar_s,
        battery_life_h=life_s / HOUR_S,
        active_h=active_s / HOUR_S,
        mean_power_mw=1e3 * total_j / calendar_s,
        mean_current_ma=1e3 * cell.mean_a,
        peak_current_ma=1e3 * cell.peak_a,
        energy_j=result.Energy(total=total_j, parts=parts_j),
        rails={name: _rail_use(headset, name, flow, calendar_s) for name, flow in flows.items()},
        battery=result.BatteryUse(
            capacity_j=total_j * runs_per_life,
            emptied=headset.battery_empty.triggered,
            delivered_mah=1e3 * drawn_c / HOUR_S,
            self_discharge_mah=1e3 * leaked_c / HOUR_S,
            used_fraction=discharge.used_fraction,
            limit=discharge.limit and discharge.limit.reason,
            last_peak_current_ma=1e3 * discharge.last_peak_a,
        ),
        usage=usage if board.usage.period_s else None,
    )


def _rail_use(headset: Headset, name: str, flow: RailFlow, duration_s: float) -> result.RailUse:
    rail = headset.ledger.board.rails.get(name)
    return result.RailUse(
        source=rail and rail.source,
        converter=rail and rail.converter.name,
        assumed=name == ASSUMED_RAIL,
        voltage_v=-flow.voltage_v if rail and rail.nominal_v < 0 else flow.voltage_v,
        mean_current_ma=1e3 * flow.mean_a,
        peak_current_ma=1e3 * flow.peak_a,
        input_j=flow.input_w * duration_s,
        loss_j=flow.loss_w * duration_s,
        loads_j={load: watts * duration_s for load, watts in flow.loads_w.items()},
        loads_ma={load: 1e3 * amperes for load, amperes in flow.loads_a.items()},
    )
