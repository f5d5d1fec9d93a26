"""Run segments through the netlist of knob_features, and record what they add to a decision.

The Verilog has no clock gate. So each of the two circuits is clocked while the other works, and
that is counted here. Segments run one at a time, which costs more than if they overlapped.
"""

from collections.abc import Callable
from dataclasses import dataclass

from eegtwin.hdl.core import FEATURES_MODULE, features_cycles
from eegtwin.hdl.energy.bench import GateBench, need_ports
from eegtwin.hdl.energy.circuit import CLOCK, Circuit
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.netlist import Netlist
from eegtwin.traces.base.kernels import Codes

_MAX_SLOWDOWN = 20  # times the shipped circuit's cycles, for an edited one that is slower
_PORTS = CLOCK, "rst_i", "sample_valid_i", "sample_ready_o", "features_valid_o", "features_ready_i"


@dataclass(frozen=True, slots=True, kw_only=True)
class SegmentEnergy:
    """One simulated segment, from its first sample until its features move."""

    features: int | None  # as on features_o; None if they did not come after the last sample
    cycles: int
    features_pj: float
    clock_pj: float  # part of features_pj
    waiting_core_pj: float
    idle_cycle_pj: float  # of the features' circuit, in each cycle that the core then takes


class FeatureGateBench:
    """A test bench around the netlist. The core in `core` waits beside it, and sees its output."""

    def __init__(
        self, netlist: Netlist, library: Library, sample_bits: int, core: GateBench
    ) -> None:
        widths = {**dict.fromkeys(_PORTS, 1), "sample_i": sample_bits, "features_o": 64}
        need_ports(netlist, FEATURES_MODULE, widths)
        self._circuit, self._core = Circuit(netlist, library), core
        self._reset()

    def run(self, segments: Codes, progress: Callable[[float], None]) -> list[SegmentEnergy]:
        """Simulate each row of `segments`."""
        rows = segments.tolist()
        self._extract(rows[-1])  # so that the first does not start from empty registers
        measured = []
        for codes in rows:
            measured.append(self._extract(codes))
            progress(len(measured) / len(rows))
        return measured

    def _extract(self, codes: list[int]) -> SegmentEnergy:
        """Offer each sample as soon as the last has moved, until the features are taken."""
        circuit, read = self._circuit, self._circuit.read
        circuit.clear_counts()
        features_pj = circuit.drive({"sample_valid_i": 1, "sample_i": codes[0]})
        features, sent, cycles, waiting_core_pj = None, 0, 0, 0.0
        while features is None and cycles < _MAX_SLOWDOWN * features_cycles(len(codes)):
            inputs = {}
            if sent < len(codes) and read("sample_ready_o"):
                sent += 1
                inputs = {"sample_i": codes[sent]} if sent < len(codes) else {"sample_valid_i": 0}
            if read("features_valid_o"):
                features = read("features_o")
            features_pj += circuit.cycle(inputs)
            if features is None:  # the cycle in which they move is the first of the core's decision
                waiting_core_pj += self._core.wait(read("features_o"))
                cycles += 1
        clock_pj = float(circuit.gates.spent_pj[circuit.is_clock].sum())
        if features is None or sent < len(codes):
            features = None
            self._reset()
        return SegmentEnergy(
            features=features,
            cycles=cycles,
            features_pj=features_pj,
            clock_pj=clock_pj,
            waiting_core_pj=waiting_core_pj,
            idle_cycle_pj=circuit.cycle({}),
        )

    def _reset(self) -> None:
        self._circuit.drive({"rst_i": 1, "sample_valid_i": 0, "features_ready_i": 1})
        self._circuit.cycle({})
        self._circuit.cycle({"rst_i": 0})
