"""Operations on spans of time in a `CurrentGrid`.

Spans are an [n, 2] array: the first step of each span, and the step after its last. A parameter
named `ordered` must be sorted, with no overlaps.
"""

import numpy as np

from eegtwin.traces.base.kernels import Flags, Integers

Spans = Integers


def runs(flags: Flags) -> Spans:
    """Return the spans in which `flags` is true."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def lengths(spans: Spans) -> Integers:
    """Return the number of steps in each span."""
    return spans[:, 1] - spans[:, 0]


def widen(spans: Spans, before: int, after: int) -> Spans:
    """Return the spans, each starting `before` steps earlier and ending `after` steps later."""
    return np.column_stack([spans[:, 0] - before, spans[:, 1] + after])


def union(*groups: Spans) -> Spans:
    """Return the spans that cover the same steps as all the groups, sorted and with no overlaps."""
    spans = np.concatenate(groups)
    if not len(spans):
        return spans
    starts, stops = np.sort(spans, axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]])


def overlaps(spans: Spans, ordered: Spans) -> Flags:
    """Tell for each of `spans` whether it shares a step with any of `ordered`."""
    ended = np.searchsorted(ordered[:, 1], spans[:, 0], "right")
    return np.searchsorted(ordered[:, 0], spans[:, 1]) > ended


def contains(ordered: Spans, steps: Integers) -> Flags:
    """Tell for each of `steps` whether it lies in any of `ordered`."""
    return overlaps(np.column_stack([steps, steps + 1]), ordered)


def complement(ordered: Spans, size: int) -> Spans:
    """Return the spans of a grid of `size` steps that `ordered` does not cover."""
    rest: Spans = np.r_[0, ordered.ravel(), size].clip(0, size).reshape(-1, 2)
    return rest[lengths(rest) > 0]
