"""Synthesise a module, such as the core without its RAM, into a netlist of a library's cells."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegtwin.hdl.energy.cell import Cell
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.toolchain import read_design, run_yosys, source_inputs, tool_version
from eegtwin.traces.base.builds import cached_build
from eegtwin.traces.base.errors import InputError

CORE = "knob_core"
LOW, HIGH = 0, 1  # the constant nets; Yosys numbers the others from 2

# A weak gate on a long net has slow edges, which waste energy in all that it drives.
MAX_GATE_FANOUT = 8
MAX_BUFFER_FANOUT = 16

_SCRIPT = """\
synth -flatten -noabc
check -assert
dfflibmap -liberty cells.lib
abc -liberty cells.lib -script +strash;dc2;amap,-m
opt_clean -purge
rename -top mapped
write_json netlist.json
"""


@dataclass(slots=True)
class Instance:
    """One cell in the netlist, and the nets that its pins connect to."""

    cell: Cell
    inputs: list[int]  # nets, in the order of the cell's pins
    outputs: list[int]


@dataclass(slots=True)
class Netlist:
    """Cells connected by numbered nets. `nets` is how many nets there are."""

    instances: list[Instance]
    ports: dict[str, list[int]]  # nets, the lowest bit first
    nets: int

    def new_net(self) -> int:
        """Add a net and return its number."""
        self.nets += 1
        return self.nets - 1

    def sinks(self) -> dict[int, list[tuple[Instance, int]]]:
        """Return the instances and pins that each net drives."""
        sinks = defaultdict(list)
        for instance in self.instances:
            for pin, net in enumerate(instance.inputs):
                sinks[net].append((instance, pin))
        return sinks


def map_module(
    library: Library, sources: Sequence[Path], top: str, parameters: Mapping[str, int]
) -> Netlist:
    """Synthesise for minimum area, then buffer the clock and every other net of high fanout."""
    cells = _minimal_liberty(library)
    script = read_design(sources, top, parameters) + _SCRIPT

    def build(folder: Path) -> None:
        (folder / "cells.lib").write_text(cells, encoding="utf-8")
        run_yosys(folder, sources, script)

    inputs = [tool_version("yosys"), script, cells, *source_inputs(sources)]
    mapped = json.loads((cached_build("netlist", inputs, build) / "netlist.json").read_bytes())
    netlist = _read_module(mapped["modules"]["mapped"], top, library)
    add_buffers(netlist, library.buffer)
    return netlist


def add_buffers(netlist: Netlist, buffer: Cell) -> None:
    """Insert a tree of buffers into each net that drives more than `MAX_GATE_FANOUT` pins."""
    for net, sinks in netlist.sinks().items():
        while net > HIGH and len(sinks) > MAX_GATE_FANOUT:
            count = -(-len(sinks) // MAX_BUFFER_FANOUT)
            buffers = [Instance(buffer, [net], [netlist.new_net()]) for _ in range(count)]
            for number, (instance, pin) in enumerate(sinks):
                instance.inputs[pin] = buffers[number * count // len(sinks)].outputs[0]
            netlist.instances += buffers
            sinks = [(instance, 0) for instance in buffers]


def _minimal_liberty(library: Library) -> str:
    """Return a liberty file with only the chosen cells' areas and functions.

    Yosys then picks no cell that cannot be simulated, and never has to parse a vendor's dialect.
    """
    lines = ["library (cells) {"]
    for cell in library.cells.values():
        lines.append(f"cell ({cell.name}) {{ area : {cell.area_um2:f};")
        if stored := cell.flip_flop:
            lines.append(f"ff ({', '.join(stored.names)}) {{")
            names = ("clocked_on", "next_state", "clear", "preset")
            lines += [f'{name} : "{stored.text(name)}";' for name in names if stored.text(name)]
            lines.append("}")
        lines += [f"pin ({name}) {{ direction : input; }}" for name in cell.inputs]
        for name, pin in cell.outputs.items():
            function = pin.text("function")
            lines.append(f'pin ({name}) {{ direction : output; function : "{function}"; }}')
        lines.append("}")
    return "\n".join([*lines, "}", ""])


def _read_module(module: dict[str, Any], top: str, library: Library) -> Netlist:
    def net(bit: int | str) -> int:
        return bit if isinstance(bit, int) else HIGH if bit == "1" else LOW

    ports = {name: [net(bit) for bit in port["bits"]] for name, port in module["ports"].items()}
    last = max(net(bit) for wire in module["netnames"].values() for bit in wire["bits"])
    netlist = Netlist([], ports, last + 1)
    for mapped in module["cells"].values():
        if mapped["type"] == "$scopeinfo":
            continue
        if not (cell := library.cells.get(mapped["type"])):
            raise InputError(
                f"{top} needs a {mapped['type']}, and {library.name} has no usable cell for it. "
                "Use only gates and flip-flops: no latches, tristates or macros."
            )
        pins = {name: net(bits[0]) for name, bits in mapped["connections"].items() if bits}
        inputs = [pins.get(name, LOW) for name in cell.inputs]
        outputs = [pins.get(name) or netlist.new_net() for name in cell.outputs]
        netlist.instances.append(Instance(cell, inputs, outputs))
    return netlist
