"""Bridges to headsets and boards, and the device side of the same protocols."""
