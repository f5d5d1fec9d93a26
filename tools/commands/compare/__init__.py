"""`eegtwin compare`: run several designs on the same radio channel."""
