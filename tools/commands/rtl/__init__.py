"""The commands about the Verilog core: verification, synthesis and energy."""
