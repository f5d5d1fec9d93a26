"""cocotb benches for the core and its modules. The reference is the twin's own kernels."""
