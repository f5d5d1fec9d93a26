"""`eegtwin inspect`: show how a recording was read, and what had to be assumed."""
