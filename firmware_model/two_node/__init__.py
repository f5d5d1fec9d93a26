"""Two sensor nodes, each with its own clock, whose signals are aligned and subtracted."""
