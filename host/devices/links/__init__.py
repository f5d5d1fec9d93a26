"""The host's end of each transport."""
