"""From a finished simulation to its result, with warnings about the design."""

from collections.abc import Iterator

from eegtwin.firmware_model.parts.chip import radio_chip
from eegtwin.radio.steady import Load, steady_state
from eegtwin.tools.report.document import counted
from eegtwin.tools.simulation import result
from eegtwin.tools.simulation.engine import Simulation
from eegtwin.tools.simulation.requirements import check_requirements
from eegtwin.traces.units import HOUR_S, SECOND_NS


def summarise(simulation: Simulation) -> result.RunResult:
    design, headset, distortion = simulation.design, simulation.headset, simulation.distortion
    node, link, recording = headset.node, headset.radio.link, design.recording
    duration_ns = max(headset.sampled_ns, 1)
    duration_s = duration_ns / SECOND_NS
    parts_j = headset.energy_j()
    total_j = sum(parts_j.values())
    lives_s = duration_s * headset.ledger.battery_j / max(total_j, 1e-30)
    life_h = (duration_s if simulation.battery_emptied else lives_s) / HOUR_S
    samples = result.Samples(
        acquired=headset.acquired_rows * len(recording.channels),
        delivered=simulation.receiver.delivered_samples,
        **headset.undelivered_samples(),
    )
    lost_percent = 100 * samples.lost / max(samples.acquired, 1)
    outcome = result.RunResult(
        duration_s=duration_s,
        battery_life_h=life_h,
        mean_power_mw=1e3 * total_j / duration_s,
        energy_j=result.Energy(total=total_j, parts=parts_j),
        samples=samples,
        lost_percent=lost_percent,
        clipped_samples=design.sampler.clipped_before(headset.acquired_rows),
        bits_per_sample=node.payload_bits / max(node.framed_rows * len(recording.channels), 1),
        prd_percent=distortion.prd_percent,
        prd_seconds=result.PrdSeconds(
            scored=distortion.scored_seconds,
            flat=distortion.flat_seconds,
            unscored=distortion.unscored_seconds,
        ),
        latency_ms=result.LatencyMs(mean=simulation.latency.mean_ms, max=simulation.latency.max_ms),
        link=result.LinkUse(
            connected_fraction=simulation.connected_ns / duration_ns,
            drops=simulation.drops,
            packets=int(link.packets),
            failed_packets=int(link.failures),
            offered_kbps=8e-3 * node.framed_bytes / duration_s,
            delivered_kbps=8e-3 * link.delivered_bytes / duration_s,
        ),
        buffer=result.BufferUse(
            peak_kib=headset.buffer.peak_bytes / 1024,
            overflowed_samples=int(headset.buffer.overflowed_samples),
        ),
        battery=result.BatteryUse(
            capacity_j=headset.ledger.battery_j, emptied=simulation.battery_emptied
        ),
        cpu_load=node.cycles * node.cycle_ns / duration_ns,
        channels=list(recording.channels),
        recording=result.Source(
            name=recording.name,
            synthetic=design.sha256 is None,
            sha256=design.sha256,
            sample_rate_hz=recording.rate_hz,
            rows=recording.rows,
            missing_rows=recording.missing_rows,
            gaps=recording.gaps,
        ),
        requirements=check_requirements(
            design.scenario.require,
            battery_life_h=life_h,
            prd_percent=distortion.prd_percent,
            lost_percent=lost_percent,
        ),
        scenario=design.scenario,
    )
    warnings = [*design.notes, *_about_input(outcome), *_about_design(outcome, simulation)]
    return outcome.model_copy(update={"warnings": warnings})


def _about_input(outcome: result.RunResult) -> Iterator[str]:
    source, scenario = outcome.recording, outcome.scenario
    if source.synthetic:
        yield "This run used built-in synthetic EEG. Give a recording with --eeg FILE."
    if source.synthetic and scenario.recording.rate_hz:
        yield "--rate-hz is for a recording's file. The headset's own rate is sampler.rate_hz."
    if scenario.channel.trace and scenario.channel.kind != "trace":
        yield f"channel.trace is not used, because channel.kind is {scenario.channel.kind}."
    if source.gaps:
        yield (
            f"{source.name} lacks {counted(source.missing_rows, 'row')} in "
            f"{counted(source.gaps, 'gap')}. "
            "Its rows are played back to back, and these do not count as lost."
        )
    if outcome.clipped_samples:
        yield (
            f"{outcome.clipped_samples:,} samples were clipped at the ends of the ADC's range. "
            "A larger sampler.step_uv widens it."
        )


def _about_design(outcome: result.RunResult, simulation: Simulation) -> Iterator[str]:
    design, ledger, node = simulation.design, simulation.headset.ledger, simulation.headset.node
    scenario, parts = design.scenario, design.parts
    rows = design.new_framer().rows_per_frame
    frame_bytes = round(node.framed_bytes * min(rows / max(node.framed_rows, 1), 1))
    if frame_bytes and (outcome.samples.lost or outcome.samples.pending or outcome.buffer.peak_kib):
        chip, load = radio_chip(parts.chip, design.radio), Load(message_bytes=(frame_bytes,))
        most = steady_state(design.radio, scenario.channel, chip, scenario.seed, load)
        if outcome.link.offered_kbps > most.throughput_kbps:
            yield (
                f"The design outruns its link: it makes {outcome.link.offered_kbps:.1f} kbps and "
                f"the link carries {most.throughput_kbps:.1f}. Send less, or use a faster link."
            )
    if outcome.buffer.overflowed_samples:
        yield (
            f"The buffer of {scenario.buffer.size_kib:g} KiB overflowed, which lost "
            f"{outcome.buffer.overflowed_samples:,} samples. A frame takes {frame_bytes:,} bytes."
        )
    if outcome.samples.pending and not outcome.battery.emptied:
        yield f"{outcome.samples.pending:,} samples were still in the headset when the run ended."
    if ledger.memories > 1:
        yield (
            f"A buffer of {scenario.buffer.size_kib:g} KiB takes {ledger.memories:,} times the "
            f"part {parts.memory.name}, and is charged for as many. buffer.memory names another."
        )
    if outcome.cpu_load > 1:
        yield f"The data path needs {outcome.cpu_load:.1f} times the CPU of the {parts.chip.name}."
    load_ma = outcome.mean_power_mw / ledger.battery_v
    if load_ma > parts.cell["rated_load_ma"]:
        yield (
            f"The load of {load_ma:.2f} mA exceeds the {parts.cell['rated_load_ma']:g} mA at which "
            f"the {parts.cell.name} is rated, so expect a shorter life than this."
        )
    if outcome.battery.emptied:
        yield f"The battery ran empty after {outcome.battery_life_h:.4g} h, which ended the run."
