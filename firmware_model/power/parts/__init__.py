"""Parts: the figures of chips, front ends, memories and cells, each with its source."""
