"""`eegtwin validate`: compare the model with published measurements."""
