"""A cell's whole discharge under a board's mean loads: how long it lasts, and why it ends.

The power tree is solved at each depth of discharge, with the cell's voltage at that depth. That
gives the time spent at each depth, and every mean here is taken over those times.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.cell import DEPTHS
from eegtwin.firmware_model.power.loads import STANDARD_NAMES
from eegtwin.firmware_model.power.rails import Draw, OperatingPoint, solve
from eegtwin.firmware_model.power.settings import BATTERY
from eegtwin.firmware_model.power.standby import Pause
from eegtwin.traces.base.kernels import Floats

TOLERANCE_V = 1e-6  # a rail that is set to a part's limit is within it
_SHORTEST_LIFE_S, _LONGEST_LIFE_S = 1e-9, 1e30


class Limit(NamedTuple):
    """What ends a discharge: a clause for the user, and the settings that bear on it."""

    reason: str
    keys: tuple[str, ...] = ()


class _State(NamedTuple):
    """One way in which the board spends a `fraction` of calendar time."""

    fraction: float
    draws: Sequence[Draw]
    point: OperatingPoint


@dataclass(frozen=True, slots=True, kw_only=True)
class RailFlow:
    """The means of one rail. Its `input_w` is `loss_w`, `loads_w` and the inputs that it feeds."""

    voltage_v: float  # while the board records
    mean_a: float
    peak_a: float
    input_w: float
    loss_w: float
    loads_w: dict[str, float]
    loads_a: dict[str, float]


class Discharge:
    """One discharge of the board's cell, from full until the board stops.

    `recording` has the mean draws during a recording. `steady` has those between its bursts, and
    `peak` those with everything on at once. `long_pulses` is what loads add to their means for
    seconds at a time. `pause` is the time between recordings, if any.

    `life_s` is in calendar time. `used_fraction` is the depth at which the board stops, and
    `limit` says why. It is None if the cell is simply empty.
    """

    def __init__(
        self,
        board: Board,
        *,
        recording: Sequence[Draw],
        steady: Sequence[Draw],
        peak: Sequence[Draw],
        long_pulses: Sequence[Draw],
        pause: Pause | None,
    ) -> None:
        self._board, cell, rails = board, board.cell, list(board.rails.values())

        def state(fraction: float, draws: Sequence[Draw], off: set[str]) -> _State:
            on = [rail for rail in rails if rail.name not in off]
            return _State(fraction, draws, solve(on, draws, cell.open_circuit_v, cell.steady_ohm))

        self._states = [state(board.usage.active_fraction, recording, set())]
        if pause:
            self._states += [
                state(pause.startup_fraction, [*steady, *pause.startup_extra], set()),
                state(pause.standby_fraction, pause.standby, board.off_in_standby),
            ]
        self._recording = self._states[0].point

        self._lasting = self._recording
        if long_pulses:
            self._lasting = state(0, [*recording, *long_pulses], set()).point

        # A pulse starts from the voltage to which the continuous load has brought the cell.
        pulse_ohm = cell.pulse_ohm(DEPTHS * cell.capacity_share(self._recording.load_a[BATTERY]))
        lasting_v, lasting_a = self._lasting.volts[BATTERY], self._lasting.load_a[BATTERY]
        self._before_pulse_v = lasting_v + pulse_ohm * lasting_a
        self._peak = solve(rails, peak, self._before_pulse_v, pulse_ohm)

        ends = [(_first_below_zero(margin_v), limit) for limit, margin_v in self._margins_v()]
        self.used_fraction, self.limit = min([(1.0, None), *ends], key=lambda end: end[0])
        depth_per_s = cell.self_discharge_per_s + sum(
            fraction * amps / cell.capacity_share(amps) / cell.charge_c
            for fraction, amps in ((s.fraction, s.point.load_a[BATTERY]) for s in self._states)
        )
        times_s = _widths(self.used_fraction) / np.maximum(depth_per_s, 1 / _LONGEST_LIFE_S)
        self.life_s = max(float(times_s.sum()), _SHORTEST_LIFE_S)
        # A board that cannot start is described as it is on a full cell.
        self._weights = times_s / times_s.sum() if times_s.any() else 1.0 * (DEPTHS == 0)

    def _margins_v(self) -> Iterator[tuple[Limit, Floats]]:
        """Yield each thing that can end the discharge, and by how much its voltage is enough.

        A supply that is too low even with a full cell and no load is a mistake in the design. That
        is reported as a problem, and does not end the discharge.
        """
        board, cell = self._board, self._board.cell
        idle = idle_point(board)
        lasting_v, peak_v = self._lasting.volts[BATTERY], self._peak.volts[BATTERY]
        cutoff_v = cell.part.get("cutoff_v")
        margin_v = lasting_v - cutoff_v
        if cell.loses_capacity_under_load:  # its capacity already allows for the mean load's drop
            margin_v = margin_v + (cell.open_circuit_v - self._recording.volts[BATTERY])
        yield Limit(f"the cell falls to its cut-off of {cutoff_v:g} V"), margin_v
        for supply in board.supply_ranges():
            if supply.lowest_v and supply.volts(idle)[0] >= supply.lowest_v - TOLERANCE_V:
                margin_v = supply.volts(self._peak) - supply.lowest_v + TOLERANCE_V
                reason = f"{supply.part} gets less than its {supply.lowest_v:g} V"
                yield Limit(reason, supply.keys), margin_v
        headroom_v = np.minimum(
            lasting_v - cell.open_circuit_v / 2, peak_v - self._before_pulse_v / 2
        )
        yield Limit("the cell's resistance holds the power back"), headroom_v - TOLERANCE_V

    def _mean(self, values: Floats) -> float:
        return float(self._weights @ values)

    @property
    def recording_a(self) -> float:
        """The cell's mean current while the board records."""
        return self._mean(self._recording.load_a[BATTERY])

    @property
    def lasting_a(self) -> float:
        """The same while each load that stays on for seconds is on."""
        return self._mean(self._lasting.load_a[BATTERY])

    @property
    def recording_v(self) -> float:
        """The cell's mean power over its mean current, while the board records."""
        load_a, volts = self._recording.load_a[BATTERY], self._recording.volts[BATTERY]
        return self._mean(load_a * volts) / self.recording_a if self.recording_a else volts[0]

    @property
    def pause_a(self) -> float:
        """The cell's mean current between recordings, with start-up and reconnection."""
        states = self._states[1:]
        charge = sum(one.fraction * self._mean(one.point.load_a[BATTERY]) for one in states)
        return charge / sum(one.fraction for one in states) if states else 0.0

    @property
    def last_peak_a(self) -> float:
        """The cell's peak current when the discharge ends. A sinking voltage raises it."""
        return float(np.interp(self.used_fraction, DEPTHS, self._peak.load_a[BATTERY]))

    @cached_property
    def flows(self) -> dict[str, RailFlow]:
        """The means of the cell's terminals, as `battery`, and then of each rail."""
        return {name: self._flow(name) for name in (BATTERY, *self._board.rails)}

    def _flow(self, name: str) -> RailFlow:
        rail, loads_w = self._board.rails.get(name), defaultdict[str, float](float)
        loads_a, mean_a, input_w, output_w = defaultdict[str, float](float), 0.0, 0.0, 0.0
        for fraction, draws, point in (one for one in self._states if name in one.point.volts):
            mean_a += fraction * self._mean(point.load_a[name])
            output_w += fraction * self._mean(point.load_a[name] * point.volts[name])
            if rail:
                input_w += fraction * self._mean(point.input_a[name] * point.volts[rail.source])
            volts = np.maximum(point.volts[name], TOLERANCE_V)  # a rail may have collapsed to 0 V
            for draw in (draw for draw in draws if draw.rail == name):
                power_w = point.power_w(draw)
                loads_w[draw.name] += fraction * self._mean(power_w)
                loads_a[draw.name] += fraction * self._mean(power_w / volts)
        return RailFlow(
            voltage_v=self._mean(self._recording.volts[name]) if rail else self.recording_v,
            mean_a=mean_a,
            peak_a=self._mean(self._peak.load_a[name]),
            input_w=input_w if rail else output_w,
            loss_w=max(input_w - output_w, 0.0),
            loads_w=dict(loads_w),
            loads_a=dict(loads_a),
        )

    def power_w(self) -> dict[str, float]:
        """Return each load's mean power, and the converters' loss as `regulator`."""
        power_w = defaultdict(float, dict.fromkeys(STANDARD_NAMES, 0.0))
        power_w |= {draw.name: 0.0 for draw in self._states[0].draws}  # in the scenario's order
        for flow in self.flows.values():
            for name, watts in (*flow.loads_w.items(), ("regulator", flow.loss_w)):
                power_w[name] += watts
        return dict(power_w)

    def cell_currents_a(self, draws: Sequence[Draw]) -> tuple[float, list[float]]:
        """Share out `recording_a`. Return the current with no load, and what each draw adds to it.

        Each watt on a rail costs the cell what the rail's last watt does, scaled so that the mean
        draws add up to `recording_a`.
        """
        board, recording = self._board, self._states[0].draws
        cell, rails, probe_w = board.cell, list(board.rails.values()), 1e-6

        def cell_a(of: Sequence[Draw]) -> float:
            return self._mean(solve(rails, of, cell.open_circuit_v, 0.0).load_a[BATTERY])

        per_w = {
            name: cell_a([*recording, Draw("", name, power_w=probe_w)]) - cell_a(recording)
            for name in (BATTERY, *board.rails)
        }

        def cost(draw: Draw) -> float:
            return per_w[draw.rail] * self._mean(self._recording.power_w(draw))

        idle_a = cell_a([])
        scale = (self.recording_a - idle_a) / (sum(map(cost, recording)) or 1)
        return idle_a, [scale * cost(draw) for draw in draws]


def idle_point(board: Board) -> OperatingPoint:
    """Return the board's voltages with a full cell and no load, as arrays of one value."""
    return solve(list(board.rails.values()), [], board.cell.open_circuit_v[:1], 0.0)


def _first_below_zero(margins: Floats) -> float:
    """Return the depth at which `margins` first falls below zero, or 1 if it never does."""
    if not (below := np.flatnonzero(margins < 0)).size:
        return 1.0
    if (first := int(below[0])) == 0:
        return 0.0
    share = margins[first - 1] / (margins[first - 1] - margins[first])
    return float(DEPTHS[first - 1] + share * DEPTHS[1])


def _widths(end: float) -> Floats:
    """Return the weights with which values at DEPTHS integrate from 0 to `end`, as trapezoids."""
    covered = np.clip((end - DEPTHS[:-1]) / DEPTHS[1], 0, 1)
    upper = covered**2 / 2
    return np.asarray(DEPTHS[1] * (np.append(covered - upper, 0) + np.append(0, upper)))
