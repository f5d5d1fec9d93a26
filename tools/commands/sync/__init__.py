"""`eegtwin sync`: two nodes with no wire between them.

They give one bipolar signal (the files `bipolar_*`), or split a headset's EEG channels between them
(`split_*`).
"""
