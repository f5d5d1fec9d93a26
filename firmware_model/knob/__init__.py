"""The knob, which picks (M, b) for each segment from a few integer features."""
