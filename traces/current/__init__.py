"""Supply current over time: read a meter's capture, find its radio events, write a waveform."""
