"""Benchmarks, each run with `python -m`. docs/background/results.md has their figures.

Where a benchmark has a peer (another program that does similar work), both are timed in the same
run, so that their ratio does not depend much on the machine.
"""
