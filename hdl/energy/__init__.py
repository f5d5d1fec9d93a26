"""Estimate the energy of the knob's Verilog core, as a chip built from a standard-cell library.

`syntax`, `tables`, `cell`, `arcs` and `library` read the library from its liberty (.lib) file.
`netlist` maps the core to its cells. `circuit` and `events` simulate the gates, `bench` runs
decisions through them, and `model` turns the measurements into a cost per node and support vector.
"""
