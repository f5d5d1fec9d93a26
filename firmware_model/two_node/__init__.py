"""Two sensor nodes, each with its own clock, whose signals are put on one time axis."""
