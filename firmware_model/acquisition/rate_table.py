"""The table of how each EEG channel is decimated, at each level of link-aware firmware.

Level 0 is used on a good link. Each further level sends fewer samples.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE, rate_code
from eegtwin.firmware_model.settings import DecimationSettings, LinkAwareSettings
from eegtwin.traces.base.errors import InputError, about
from eegtwin.traces.base.kernels import Flags, Integers
from eegtwin.traces.base.nearest import way_out
from eegtwin.traces.recordings.labels import canonical

STEP_DOWN = 0.7  # the share of its rate that an EEG channel keeps at each unplanned level

Value = TypeVar("Value")


@dataclass(frozen=True, slots=True)
class RateTable:
    """Each EEG channel's method of decimation, and its rate at each level."""

    rates: Integers  # [level, EEG channel], as rate codes; a higher level never has a higher rate
    at_random: Flags  # by EEG channel: samples are chosen at random, not evenly
    filtered: Flags  # by EEG channel: a low-pass filter comes before the decimator


def build_rate_table(
    decimation: DecimationSettings,
    link_aware: LinkAwareSettings,
    channels: tuple[str, ...],
    rate_hz: int,
) -> RateTable:
    """Build the table from a scenario. Without link-aware firmware it has only level 0.

    An EEG channel first follows its planned rates in `link_aware.rates`. After those, each level
    multiplies its rate by `STEP_DOWN`, down to one sample a second.
    """
    methods = by_channel("decimation.methods", decimation.methods, decimation.method, channels)
    rates = by_channel("decimation.rates", decimation.rates, decimation.default_rate, channels)
    steps = by_channel("link_aware.rates", link_aware.rates, (), channels)
    levels = [[rate_code(rate) for rate in rates]]
    min_rate = -(-FULL_RATE // rate_hz)  # one sample a second, rounded up
    for step in itertools.count() if link_aware.enabled else ():
        lower = []
        for rate, planned in zip(levels[-1], steps, strict=True):
            unplanned = max(int(rate * STEP_DOWN), min_rate)
            lower.append(min(rate, rate_code(planned[step]) if step < len(planned) else unplanned))
        if lower == levels[-1] and step >= max(1, *map(len, steps)):
            break
        levels.append(lower)
    return RateTable(np.array(levels), np.equal(methods, "random"), np.equal(methods, "filtered"))


def by_channel(
    key: str, table: Mapping[str, Value], default: Value, channels: tuple[str, ...]
) -> list[Value]:
    """Return each EEG channel's value in `table`, or `default` if the table does not name it.

    `key` is the table's scenario key, for the error about a name that is not in `channels`.
    """
    values = [default] * len(channels)
    for name, value in table.items():
        with about(f"{key}.{name}"):
            values[channel_index(f"{key}.{name}", name, channels)] = value
    return values


def channel_index(what: str, channel: str | int, channels: tuple[str, ...]) -> int:
    """Return the index of an EEG channel, given its name or index. `what` starts the error."""
    if not isinstance(channel, str):
        if channel not in range(len(channels)):
            raise InputError(
                f"{what} is not an EEG channel; give a name, or an index from 0 to "
                f"{len(channels) - 1}"
            )
        return int(channel)
    names = [canonical(name).casefold() for name in channels]
    if canonical(channel).casefold() not in names:
        raise InputError(f"{what} is not an EEG channel of this run; {way_out(channel, channels)}")
    return names.index(canonical(channel).casefold())
