"""`eegtwin sweep`: run many designs, and find the best one that meets the limits."""
