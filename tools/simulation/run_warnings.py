"""Warnings about a run: what would make its figures mislead, and what to change."""

from collections.abc import Iterator

from eegtwin.firmware_model.frames.framer import frame_rows
from eegtwin.firmware_model.headset import Headset
from eegtwin.radio.steady import LinkLoad, steady_state
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.report.document import counted, share, span
from eegtwin.tools.simulation.design import Design, with_codec
from eegtwin.tools.simulation.link_aware_figures import TYPICAL_KITCHEN_S, link_aware_warnings
from eegtwin.tools.simulation.power_figures import PowerFigures
from eegtwin.tools.simulation.power_warnings import board_warnings, log_warnings
from eegtwin.tools.simulation.result import LinkAwareUse, RecordingInfo, RunResult
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.unused_settings import unused_settings
from eegtwin.traces.base.limits import MAX_RUN_S
from eegtwin.traces.base.units import HOUR_S

SYNTHETIC_WARNING = "This run used built-in synthetic EEG. Give a recording with --eeg FILE."
_TRIAL_ROWS = 1 << 13  # coded as `lossless`, to compare a lossy codec with

_NOTABLE_SHARE = 0.01  # of the energy


def run_warnings(result: RunResult, simulation: Simulation, power: PowerFigures) -> list[str]:
    """Return all the warnings about a finished run."""
    design = simulation.design
    return [
        *(problem.message for problem in result.problems if problem.only_warns),
        *design_warnings(design, result.clipped_samples, result.samples.acquired),
        *input_warnings(result),
        *_codec_warnings(result, design),
        *_custom_codec_warnings(result, simulation.headset.framer.rows_per_frame),
        *_policy_warnings(result, simulation.headset),
        *_link_warnings(result, simulation),
        *_packet_warnings(result),
        *_memory_warnings(result, design),
        *_ram_warnings(result, simulation),
        *board_warnings(result.scenario, simulation.headset, power),
        *link_aware_warnings(design, simulation.headset, power),
        *_battery_warnings(result),
    ]


def gap_warnings(source: RecordingInfo) -> Iterator[str]:
    """Yield a warning if rows are missing from the recording itself."""
    if source.gaps:
        yield (
            f"{source.name} lacks {counted(source.missing_rows, 'row')} in "
            f"{counted(source.gaps, 'gap')}. The run skips these gaps, and does not count the "
            "missing rows as lost."
        )


def missed_target_warnings(
    design: Design, prd_percent: float | None, link_aware: LinkAwareUse | None = None
) -> Iterator[str]:
    """Yield a warning if the distortion is more than a tenth above the codec's target.

    `prd_percent` is the measured PRD: the percentage root-mean-square difference. With `link_aware`
    the target is the mean of the levels' targets, over the time that arrived.
    """
    codecs = design.codecs_by_level
    shares = [level.time_fraction for level in link_aware.levels] if link_aware else [1.0]
    used = [
        (one.target_prd_percent or 0, part)
        for one, part in zip(codecs, shares, strict=False)
        if part
    ]
    if not (used and prd_percent and all(percent for percent, _ in used)):
        return
    target = sum(percent * part for percent, part in used) / sum(part for _, part in used)
    if prd_percent <= 1.1 * target:
        return
    if any(shares[1:]):
        yield (
            f"The PRD is {prd_percent:.3g} %, which misses the target of {target:.3g} %. That "
            "target is the mean over the link-aware levels that were used."
        )
    else:
        yield codecs[0].missed_target_advice or (
            f"The PRD is {prd_percent:.3g} %, which misses the codec's target of {target:.4g} %."
        )


def design_warnings(design: Design, clipped: int, acquired: int) -> Iterator[str]:
    """Yield the design's notes, and a warning if some of a run's `acquired` samples were `clipped`.

    That replaces the note on clipping, since a run may play only a part of the recording.
    """
    yield from (note for note in design.notes if note != design.sampling.clipping)
    if clipped:
        yield (
            f"{clipped:,} samples were clipped at the ends of the ADC's range, "
            f"which is {share(clipped / acquired)}. {design.sampling.clipping_advice}"
        )


def input_warnings(result: RunResult) -> Iterator[str]:
    """Yield warnings about the recording, unused settings and too short a run."""
    source, scenario = result.recording, result.scenario
    if source.synthetic:
        yield SYNTHETIC_WARNING
    if source.synthetic and scenario.recording.rate_hz:
        yield (
            "--rate-hz gives the sample rate of a recording file. To change the headset's sample "
            "rate, set sampler.rate_hz."
        )
    yield from unused_settings(scenario)
    if scenario.sync.primary_channels is not None:
        yield (
            "sync.primary_channels is not used: this is one headset with every channel. "
            "`eegtwin sync` splits them between two nodes."
        )
    elif scenario.sync.model_dump() != SyncSettings().model_dump():
        yield "sync.* is not used in a run of one headset. `eegtwin sync` runs two nodes."
    yield from gap_warnings(source)
    if scenario.channel.kind == "kitchen" and result.recorded_s < TYPICAL_KITCHEN_S:
        calendar_s = 24 * HOUR_S / scenario.usage.active_fraction
        yield (
            "The kitchen's connections and outages last many minutes, so "
            f"{span(result.recorded_s)} of recording is not typical. For 24 hours of recording, "
            f"set duration_s to {min(calendar_s, MAX_RUN_S):.0f}."
        )


