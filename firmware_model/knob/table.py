"""The knob's look-up table: the measurements M and bits b to use for each category of segment."""

import math
from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.knob.model import Front
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.pareto_front import pareto_order


def choose_settings(
    fronts: Sequence[Front],
    shares: Sequence[float],
    *,
    max_bits: float = math.inf,
    target_prd_percent: float | None = None,
) -> Integers:
    """Return a row of M and b for each category, with M × b at most `max_bits`.

    `fronts` has each category's options, and `shares` its fraction of all segments. With no target,
    each category gets its lowest PRD (percentage root-mean-square difference). With a target, the
    result is the table with the fewest mean bits whose mean PRD meets it.
    """
    options = [
        np.array([point for point in front if point[0] * point[1] <= max_bits]) for front in fronts
    ]
    if not all(points.size for points in options):
        raise InputError(
            "codec.energy_bound_uj is too low for even the cheapest setting that the knob can "
            "choose; raise it"
        )
    if target_prd_percent is None:
        return np.array([points[points[:, 2].argmin(), :2] for points in options], np.int64)

    # Add one category at a time, and keep only the Pareto-optimal partial tables. This is exact:
    # a partial table that is beaten on both bits and PRD stays beaten whatever is added to it.
    bits, prds, tables = np.zeros(1), np.zeros(1), np.zeros((1, 0, 2), np.int64)
    for points, share in zip(options, shares, strict=True):
        bits = np.add.outer(bits, share * points[:, 0] * points[:, 1]).ravel()
        prds = np.add.outer(prds, share * points[:, 2]).ravel()
        best = pareto_order(bits, prds)
        earlier, added = np.divmod(best, len(points))
        tables = np.hstack([tables[earlier], points[added, None, :2].astype(np.int64)])
        bits, prds = bits[best], prds[best]
    if prds[-1] > target_prd_percent:
        raise InputError(
            f"codec.target_prd_percent = {target_prd_percent:g} is out of reach: the lowest PRD "
            f"that the knob can aim at here is {prds[-1]:.3g} %. Raise the target or "
            "codec.energy_bound_uj, or set codec.kind = transform."
        )
    return np.asarray(tables[(prds <= target_prd_percent).argmax()])


def fronts_within(fronts: Sequence[Front], settings: Integers) -> list[Front]:
    """Return each category's options that exceed neither the M nor the b of its `settings`."""
    return [
        tuple(point for point in front if point[0] <= count and point[1] <= bits)
        for front, (count, bits) in zip(fronts, settings.tolist(), strict=True)
    ]


def mean_prd_percent(fronts: Sequence[Front], shares: Sequence[float], settings: Integers) -> float:
    """Return the mean PRD that `settings`, which were chosen from `fronts`, gave in training."""
    return sum(
        share * min(prd for *point, prd in front if point == setting)
        for front, share, setting in zip(fronts, shares, settings.tolist(), strict=True)
    )


def settings_words(settings: Integers) -> Integers:
    """Return each row as the configuration table holds it: M in bits 14 to 5, b in bits 4 to 0."""
    return (settings[:, 0] << 5) | settings[:, 1]
