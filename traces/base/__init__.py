"""What every layer needs: errors, units, settings, Numba kernels, files and random numbers."""
