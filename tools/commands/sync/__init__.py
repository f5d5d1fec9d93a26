"""`eegtwin sync`: two nodes with no wire between them, which give one bipolar signal."""
