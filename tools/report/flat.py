"""Tell whether a plot would be flat, so that a report can give one line in its place."""

import numpy as np
from numpy.typing import ArrayLike

UNSEEN_SHARE = 0.02  # of the height of an axis that starts at zero: a few pixels


def is_flat(values: ArrayLike, share: float = 0.0) -> bool:
    """Return whether values differ by no more than this `share` of the largest of them.

    NaN is left out, and no values at all are flat. Two dimensions are [curve, point], and are flat
    if each curve is.
    """
    curves = np.atleast_2d(np.asarray(values, float))
    known = (curve[np.isfinite(curve)] for curve in curves)
    return all(not one.size or np.ptp(one) <= share * abs(one).max() for one in known)
