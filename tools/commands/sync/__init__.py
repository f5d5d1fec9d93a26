"""Two nodes with no wire between them, giving one bipolar signal: `eegtwin sync`."""
