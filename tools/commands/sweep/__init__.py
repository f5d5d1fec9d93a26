"""The search of a design space: `eegtwin sweep`."""
