"""An emulated device's end of each transport."""
