"""Current against time: meters' captures, the radio events in them, and written waveforms."""
