"""A Numba pipeline for kernels, which compiles them in about half the time of Numba's own.

A root is a kernel that Python calls, and a callee is one that another kernel calls. Numba would
optimise each callee with all that it calls, and make machine code for it, so a small function would
be compiled again at every level above it. Here that is done once, for the root. The pipeline also
leaves out the work that only code which allocates memory needs.

It uses Numba's private names, so `kernel_cache.py` imports it only on the tested versions.
"""
