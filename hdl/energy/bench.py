"""Run decisions through the core's netlist, and record where the energy goes.

A cycle has three steps, and the circuit settles after each: the clock rises, the RAM and the other
inputs respond, the clock falls. No time passes between decisions, as if the clock stopped.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.knob.cascade import Words
from eegtwin.hdl.core import Decision, feature_beats, table_words
from eegtwin.hdl.energy.circuit import CLOCK, Circuit
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.netlist import CORE, Netlist
from eegtwin.hdl.tables_file import Tables
from eegtwin.traces.base.errors import InputError

_MAX_SLOWDOWN = 4  # times the shipped core's cycles, for an edited one that is slower
_RESULT = ("result_category_o", "result_measurements_o", "result_bits_o")
_PORTS = (
    *(CLOCK, "rst_i", "read_o", "address_o", "word_i", *_RESULT),
    *("features_valid_i", "features_ready_o", "features_i"),
    *("result_valid_o", "result_ready_i", "result_error_o"),
    *("node_valid_o", "node_index_o", "node_value_o"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class DecisionEnergy:
    """One simulated decision, and its energy by clock cycle, by node and by cause."""

    decision: Decision | None  # None if it did not end
    cycles_pj: list[float]
    nodes_pj: list[tuple[int, float]]  # each node's index and energy; they add up to the whole
    vectors_pj: float  # from each node's first read of a vector until its value
    clock_pj: float
    switching_pj: float
    internal_pj: float
    memory_pj: float
    glitch_pj: float  # part of the switching and internal energy


def need_ports(netlist: Netlist, module: str, widths: Mapping[str, int]) -> None:
    """Refuse a netlist that lacks one of these ports, or has it with fewer bits."""
    if wrong := [name for name, bits in widths.items() if len(netlist.ports.get(name, ())) < bits]:
        raise InputError(
            f"{module} lacks the ports {', '.join(wrong)}, or they are too narrow; keep the ports "
            "of the module that `eegtwin rtl export` writes"
        )


class GateBench:
    """A test bench around the netlist. It acts as the RAM, at a cost of `read_pj` for each read."""

    def __init__(self, netlist: Netlist, library: Library, tables: Tables, read_pj: float) -> None:
        self._cascade, self._sizes, self._read_pj = tables.cascade, tables.sizes, read_pj
        needed = {**dict.fromkeys(_PORTS, 1), "word_i": 16, "features_i": 16 * self._sizes.features}
        need_ports(netlist, CORE, needed)
        self._circuit = Circuit(netlist, library)
        self._words = dict(enumerate(table_words(*tables).tolist()))
        self._sign = 1 << (len(netlist.ports["node_value_o"]) - 1)
        self._reset()

    def run(self, features: Words, progress: Callable[[float], None]) -> list[DecisionEnergy]:
        """Simulate one decision for each row of `features`."""
        work, beats = self._cascade.classify(features), feature_beats(features)
        limits = (_MAX_SLOWDOWN * self._sizes.cycles(work.nodes, work.support_vectors)).tolist()
        self._decide(beats[-1], limits[-1])  # so that the first does not start from empty registers
        measured = []
        for beat, limit in zip(beats, limits, strict=True):
            measured.append(self._decide(beat, limit))
            progress(len(measured) / len(beats))
        return measured

    def wait(self, beat: int | None = None) -> float:
        """Clock the idle core once, and return the pJ. `beat` goes on features_i, but not valid."""
        return self._circuit.cycle({} if beat is None else {"features_i": beat})

    def _decide(self, beat: int, max_cycles: int) -> DecisionEnergy:
        """Offer the features, and clock the core until its result is taken."""
        circuit, read = self._circuit, self._circuit.read
        circuit.clear_counts()
        levels = circuit.gates.levels
        before, settled = levels.copy(), np.zeros(len(levels), np.int32)
        offer_pj = circuit.drive({"features_i": beat, "features_valid_i": 1})

        decision, in_vectors = None, False
        path: list[tuple[int, int]] = []
        cycles_pj: list[float] = []
        node_starts, vectors_pj, reads = [0], 0.0, 0
        while decision is None and len(cycles_pj) < max_cycles:
            inputs = {"features_valid_i": 0} if read("features_ready_o") else {}
            if reading := read("read_o"):
                address = read("address_o")
                inputs["word_i"] = self._words.get(address, 0)
                in_vectors |= address >= self._sizes.vectors_at
            if read("node_valid_o"):
                value = (read("node_value_o") ^ self._sign) - self._sign  # sign extension
                path.append((read("node_index_o"), value))
                node_starts.append(len(cycles_pj) + 1)
                in_vectors = False
            if read("result_valid_o"):
                category, measurements, bits = map(read, _RESULT)
                error = bool(read("result_error_o"))
                decision = Decision(tuple(path), category, measurements, bits, error)
            cycles_pj.append(circuit.cycle(inputs) + reading * self._read_pj)
            vectors_pj += in_vectors * cycles_pj[-1]
            reads += reading
            settled += before ^ levels
            before[:] = levels
        cycles_pj[0] += offer_pj

        gates, logic = circuit.gates, ~circuit.is_clock
        switching_pj = float((gates.toggles * gates.switching_pj)[logic].sum())
        glitching = 1 - settled / np.maximum(gates.toggles, 1)
        # The cycles that output the result are counted in the last node.
        spans = zip(path, node_starts, [*node_starts[1:-1], len(cycles_pj)], strict=False)
        measured = DecisionEnergy(
            decision=decision,
            cycles_pj=cycles_pj,
            nodes_pj=[(node, sum(cycles_pj[start:stop])) for (node, _), start, stop in spans],
            vectors_pj=vectors_pj,
            clock_pj=float(gates.spent_pj[~logic].sum()),
            switching_pj=switching_pj,
            internal_pj=float(gates.spent_pj[logic].sum()) - switching_pj,
            memory_pj=reads * self._read_pj,
            glitch_pj=float((gates.spent_pj * glitching)[logic].sum()),
        )
        if decision is None:
            self._reset()
        return measured

    def _reset(self) -> None:
        self._circuit.drive({"rst_i": 1, "features_valid_i": 0, "result_ready_i": 1})
        self._circuit.cycle({})
        self._circuit.cycle({"rst_i": 0})
