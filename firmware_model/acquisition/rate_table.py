"""Each channel's decimator, and its rate at each level: 0 on a good link, then ever lower."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE, rate_code
from eegtwin.firmware_model.settings import DecimationSettings, LinkAwareSettings
from eegtwin.traces.base.errors import InputError, nearest
from eegtwin.traces.base.kernels import Flags, Integers
from eegtwin.traces.recordings.labels import canonical

STEP_DOWN = 0.7

Value = TypeVar("Value")


@dataclass(frozen=True, slots=True)
class RateTable:
    rates: Integers  # [level, channel], as rate codes; none rises with the level
    at_random: Flags
    filtered: Flags


def build_rate_table(
    decimation: DecimationSettings,
    link_aware: LinkAwareSettings,
    channels: tuple[str, ...],
    rate_hz: int,
) -> RateTable:
    """Past its planned steps a channel goes on down to one sample a second."""
    methods = np.array(
        by_channel("decimation.methods", decimation.methods, decimation.method, channels)
    )
    rates = by_channel("decimation.rates", decimation.rates, decimation.default_rate, channels)
    steps = by_channel("link_aware.rates", link_aware.rates, (), channels)
    levels, lowest = [[rate_code(rate) for rate in rates]], -(-FULL_RATE // rate_hz)
    for step in itertools.count() if link_aware.enabled else ():
        lower = [
            min(
                rate,
                rate_code(planned[step])
                if step < len(planned)
                else max(int(rate * STEP_DOWN), lowest),
            )
            for rate, planned in zip(levels[-1], steps, strict=True)
        ]
        if lower == levels[-1] and step >= max(1, *map(len, steps)):
            break
        levels.append(lower)
    return RateTable(np.array(levels), methods == "random", methods == "filtered")


def by_channel(
    key: str, table: Mapping[str, Value], default: Value, channels: tuple[str, ...]
) -> list[Value]:
    values = dict.fromkeys((canonical(name).casefold() for name in channels), default)
    for name, value in table.items():
        if canonical(name).casefold() not in values:
            raise InputError(
                f"{key}.{name} is no channel of this run; the nearest is {nearest(name, channels)}"
            )
        values[canonical(name).casefold()] = value
    return [values[canonical(name).casefold()] for name in channels]
