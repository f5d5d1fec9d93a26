"""The host's end of the board protocol."""
