"""Choosing BCI features by accuracy and cost: `eegtwin bci select`."""
