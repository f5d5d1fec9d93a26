"""Prepare a netlist for simulation: each net's load and slew, and each arc's delay and energy."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from eegtwin.hdl.energy.arcs import Arc, Arcs, Tables
from eegtwin.hdl.energy.cell import MAX_OUTPUTS, Cell
from eegtwin.hdl.energy.events import NOT_WAITING, WHEEL_TICKS, Gates, settle
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.netlist import HIGH, LOW, Instance, Netlist
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Flags, Floats

CLOCK = "clk_i"
PORT_SLEW_NS = 0.1
_SLEW_PASSES = 6  # a gate passes on only a fraction of its input's slew, so this converges


class _CellKind:
    """All instances of one cell, whose tables are looked up together."""

    def __init__(self, cell: Cell, instances: list[Instance], library: Library) -> None:
        self.cell, self.model = cell, Arcs(cell, library)
        self.inputs = np.array([instance.inputs for instance in instances])
        self.outputs = np.array([instance.outputs for instance in instances])

    def look_up(self, tables: Tables, arc: Arc, slews_ns: Floats, loads_pf: Floats) -> Floats:
        """Return the mean of `tables` for each instance, at its own input slew and output load."""
        slew_ns = slews_ns[self.inputs[:, arc.pin], arc.pin_level]
        load_pf = loads_pf[self.outputs[:, arc.output]]
        found = sum((table.at(slew_ns, load_pf) for table in tables), np.zeros(len(slew_ns)))
        return found / max(len(tables), 1)


class Circuit:
    """A netlist that can be simulated gate by gate, and that counts the energy spent.

    It starts with every port and every stored bit low.
    """

    def __init__(self, netlist: Netlist, library: Library) -> None:
        self._ports = {name: np.array(nets, np.int32) for name, nets in netlist.ports.items()}
        by_cell = defaultdict(list)
        for instance in netlist.instances:
            by_cell[instance.cell].append(instance)
        self._kinds = [_CellKind(cell, instances, library) for cell, instances in by_cell.items()]
        self.is_clock = _clock_nets(netlist)
        self.loads_pf = self._loads_pf(netlist.nets, library)
        self.gates = self._gates(0.5 * self.loads_pf * library.supply_v**2)
        # Every cell is in state 0 and every net low, so some outputs have yet to rise.
        high = [kind.outputs[:, kind.cell.levels[:, 0]].ravel() for kind in self._kinds]
        self._settle(np.concatenate([[HIGH], *high]).astype(np.int32))
        self.clear_counts()

    def clear_counts(self) -> None:
        """Reset every net's count of toggles and energy to zero."""
        self.gates.toggles[:] = 0
        self.gates.spent_pj[:] = 0

    def read(self, port: str) -> int:
        """Return the present value of a port, as an unsigned number."""
        bits = np.packbits(self.gates.levels[self._ports[port]], bitorder="little")
        return int.from_bytes(bits.tobytes(), "little")

    def drive(self, values: Mapping[str, int]) -> float:
        """Set input ports at one instant, run until all nets settle, and return the pJ spent."""
        changing = []
        for port, value in values.items():
            flips, nets = value ^ self.read(port), self._ports[port]
            changing += [nets[bit] for bit in range(flips.bit_length()) if (flips >> bit) & 1]
        return self._settle(np.array(changing, np.int32)) if changing else 0.0

    def cycle(self, inputs: Mapping[str, int]) -> float:
        """Raise the clock, set these inputs, lower the clock, and return the pJ spent."""
        return self.drive({CLOCK: 1}) + self.drive(inputs) + self.drive({CLOCK: 0})

    def _settle(self, changing: Codes) -> float:
        energy_pj = settle(self.gates, changing)
        if math.isnan(energy_pj):
            raise InputError("the netlist oscillates; take the loop through a clocked flip-flop")
        return energy_pj

    def _loads_pf(self, nets: int, library: Library) -> Floats:
        loads_pf, fanouts = np.zeros(nets), np.zeros(nets, np.int64)
        for kind in self._kinds:
            for pins, load_pf in zip(kind.inputs.T, library.pin_loads_pf(kind.cell), strict=True):
                np.add.at(loads_pf, pins, load_pf)
                np.add.at(fanouts, pins, 1)
        return loads_pf + library.wire_pf(fanouts)

    def _slews_ns(self) -> Floats:
        """Return [net, new level]: the mean over the arcs that can cause this edge."""
        slews_ns = np.full((len(self.loads_pf), 2), PORT_SLEW_NS)
        for _ in range(_SLEW_PASSES):
            for kind in self._kinds:
                edges = defaultdict(list)
                for arc in kind.model.arcs:
                    # A reset that is tied off must not set a flip-flop's slew.
                    if arc.slew and np.any(kind.inputs[:, arc.pin] > HIGH):
                        found = kind.look_up(arc.slew, arc, slews_ns, self.loads_pf)
                        edges[arc.output, arc.output_level].append(found)
                for (output, level), slews in edges.items():
                    slews_ns[kind.outputs[:, output], level] = np.mean(slews, axis=0).clip(0)
        return slews_ns

    def _gates(self, switching_pj: Floats) -> Gates:
        nets, slews_ns = len(switching_pj), self._slews_ns()
        sinks, instances, moves, delays, energies, ideal = [], [], [], [], [], []
        first_instance = first_move = first_arc = 0
        for kind in self._kinds:
            count, arcs, states = len(kind.inputs), kind.model.arcs, len(kind.cell.states)
            numbers = np.arange(count)
            for pin, pins in enumerate(kind.inputs.T):
                move = np.full(count, first_move + pin * states)
                sinks.append(np.column_stack([pins, first_instance + numbers, move]))
            rows = np.full((count, 2 + MAX_OUTPUTS), LOW)
            rows[:, 1] = first_arc + numbers * len(arcs)
            rows[:, 2 : 2 + kind.outputs.shape[1]] = kind.outputs
            instances.append(rows)
            table = np.dstack([kind.model.next_states, kind.model.index])
            moves.append(table.reshape(-1, table.shape[2]))

            delay_ns, energy_pj = np.zeros((2, count, len(arcs)))
            for number, arc in enumerate(arcs):
                delay_ns[:, number] = kind.look_up(arc.delay, arc, slews_ns, self.loads_pf)
                for rail in arc.energy:
                    energy_pj[:, number] += kind.look_up(rail, arc, slews_ns, self.loads_pf)
            delays.append(delay_ns.ravel())
            energies.append(energy_pj.ravel())
            ideal.append(np.repeat(self.is_clock[kind.outputs[:, 0]], len(arcs)))
            first_instance += count
            first_move += len(moves[-1])
            first_arc += count * len(arcs)

        delay_ns = np.concatenate(delays)
        tick_ns = max(delay_ns.max(), 1e-3) / (WHEEL_TICKS - 1)
        # The clock tree costs energy but no time, as if layout had balanced it.
        ticks = np.where(np.concatenate(ideal), 0, np.rint(delay_ns / tick_ns).clip(1))
        by_net = np.vstack(sinks)
        by_net = by_net[np.argsort(by_net[:, 0], kind="stable")]
        rings = np.r_[np.full(nets, NOT_WAITING), nets + np.arange(WHEEL_TICKS)]
        return Gates(
            first_sink=np.searchsorted(by_net[:, 0], np.arange(nets + 1)).astype(np.int32),
            sinks=np.ascontiguousarray(by_net[:, 1:], np.int32),
            instances=np.vstack(instances).astype(np.int32),
            moves=np.vstack(moves).astype(np.int32),
            arc_ticks=ticks.astype(np.int32),
            arc_pj=np.concatenate(energies),
            switching_pj=switching_pj,
            levels=np.zeros(nets, np.uint8),
            toggles=np.zeros(nets, np.int64),
            spent_pj=np.zeros(nets),
            waiting_pj=np.zeros(nets),
            next_net=rings.astype(np.int32),
            previous_net=rings.astype(np.int32),
        )


def _clock_nets(netlist: Netlist) -> Flags:
    """Return which nets the clock reaches through gates alone."""
    is_clock, sinks = np.zeros(netlist.nets, np.bool_), netlist.sinks()
    reached = list(netlist.ports.get(CLOCK, ()))
    while reached:
        if not is_clock[net := reached.pop()]:
            is_clock[net] = True
            reached += [one.outputs[0] for one, _ in sinks[net] if not one.cell.flip_flop]
    return is_clock
