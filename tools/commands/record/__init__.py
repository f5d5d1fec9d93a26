"""`eegtwin record`: record EEG from a device."""
