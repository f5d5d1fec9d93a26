"""Firmware that reacts to the link or the battery. Each policy is a SimPy process."""
