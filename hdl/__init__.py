"""The knob as a Verilog core: its sources, test benches, formal proofs, synthesis and energy.

The knob is a small classifier that looks at each segment of EEG and chooses how compressed sensing
sends it: as M measurements of b bits each. One such choice is a "decision". `firmware_model.knob`
is the reference model, which the core in `rtl/` must match bit for bit.
"""
