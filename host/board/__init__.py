"""The host's end of the board protocol, by which `eegtwin hil` tests a board's firmware."""
