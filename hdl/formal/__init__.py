"""Formal proofs about the knob's Verilog core, by induction in Yosys."""
