"""The look-up table: each category's (M, b), for an energy bound or a PRD target."""

import math
from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.knob.model import Front
from eegtwin.traces.errors import InputError
from eegtwin.traces.kernels import Integers

_PRICES = np.geomspace(10, 1e-5, 400)  # of a bit, in points of PRD


def choose_settings(
    fronts: Sequence[Front],
    shares: Sequence[float],
    *,
    most_bits: float = math.inf,
    target_prd_percent: float | None = None,
) -> Integers:
    """Return a row of M and b for each category, with M × b at most `most_bits`.

    With no target each gets its lowest PRD. With one, the mean PRD meets it in the fewest bits.
    """
    options = [
        np.array([point for point in front if point[0] * point[1] <= most_bits]) for front in fronts
    ]
    if not all(some.size for some in options):
        raise InputError(
            "codec.energy_bound_uj is too low for the knob's smallest setting; raise it"
        )
    bits, prds = [some[:, 0] * some[:, 1] for some in options], [some[:, 2] for some in options]

    def mean_prd(picks: Sequence[int]) -> float:
        return float(
            sum(share * prd[pick] for share, prd, pick in zip(shares, prds, picks, strict=True))
        )

    picks = [int(prd.argmin()) for prd in prds]
    if target_prd_percent is not None:
        if mean_prd(picks) > target_prd_percent:
            raise InputError(
                f"codec.target_prd_percent = {target_prd_percent:g} is out of reach: the knob's "
                f"best here is {mean_prd(picks):.3g}. Raise it or the bound, or use transform."
            )
        # At one price a bit buys the same in every category, which is what makes the total least.
        for price in _PRICES:
            priced = [
                int((prd + price * cost).argmin()) for prd, cost in zip(prds, bits, strict=True)
            ]
            if mean_prd(priced) <= target_prd_percent:
                picks = priced
                break
        # The steps between prices leave some slack to spend.
        for category in np.argsort(shares)[::-1]:
            slack = (target_prd_percent - mean_prd(picks)) / max(shares[category], 1e-9)
            allowed = prds[category] <= prds[category][picks[category]] + slack
            picks[category] = int(np.where(allowed, bits[category], np.inf).argmin())
    return np.array([some[pick, :2] for some, pick in zip(options, picks, strict=True)], np.int64)
