"""Benchmarks. Each gives ratios beside a peer in the same run."""
