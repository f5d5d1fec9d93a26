"""`eegtwin segment`: find where the rhythm or the amplitude of an EEG channel changes."""
