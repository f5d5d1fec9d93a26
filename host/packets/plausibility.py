"""Warn when valid packets hold numbers that cannot be EEG, as a wrong type or offset makes them.

EEG changes little from one sample to the next. Read with its bytes in the wrong places, it jumps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eegtwin.firmware_model.packets.format_file import FormatFile
from eegtwin.firmware_model.packets.scale import Scale
from eegtwin.firmware_model.packets.wire_types import TEXT, NumberType
from eegtwin.traces.base.kernels import Floats

_MIN_ROWS = 16
_NAMES_SHOWN = 4
_ROUGH_UV = 500  # a usual change between two samples that no EEG has
_ROUGH_SHARE = 1 / 8  # of the ADC's range; random numbers change by 0.29 of it
_NEAR_MIDDLE = 0.25  # of the middle; random numbers are usually 0.5 of it away
_SMOOTHER = 8  # how much smoother another type must make the signal, to be suggested
_ONE_BYTE_OFF = (
    " But first count the bytes before the samples: 16-bit samples that are read one byte early "
    "or late look like the other byte order."
)


def signal_warnings(file: FormatFile, scale: Scale, counts: Floats) -> Iterator[str]:
    """Yield a warning if these consecutive rows, as [row, channel], seem to be misread."""
    if len(counts) < _MIN_ROWS:
        return
    if better := _better_type(file.sample_type or TEXT, counts):
        is_swapped = better.order != NumberType.named(file.sample_type or TEXT).order
        yield (
            f"The samples look like noise when read as {file.sample_type}, but are smooth when "
            f"read as {better}. Check their byte order, sign and position: the format may need "
            f'samples = "{better}".' + _ONE_BYTE_OFF * (better.bits == 16 and is_swapped)
        )
        return
    if _lacks_low_byte(file.sample_type or TEXT, counts):
        yield (
            "The samples' lowest byte hardly changes, although the samples do. The format may "
            "place them one byte off, which makes them 256 times too large. Check the sizes of "
            "the fields before them."
        )
        return
    if middle := _unstated_middle(file, scale, counts):
        yield (
            f"The samples lie around {middle:,}, the middle of their range, but the format takes "
            f"0 as 0 V. If the middle is 0 V, add zero_count = {middle}."
        )
    limit = _ROUGH_SHARE * (scale.highest_count - scale.lowest_count)
    if "uv_per_count" in file.model_fields_set:
        limit = min(limit, max(_ROUGH_UV / file.uv_per_count, 4 * scale.step_counts))
    is_rough = _usual_change(counts) > limit
    if 4 * is_rough.sum() >= is_rough.size:
        names = [name for name, rough in zip(file.channel_names, is_rough, strict=True) if rough]
        which = ", ".join(names) if len(names) <= _NAMES_SHOWN else f"{len(names)} channels"
        yield (
            f"The samples of {which} look like noise and not like EEG. If the electrodes are "
            "connected, check the samples' type and position, and the keys channels and "
            "uv_per_count."
        )


def _unstated_middle(file: FormatFile, scale: Scale, counts: Floats) -> int | None:
    """Return the middle of an unsigned range, if the samples stay near it and it is not stated."""
    stated = file.model_fields_set
    if scale.lowest_count != 0 or "zero_count" in stated or "uv_per_count" not in stated:
        return None
    middle = round((scale.highest_count + scale.step_counts) / 2)
    return middle if np.median(abs(counts - middle)) < _NEAR_MIDDLE * middle else None


def _changes(counts: Floats) -> Floats:
    finite = np.nan_to_num(counts, nan=1e38, posinf=1e38, neginf=-1e38)
    return np.abs(np.diff(finite, axis=0))


def _usual_change(counts: Floats) -> Floats:
    """Return each channel's median change between samples, less any one tone such as hum."""
    changes = np.diff(
        np.nan_to_num(counts, nan=1e38, posinf=1e38, neginf=-1e38).clip(-1e38, 1e38), axis=0
    )
    middle, sides = changes[1:-1], changes[2:] + changes[:-2]  # for a tone, they are in proportion
    ratio = (middle * sides).sum(axis=0) / np.maximum(np.square(middle).sum(axis=0), 1e-30)
    rest = np.median(abs(sides - ratio * middle), axis=0)
    return np.asarray(np.minimum(np.median(abs(changes), axis=0), rest))


def _lacks_low_byte(name: str, counts: Floats) -> bool:
    """Return whether 24-bit samples end in what looks like the top byte of the next channel."""
    if "24" not in name:
        return False
    lacks = [np.unique(one % 256).size <= 2 < np.unique(one // 256).size - 2 for one in counts.T]
    return 2 * sum(lacks) >= len(lacks)


def _better_type(name: str, counts: Floats) -> NumberType | None:
    """Return the type with another byte order or sign under which the signal is far smoother."""
    if name == TEXT:
        return None
    own = NumberType.named(name)
    with np.errstate(invalid="ignore"):
        data = own.write(counts)
    orders = ("be", "le") if own.order else ("",)
    kinds = "f" if own.kind == "f" else "iu"
    others = [replace(own, kind=kind, order=order) for kind in kinds for order in orders]

    def roughness(one: NumberType) -> float:
        values = one.read(data)
        if one.kind == "f":  # with its bytes reversed, a float is absurdly large or small
            is_sane = (values == 0) | ((abs(values) > 1e-12) & (abs(values) < 1e12))
            return max(float((~is_sane).mean()), 0.02)
        if one.order != own.order and not np.median(_changes(counts)):
            return np.inf  # a flat signal with a damaged sample
        return float(np.sqrt(np.square(_changes(values)).mean()))  # a wrong sign gives rare leaps

    best = min(sorted(others, key=lambda one: one.kind != own.kind), key=roughness)
    return best if _SMOOTHER * roughness(best) < roughness(own) else None
