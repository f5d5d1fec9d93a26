"""Proofs about the core, by induction in Yosys."""
