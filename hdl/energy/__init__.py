"""Estimate the energy of the knob's Verilog core, as a chip built from a standard-cell library.

`syntax`, `tables`, `cell`, `arcs` and `library` read the library from its liberty (.lib) file.
`netlist` maps a module to its cells, and `circuit` and `events` simulate the gates. `bench` runs
decisions through the core, and `feature_bench` segments through the features. `model` turns the
core's measurements into a cost per node and support vector.
"""
