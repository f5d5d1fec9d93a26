"""The receiver's side of compressed sensing: rebuild each segment of EEG from its measurements."""
