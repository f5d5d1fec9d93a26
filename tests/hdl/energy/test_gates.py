"""The gate simulator against sums done by hand, and against Icarus."""

import shutil
import subprocess

import numpy as np
import pytest

from eegtwin.hdl.energy.circuit import Circuit
from eegtwin.hdl.energy.netlist import MAX_BUFFER_FANOUT, Instance, Netlist, add_buffers
from eegtwin.hdl.toolchain import run_yosys
from tests.hdl.energy.toy_cells import TOY, toy_library

LIBRARY = toy_library()
ONE_PIN_FJ = 0.5 * (3 + 1) * 2**2  # a pin and its wire
TWO_PINS_FJ = 0.5 * (6 + 2.5) * 2**2


def netlist_of(ports, *cells):
    """Each cell is its name, its input nets and its output net."""
    instances = [Instance(LIBRARY.cells[name], list(pins), [net]) for name, *pins, net in cells]
    return Netlist(instances, ports, 1 + max(cell[-1] for cell in cells))


def driver(ports, *cells):
    circuit = Circuit(netlist_of(ports, *cells), LIBRARY)
    return circuit, lambda **values: pytest.approx(1e3 * circuit.drive(values))


def test_tables_are_read_at_the_real_load_and_slew():
    _, spent_fj = driver({"a": [2]}, ("BUF", 2, 3), ("INV", 3, 4), ("BUF", 4, 5))
    # The inverter has 4 fF on it, and an edge of 140 ps before it.
    assert spent_fj(a=1) == 3 * ONE_PIN_FJ + 10 + (10 + 40 + 4) + 10


def test_conditions_exclude_each_other_and_rails_add_up():
    _, spent_fj = driver({"a": [2], "b": [3]}, ("XOR", 2, 3, 4))
    assert spent_fj(a=1) == ONE_PIN_FJ + 1 + 100
    assert spent_fj(b=1) == ONE_PIN_FJ + 7
    assert spent_fj(a=0) == ONE_PIN_FJ + 20 + 100
    assert spent_fj(a=1) == ONE_PIN_FJ + 30 + 100


def test_a_flip_flop_pays_for_every_clock_edge():
    ports = {"clk_i": [2], "d": [3], "run": [4], "q": [5]}
    circuit, spent_fj = driver(ports, ("DFF", 2, 3, 4, 5))
    assert spent_fj(run=1) == ONE_PIN_FJ
    assert (spent_fj(clk_i=1), spent_fj(clk_i=0)) == (ONE_PIN_FJ + 40, ONE_PIN_FJ + 50)
    assert (spent_fj(d=1), circuit.read("q")) == (ONE_PIN_FJ + 5, 0)
    assert (spent_fj(clk_i=1), circuit.read("q")) == (ONE_PIN_FJ + 40 + 200, 1)
    assert (spent_fj(d=0), circuit.read("q")) == (ONE_PIN_FJ, 1)
    assert (spent_fj(run=0), circuit.read("q")) == (ONE_PIN_FJ + 300, 0)


@pytest.mark.parametrize(("first", "gate", "glitch_fj"), [("BUF", "XOR", 108), ("INV", "NAND", 0)])
def test_a_pulse_costs_energy_only_if_it_outlasts_the_delay(first, gate, glitch_fj):
    _, spent_fj = driver({"a": [2]}, (first, 2, 3), (gate, 2, 3, 4))
    first_fj = {"BUF": 10, "INV": 10 + 40}[first]
    assert spent_fj(a=1) == TWO_PINS_FJ + ONE_PIN_FJ + first_fj + glitch_fj


def test_a_buffered_clock_reaches_every_flip_flop_at_once():
    stages = [("DFF", 2, net, 1, net + 1) for net in range(3, 303)]
    netlist = netlist_of({"clk_i": [2], "d": [3], "q": list(range(4, 304))}, *stages)
    add_buffers(netlist, LIBRARY.buffer)
    assert max(len(pins) for net, pins in netlist.sinks().items() if net > 1) <= MAX_BUFFER_FANOUT
    circuit = Circuit(netlist, LIBRARY)
    assert circuit.is_clock.sum() == 1 + 19 + 2
    for values in ({"d": 1}, *[{"clk_i": 1}, {"clk_i": 0}] * 40):
        circuit.drive(values)
    assert circuit.read("q") == 2**40 - 1


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
@pytest.mark.toolchain
def test_levels_and_glitches_agree_with_icarus_on_the_cell_models_of_yosys(tmp_path):
    rng = np.random.default_rng(0)
    # Edges that coincide may be taken in either order, so each gate gets a delay of its own.
    ticks = rng.permutation(np.arange(200, 510))
    cells, lines = [], []
    for net in range(10, 310):
        name = rng.choice(["BUF", "INV", "NAND", "NOR", "XOR", "XOR", "XOR"])
        pins = rng.choice(range(max(2, net - 60), net), len(LIBRARY.cells[name].inputs), False)
        cells.append((name, *pins, net))
        wires = "".join(f".{pin}(n{one}), " for pin, one in zip("AB", pins, strict=False))
        lines += [
            f"wire y{net}, n{net}; {name} g{net}({wires}.Y(y{net}));",
            f"buf #{ticks[net]} (n{net}, y{net}); always @(n{net}) toggles = toggles + 1;",
        ]
    inputs = rng.integers(256, size=50).tolist()
    outputs = ", ".join(f"n{net}" for net in range(309, 9, -1))
    (tmp_path / "bench.v").write_text(
        "module bench; integer toggles; reg [7:0] a = 0;\n"
        + "".join(f"wire n{2 + bit} = a[{bit}];\n" for bit in range(8))
        + "\n".join(lines)
        + "\ninitial begin #90000 toggles = 0;\n"
        + "".join(f'a = {one}; #90000 $display("%0d", {{{outputs}}});\n' for one in inputs)
        + '$display("%0d", toggles); end endmodule\n'
    )
    # Yosys takes neither a list of pins in one group nor a missing semicolon.
    plain = TOY.replace("pin (A, B) {", "pin (B) { direction : input; } pin (A) {")
    (tmp_path / "toy.lib").write_text(plain.replace('"1uW"', '"1uW";'))
    run_yosys(tmp_path, [], "read_liberty toy.lib; write_verilog cells.v")
    subprocess.run(["iverilog", "-o", "sim", "bench.v", "cells.v"], cwd=tmp_path, check=True)
    *levels, toggles = map(int, subprocess.check_output(["vvp", "sim"], cwd=tmp_path).split())

    circuit, _ = driver({"a": list(range(2, 10)), "y": list(range(10, 310))}, *cells)
    _, first_arcs, outputs, _ = circuit.gates.instances.T
    arcs = np.diff(first_arcs, append=len(circuit.gates.arc_ticks))
    circuit.gates.arc_ticks[:] = np.repeat(ticks[outputs], arcs)
    settled = 0
    for value, expected in zip(inputs, levels, strict=True):
        settled += (circuit.read("y") ^ expected).bit_count()
        circuit.drive({"a": value})
        assert circuit.read("y") == expected
    assert toggles > 1.5 * settled
    assert circuit.gates.toggles[10:].sum() == pytest.approx(toggles, rel=0.003)
