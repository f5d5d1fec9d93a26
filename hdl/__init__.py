"""The knob in Verilog: its sources, benches, proof, synthesis and energy."""
