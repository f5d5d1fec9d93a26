"""The qualities that link-aware firmware steps through with a lossy codec.

PRD is the percentage root-mean-square difference. M and b are the measurements of a segment in
compressed sensing, and the bits of each.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import STEP_DOWN, by_channel
from eegtwin.firmware_model.codecs.interface import CodecContext
from eegtwin.firmware_model.settings import LinkAwareSettings
from eegtwin.traces.base.errors import InputError

_ERROR_FACTOR = 1.4  # from one step to the next, which about doubles the error's power
_MAX_PRD_STEP_PERCENT, _LAST_PRD_PERCENT = 10, 90.0  # for the knob, whose error rises slowly
_USUAL_RMS_UV = 15  # of a second of EEG without artefacts
_LAST_ERROR_UV, _MAX_STEPS = 100, 64
_MIN_MEASUREMENTS = 4


def knob_prd_steps(steps: LinkAwareSettings, own_percent: float) -> list[float]:
    """Return each step's PRD target: the scenario's, or ones that rise from `own_percent`."""
    if given := steps.target_prd_percent:
        check_order("target_prd_percent", given, is_rising=True)
        return [max(percent, own_percent) for percent in given]
    targets = [own_percent]
    while targets[-1] < _LAST_PRD_PERCENT:
        step = min((_ERROR_FACTOR - 1) * targets[-1], _MAX_PRD_STEP_PERCENT)
        percent = _rounded(targets[-1] + step)
        targets.append(_LAST_PRD_PERCENT if percent + step / 2 > _LAST_PRD_PERCENT else percent)
    return targets[1:]


def transform_steps(
    steps: LinkAwareSettings,
    context: CodecContext,
    own_percents: Sequence[float],
    own_limits_uv: Sequence[float | None],
) -> list[tuple[Sequence[float], Sequence[float | None]]]:
    """Return each step's PRD targets and limits on the error, by EEG channel, given its own."""
    percents, limits_uv = steps.target_prd_percent, steps.max_error_uv
    if not (percents or limits_uv):
        return list(_scaled_steps(steps, context, own_percents, own_limits_uv))
    if steps.error_factors:
        raise InputError(
            "link_aware.error_factors cannot be used with link_aware.target_prd_percent or "
            "link_aware.max_error_uv, because both ways define the quality steps; leave one out"
        )
    check_order("target_prd_percent", percents, is_rising=True)
    check_order("max_error_uv", limits_uv, is_rising=True)

    def limit_uv(own_uv: float | None, step: int) -> float | None:
        if limits_uv:
            return max(own_uv or 0, *limits_uv[:step])
        return own_uv and _rounded(own_uv * _ERROR_FACTOR**step)

    return [
        (
            [max(own, *percents[:step] or [100]) for own in own_percents],
            [limit_uv(own, step) for own in own_limits_uv],
        )
        for step in range(1, max(len(percents), len(limits_uv)) + 1)
    ]


def _scaled_steps(
    steps: LinkAwareSettings,
    context: CodecContext,
    own_percents: Sequence[float],
    own_limits_uv: Sequence[float | None],
) -> Iterator[tuple[list[float], list[float | None]]]:
    """Yield steps that multiply each EEG channel's target and limit by a rising factor.

    A PRD alone lets an artefact or drift take a great error in µV, to save few bits. So a channel
    without a limit gets one, which is what its PRD means for usual EEG, unless its factors are
    given. The steps end when each channel's error may be as large as EEG.
    """
    planned = by_channel("link_aware.error_factors", steps.error_factors, (), context.channels)
    for name, given in steps.error_factors.items():
        check_order(f"error_factors.{name}", given, is_rising=True)
    first_limits_uv = [
        limit_uv or (0 if given else _USUAL_RMS_UV * percent / 100)
        for percent, limit_uv, given in zip(own_percents, own_limits_uv, planned, strict=True)
    ]
    factors = np.ones(len(planned))
    for step in range(_MAX_STEPS):
        for channel, given in enumerate(planned):
            default = _rounded(_ERROR_FACTOR * factors[channel])
            factors[channel] = given[step] if step < len(given) else default
        percents = np.minimum(factors * own_percents, 100)
        limits_uv = (factors * first_limits_uv).round(9)
        yield percents.tolist(), [limit_uv or None for limit_uv in limits_uv.tolist()]
        is_last = np.where(limits_uv, limits_uv >= _LAST_ERROR_UV, percents == 100)
        if is_last[context.active].all() and step + 1 >= max(map(len, planned)):
            return


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def sensing_steps(
    steps: LinkAwareSettings, count: int, bits: int, segment: int
) -> Iterator[tuple[int, int]]:
    """Yield each step's M and b, given those of level 0. Neither ever rises.

    If one of the scenario's two lists is shorter than the other, its last value holds.
    """
    if not (steps.measurements or steps.bits):
        yield from _default_sensing_steps(count, bits, segment)
    check_order("measurements", steps.measurements, is_rising=False)
    check_order("bits", steps.bits, is_rising=False)
    for step in range(1, max(len(steps.measurements), len(steps.bits)) + 1):
        yield min((count, *steps.measurements[:step])), min((bits, *steps.bits[:step]))


def _default_sensing_steps(count: int, bits: int, segment: int) -> Iterator[tuple[int, int]]:
    """Yield steps that each keep about `STEP_DOWN` of M × b."""
    while True:
        total_bits = int(STEP_DOWN * count * bits)
        # On the knob's Pareto fronts, the best b is about 1.7 more than the bits for each sample.
        bits = min(bits, max(round(1.7 + total_bits / segment), total_bits // count))
        count = min(count, total_bits // bits)
        if count < _MIN_MEASUREMENTS:
            return
        yield count, bits


def check_order(name: str, values: Sequence[float], *, is_rising: bool) -> None:
    """Raise InputError if a step of `link_aware.NAME` is of a higher quality than the last."""
    for before, after in pairwise(values):
        if after < before if is_rising else after > before:
            raise InputError(
                f"link_aware.{name} goes from {before:g} to {after:g}, which raises the quality. "
                f"List the steps from the best down, so that the values "
                f"{'rise' if is_rising else 'fall'}."
            )
