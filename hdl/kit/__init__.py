"""The kit that `eegtwin rtl export` writes: the Verilog, and all that a chip team needs beside it.

`contents.py` lists its files. `test_knob.py`, `kit.mk` and the Verilog here are copied into it, so
they must not depend on eegtwin.
"""
