"""`eegtwin calibrate`: fit a chip's figures to a power meter's capture."""
