"""The core's energy on a standard-cell library: liberty files, mapping and gate simulation."""
