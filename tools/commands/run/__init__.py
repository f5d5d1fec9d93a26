"""`eegtwin run`: simulate one scenario."""
