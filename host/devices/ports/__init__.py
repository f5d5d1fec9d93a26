"""Ports: an emulated device's end of each transport."""
