"""Energy budgets: the link calculator, its validation and calibration, parts, comparisons."""
