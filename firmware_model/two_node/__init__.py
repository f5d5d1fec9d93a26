"""Two nodes with a clock each, whose signals are aligned and subtracted."""
