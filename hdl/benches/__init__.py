"""cocotb test benches that compare the core and its modules with `firmware_model.knob`."""
