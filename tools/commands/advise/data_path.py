"""The changes to try in what the firmware samples, and in how it codes that."""

import math
from collections.abc import Iterator
from typing import Any

from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.report.document import counted
from eegtwin.tools.scenario.schema import packet_format_name
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.errors import listed

_FRAMES_MS = 20, 50, 100, 250, 500, 1000
_LONGEST_SEGMENT = 512
_SHARE_OF_LIMIT = 0.8  # a codec aims below a limit, because the sampler and the link add error
_LOWEST_RATE_HZ = 125  # keeps the band of 1 to 40 Hz, and room for a filter above it


def data_path_candidates(design: Design) -> Iterator[Candidate]:
    """Yield the changes of codec, frame length, EEG channels and sample rate."""
    if design.bci:  # the model fixes the rest
        yield from _bci_steps(design)
        return
    if packet_format_name(design.scenario) == "frames":
        yield from _codecs(design)
        yield from _lower_quality(design)
        yield from _sample_rate(design)
    yield from _frames(design)
    yield from _channels(design)


def _codecs(design: Design) -> Iterator[Candidate]:
    """Yield each other built-in codec. One with a target also gets those that the limits allow."""
    codec, limits = design.scenario.codec, design.scenario.require
    for name, other in CODECS.items():
        if other.is_custom:
            continue
        description = f"Use the {name} codec"
        settings = {} if name == codec.kind else {"codec.kind": name}
        if settings:
            yield Candidate("codec", description, settings)
        for key, limit, text in (
            ("max_error_uv", limits.max_error_uv, "an error of {:g} µV"),
            ("target_prd_percent", limits.max_prd_percent, "a PRD of {:g} %"),
        ):
            if limit and key in other.keys:
                target = float(f"{_SHARE_OF_LIMIT * limit:.2g}")
                aimed = {**settings, f"codec.{key}": target}
                yield Candidate("codec", f"{description} at {text.format(target)}", aimed)


def _lower_quality(design: Design) -> Iterator[Candidate]:
    """Yield the next step down in the quality of a lossy codec."""
    if not design.segment_codec:
        return
    codec = design.scenario.codec
    keys = CODECS[codec.kind].keys
    if "max_error_uv" in keys and codec.max_error_uv:
        error_uv = 2 * codec.max_error_uv
        description = f"Allow a codec error of {error_uv:g} µV"
        yield Candidate("codec", description, {"codec.max_error_uv": error_uv})
    if "target_prd_percent" in keys and (target := design.segment_codec.target_prd_percent):
        target = min(2 * target, 100)
        description = f"Allow a codec PRD of {target:g} %"
        yield Candidate("codec", description, {"codec.target_prd_percent": target})
    if "measurements" in keys and (count := codec.measurements * 3 // 4):
        description = f"Take {counted(count, 'measurement')} of each segment"
        yield Candidate("codec", description, {"codec.measurements": count})


def _frames(design: Design) -> Iterator[Candidate]:
    scenario = design.scenario
    present_ms, keys = scenario.codec.frame_ms, CODECS[scenario.codec.kind].keys
    if "segment" in keys and scenario.codec.segment < _LONGEST_SEGMENT:
        description = f"Code segments of {_LONGEST_SEGMENT} samples"
        yield Candidate("frame length", description, {"codec.segment": _LONGEST_SEGMENT})
    if design.described and design.described.framing.is_stream:
        # Its packets are gathered only for a `frame_ms` that is not the default.
        present_ms = present_ms if scenario.is_changed("codec.frame_ms") else 0
    elif "frame_ms" not in keys or packet_format_name(scenario) != "frames":
        return
    limit_ms = scenario.require.max_latency_ms or math.inf
    next_shorter_ms = max((one for one in _FRAMES_MS if one < present_ms), default=0)
    for frame_ms in _FRAMES_MS:
        is_near_or_longer = frame_ms >= next_shorter_ms and frame_ms != present_ms
        if is_near_or_longer or frame_ms < limit_ms <= present_ms:
            description = f"Send frames of {frame_ms} ms"
            yield Candidate("frame length", description, {"codec.frame_ms": frame_ms})


def _channels(design: Design) -> Iterator[Candidate]:
    """Yield the design with three quarters, and with half, of the EEG channels that are on.

    It keeps those that an application reads, and then the first ones.
    """
    scenario, names = design.scenario, design.sampler.channels
    active = [name for name, rate in zip(names, design.rate_table.rates[0], strict=True) if rate]
    codec, link_aware, decimation = scenario.codec, scenario.link_aware, scenario.decimation
    # These tables would name channels that are gone, so with them the channels are powered off.
    has_tables = any((
        *(decimation.rates, decimation.methods, link_aware.rates, link_aware.error_factors),
        *(codec.targets_prd_percent, codec.max_errors_uv, codec.bands_hz),
    ))  # fmt: skip
    needed = {names[index] for one in design.applications for index in one.channels}
    by_need = sorted(active, key=lambda name: name not in needed)
    counts = {max(count, len(needed), 1) for count in (len(active) * 3 // 4, len(active) // 2)}
    for count in sorted((one for one in counts if one < len(active)), reverse=True):
        kept, dropped = [name for name in active if name in by_need[:count]], by_need[count:]
        settings: dict[str, Any] = {"sampler.channels": kept}
        left_out = listed(dropped, 4)
        if has_tables:
            settings = {f"decimation.rates.{name}": 0 for name in dropped}
        elif kept == [*names[:count]] and not isinstance(scenario.sampler.channels, tuple):
            settings = {"sampler.channels": count}
            if not scenario.recording.path:  # the names are only those of the synthetic EEG
                left_out = counted(len(dropped), "EEG channel")
        yield Candidate(
            "channels",
            f"Record {count} of the {len(active)} EEG channels",
            settings,
            [f"It leaves out {left_out}."],
            f"the packet format has {counted(len(names), 'EEG channel')}" * bool(design.described),
        )


def _sample_rate(design: Design) -> Iterator[Candidate]:
    sampler = design.scenario.sampler
    rate_hz, front_end = sampler.rate_hz // 2, FrontEnd(design.parts.front_end, sampler)
    if rate_hz >= max(_LOWEST_RATE_HZ, front_end.figure("lowest_rate_hz")):
        caveat = f"Nothing above {rate_hz / 2:g} Hz is recorded."
        yield Candidate(
            "sample rate", f"Sample at {rate_hz} Hz", {"sampler.rate_hz": rate_hz}, [caveat]
        )


def _bci_steps(design: Design) -> Iterator[Candidate]:
    """Yield each of the model's classifiers that is cheaper than the one in use."""
    if design.bci and not (bci := design.scenario.bci).target_life_h:
        model = design.bci.model
        present = (
            model.threshold_percent if bci.threshold_percent is None else bci.threshold_percent
        )
        for threshold in (step.threshold_percent for step in model.steps):
            if threshold > present:
                description = f"Use the model's classifier for {threshold:g} %"
                yield Candidate("classifier", description, {"bci.threshold_percent": threshold})
