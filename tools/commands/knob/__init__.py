"""`eegtwin knob train`: train the knob and the decoder's prior, and test them on unseen people.

The knob is a small classifier. It puts each segment of EEG in a category, and a table gives each
category its setting (M, b): the number of measurements and the bits for each. The prior is the mean
spectrum that the `learned` decoder expects.
"""
