"""The first stages of the headset: the ADC, and the decimators that choose the samples to send."""
