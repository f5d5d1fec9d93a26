"""Stretches of a grid, as [n, 2] arrays of first step and the step after the last."""

import numpy as np

from eegtwin.traces.base.kernels import Flags, Integers

Spans = Integers


def runs(flags: Flags) -> Spans:
    """Return the stretches in which `flags` is true."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def lengths(spans: Spans) -> Integers:
    return spans[:, 1] - spans[:, 0]


def widen(spans: Spans, before: int, after: int) -> Spans:
    return np.column_stack([spans[:, 0] - before, spans[:, 1] + after])


def union(*groups: Spans) -> Spans:
    """Return what any of the spans covers, in order and apart."""
    spans = np.concatenate(groups)
    if not len(spans):
        return spans
    starts, stops = np.sort(spans, axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]])


def touches(spans: Spans, ordered: Spans) -> Flags:
    """Tell which of `spans` share a step with any of `ordered`, which do not overlap."""
    ended = np.searchsorted(ordered[:, 1], spans[:, 0], "right")
    return np.searchsorted(ordered[:, 0], spans[:, 1]) > ended


def holds(ordered: Spans, steps: Integers) -> Flags:
    """Tell which of `steps` lie in any of `ordered`."""
    return touches(np.column_stack([steps, steps + 1]), ordered)


def between(ordered: Spans, size: int) -> Spans:
    """Return the rest of a grid of `size` steps."""
    rest: Spans = np.r_[0, ordered.ravel(), size].clip(0, size).reshape(-1, 2)
    return rest[lengths(rest) > 0]