def _codec_warnings(result: RunResult, design: Design) -> Iterator[str]:
    """Yield warnings if a lossy codec misses its target, or needs more bits than `lossless`."""
    if not design.segment_codec:
        return
    yield from missed_target_warnings(design, result.prd_percent, result.link_aware)
    rows = min(design.sampler.codes.shape[1], _TRIAL_ROWS)
    lossless = design.scenario.codec.model_copy(update={"kind": "lossless", "frame_ms": 1000.0})
    framer = with_codec(design, lossless).new_framer()
    bits = framer.make(0, rows, rows).table["payload_bits"].sum() / rows / len(result.channels)
    if 0 < bits < result.bits_per_sample:
        yield (
            f"The lossless codec would need fewer bits than this codec: about {bits:.2f} bits per "
            "sample."
        )


def _custom_codec_warnings(result: RunResult, rows_per_frame: int) -> Iterator[str]:
    """Yield warnings about a user's codec: short frames, assumed cycles, and the cost of a loss."""
    if not (codec := result.custom_codec):
        return
    if rows_per_frame < (
        asked := frame_rows(result.scenario.codec, result.scenario.sampler.rate_hz)
    ):
        yield (
            f"The codec got {rows_per_frame:,} rows at a time. codec.frame_ms asks for {asked:,} "
            "rows, but that many would not fit in a frame."
        )
    if result.scenario.codec.cycles_per_sample is None:
        yield (
            "This codec is assumed to take as many CPU cycles as the lossless codec. Set "
            "codec.cycles_per_sample to its real figure. For an encoder in C, `eegtwin profile` "
            "measures it."
        )
    if codec.refused_frames:
        yield (
            f"The decoder refused {counted(codec.refused_frames, 'frame')} that had arrived, "
            "because it had missed an earlier one. Their samples count as lost."
        )
    if codec.is_exact and result.prd_percent and result.samples.lost:
        yield (
            "This codec is exact as long as no frame is lost. The PRD of "
            f"{result.prd_percent:.3g} % comes from frames that were decoded after a lost frame."
        )


def _policy_warnings(result: RunResult, headset: Headset) -> Iterator[str]:
    """Yield warnings about what a user's policy asked for, or had no chance to do."""
    yield from headset.policy_record.notes.values()
    if result.policy and headset.policy_record.has_read_battery and not result.battery.emptied:
        yield (
            "The policy reads the battery, but the run ended with "
            f"{share(headset.gauge.fraction)} left. So the battery life does not include what the "
            "policy would do at a lower charge. Set duration_s longer than the battery life."
        )


def _frame_bytes(simulation: Simulation) -> int:
    """Return the mean size of a whole frame."""
    state, rows = simulation.headset.state, simulation.design.new_framer().rows_per_frame
    return round(state.framed_bytes * min(rows / max(state.framed_rows, 1), 1))


def _ram_warnings(result: RunResult, simulation: Simulation) -> Iterator[str]:
    """Yield a warning if the buffer fits in the RAM, but the two frames outside it do not.

    It is no problem of the board, because firmware could build and send its frames in the buffer.
    """
    design, frame_bytes = simulation.design, _frame_bytes(simulation)
    chip, is_in_ram = design.parts.chip, design.parts.memory["on_chip"]
    buffer_kib = design.scenario.buffer.size_kib if is_in_ram else 0
    room_bytes = 1024 * (chip["ram_kib"] - buffer_kib)
    if not (result.problems or design.segment_codec) and 2 * frame_bytes > room_bytes:
        keys = "codec.frame_ms" + " or buffer.size_kib" * (2 * frame_bytes < 1024 * chip["ram_kib"])
        yield (
            f"Two frames of {frame_bytes:,} bytes are outside the buffer: one being filled, and "
            f"one being sent. They do not fit in the {room_bytes / 1024:g} KiB of the "
            f"{chip.name}'s RAM that is left. Lower {keys}."
        )


