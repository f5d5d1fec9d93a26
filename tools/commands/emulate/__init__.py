"""`eegtwin emulate`: play a recording as the packets of a real device."""
