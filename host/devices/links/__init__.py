"""Links: the host's end of each transport. A link connects to a device and receives its data."""