def _link_warnings(result: RunResult, simulation: Simulation) -> Iterator[str]:
    """Yield warnings about too slow a link, a buffer that overflowed, and samples still pending."""
    design, link = simulation.design, result.link
    scenario, frame_bytes = design.scenario, _frame_bytes(simulation)
    has_backlog = result.samples.lost or result.samples.pending or result.buffer.peak_kib
    buffer_kib = (
        simulation.headset.buffer.capacity_bytes / 1024 if result.log else scenario.buffer.size_kib
    )
    if frame_bytes and has_backlog and not result.log:
        chip = simulation.headset.ledger.board.chip
        load = LinkLoad(message_bytes=(frame_bytes,))
        capacity = steady_state(
            simulation.headset.granted_radio, scenario.channel, chip, scenario.seed, load
        )
        is_congested = result.buffer.overflowed_samples and link.failed_packets > link.packets / 4
        if link.offered_kbps > capacity.throughput_kbps:
            yield (
                "The link is too slow for this design: the headset produces "
                f"{link.offered_kbps:.1f} kbps and the link carries "
                f"{capacity.throughput_kbps:.1f} kbps. Send less data, or use a faster link."
            )
        elif is_congested and link.connected_fraction > 0.9:
            yield (
                "The link is too slow for this design on this radio channel, where "
                f"{100 * link.failed_packets / link.packets:.0f} % of packets fail. Send less "
                "data, or shorten radio.interval_ms."
            )
    if overflowed_rows := int(simulation.headset.buffer.overflowed_rows):
        yield (
            f"The buffer of {buffer_kib:g} KiB overflowed, which lost "
            f"{overflowed_rows * len(result.channels):,} samples. "
            f"A frame takes {frame_bytes:,} bytes."
        )
    if thinned := simulation.headset.thinned_pending_samples:
        yield (
            f"The buffer of {buffer_kib:g} KiB had no room for {thinned:,} samples, so the "
            "firmware removed them from their frames. Those frames had not arrived when the run "
            "ended, so these samples count as lost."
        )
    if result.samples.pending:
        yield (
            f"{result.samples.pending:,} samples were still in the headset when the run ended. "
            "They count as pending, not as lost."
        )
        limit = scenario.require.max_lost_percent
        ignores_gaps = scenario.require.max_gap_percent is None
        if limit is not None and ignores_gaps and result.lost_percent <= limit < result.gap_percent:
            yield (
                f"No data arrived for {result.gap_percent:.3g} % of the time. "
                "require.max_lost_percent does not count samples that are still in the headset, "
                "so set require.max_gap_percent too."
            )


def _packet_warnings(result: RunResult) -> Iterator[str]:
    """Yield a warning if a receiver could not tell from the packets where their rows belong."""
    if (packets := result.packets) and packets.misplaced_rows:
        has_counter = packets.loss_counted_by == "counter"
        yield (
            f"A receiver would put {counted(packets.misplaced_rows, 'row')} at a wrong time, "
            "because these packets do not always show how many were lost. Give them a "
            f"{'wider ' * has_counter}counter. The signal error and the latency do not include "
            "this effect."
        )


def _memory_warnings(result: RunResult, design: Design) -> Iterator[str]:
    """Yield warnings about a memory that is too slow or needlessly written, and a full log."""
    memory = design.parts.memory
    write_load = result.link.offered_kbps * 1e3 / 8 * memory["write_us_per_byte"] * 1e-6
    if write_load > 1 and not any(one.key == "buffer.memory" for one in result.problems):
        effect = "So a real board would lose data in an outage, which is not simulated."
        yield (
            f"Frames are produced {write_load:.1f} times as fast as the {memory.name} can write "
            f"them. {'So the log falls behind.' if result.log else effect} Choose a faster "
            "buffer.memory, or send less data."
        )
    energy_share = result.energy_j.parts["memory"] / (result.energy_j.total or 1)
    would_fit_in_ram = 0 < result.buffer.peak_kib < design.parts.chip["ram_kib"] / 4
    is_needless = not (memory["on_chip"] or result.log or result.link.drops) and would_fit_in_ram
    if is_needless and energy_share > _NOTABLE_SHARE:
        yield (
            f"The link never dropped, yet the {memory.name} takes {share(energy_share)} of the "
            "energy. Each frame that waits for the radio is written to it, however short the "
            f"wait. The buffer held only {result.buffer.peak_kib:.2g} KiB, so if your firmware "
            "keeps that much in RAM, set buffer.memory = ram for a good link."
        )
    yield from log_warnings(result.log, memory.name, result.active_h or 0)


def _battery_warnings(result: RunResult) -> Iterator[str]:
    """Yield warnings about a battery that fell short of its target, or ran empty."""
    if (target_h := result.scenario.bci.target_life_h) and result.battery_life_h < target_h:
        costlier = result.bci.steps[:-1] if result.bci else []
        if not result.battery.emptied:
            why = " so far"
        elif any(step.decisions for step in costlier):
            why = (
                ": the link used more energy than the firmware expected when it chose its "
                "classifiers"
            )
        else:
            why = ", even with the model's cheapest classifier"
        yield f"The battery falls short of bci.target_life_h = {target_h:g}{why}."
    if result.battery.emptied and result.battery.used_fraction:
        yield f"The battery ran empty after {result.battery_life_h:.4g} h, which ended the run."
