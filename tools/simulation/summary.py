"""Collect the figures, checks and warnings of a finished simulation into its result."""

from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation import result
from eegtwin.tools.simulation.advice import advise
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.requirements import check_requirements, unjudged_limits
from eegtwin.tools.simulation.simulation import HeadsetAndReceiver, Simulation
from eegtwin.traces.base.units import SECOND_NS


def simulate(design: Design, progress: Progress = quietly) -> result.RunResult:
    """Run a design from start to end, and return its result."""
    simulation = Simulation(design)
    simulation.run(progress)
    return summarise(simulation)


def count_samples(ends: HeadsetAndReceiver, decided_rows: int = 0) -> result.Samples:
    """Count the samples that were acquired, delivered, skipped, lost and left pending.

    `decided_rows` are the rows for which a BCI headset's decisions arrived. They count as skipped.
    """
    headset, channels = ends.headset, len(ends.headset.sampler.channels)
    counts = headset.undelivered_samples()
    counts["skipped"] += decided_rows * channels
    return result.Samples(
        acquired=headset.acquired_rows * channels,
        delivered=ends.receiver.delivered_samples,
        **counts,
    )


def percent_in_gaps(ends: HeadsetAndReceiver, decided_rows: int = 0) -> float:
    """Return the percentage of acquired rows for which neither samples nor decisions arrived."""
    arrived_rows = ends.receiver.delivered_rows + decided_rows
    return 100 * (1 - arrived_rows / max(ends.headset.acquired_rows, 1))


def describe_source(design: Design) -> result.RecordingInfo:
    """Return what a result says about the design's recording."""
    recording = design.recording
    return result.RecordingInfo(
        name=recording.name,
        synthetic=design.sha256 is None,
        sha256=design.sha256,
        sample_rate_hz=recording.rate_hz,
        rows=recording.rows,
        missing_rows=recording.missing_rows,
        gaps=recording.gaps,
    )


def summarise(simulation: Simulation) -> result.RunResult:
    """Return the result of a simulation that has finished."""
    design, headset, distortion = simulation.design, simulation.headset, simulation.distortion
    state, link, recording = headset.state, headset.radio.link, design.recording
    decisions, latency = simulation.decisions, simulation.latency
    duration_ns = max(headset.sampled_ns, 1)
    duration_s = duration_ns / SECOND_NS
    sending_s = max(duration_s, headset.now_ns / SECOND_NS)  # the last frame goes after the end
    parts_j = headset.energy_j()
    total_j = sum(parts_j.values())
    life_h = headset.battery_life_h
    decided_rows = decisions.decoder.covered_rows if decisions else 0
    samples = count_samples(simulation, decided_rows)
    gap_percent = percent_in_gaps(simulation, decided_rows)
    summary = result.RunResult(
        duration_s=duration_s,
        battery_life_h=life_h,
        mean_power_mw=1e3 * total_j / duration_s,
        energy_j=result.Energy(total=total_j, parts=parts_j),
        samples=samples,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
        clipped_samples=design.sampler.clipped_before(headset.acquired_rows),
        bits_per_sample=state.payload_bits / max(state.framed_rows * len(recording.channels), 1),
        prd_percent=distortion.prd_percent,
        prd_seconds=result.PrdSeconds(
            scored=distortion.scored_seconds,
            flat=distortion.flat_seconds,
            unscored=distortion.unscored_seconds,
        ),
        fidelity={name: one.fidelity for name, one in simulation.fidelities.items()},
        commonest_share={name: one.commonest_share for name, one in simulation.fidelities.items()},
        decisions={name: one.decisions for name, one in simulation.fidelities.items()},
        latency_ms=(decisions or latency).latency_ms,
        link=result.LinkUse(
            connected_fraction=headset.connected_ns / duration_ns,
            drops=headset.drops,
            packets=int(link.packets),
            failed_packets=int(link.failures),
            offered_kbps=8e-3 * state.framed_bytes / duration_s,
            delivered_kbps=8e-3 * link.delivered_bytes / sending_s,
        ),
        buffer=result.BufferUse(
            peak_kib=headset.buffer.peak_bytes / 1024,
            overflowed_samples=int(headset.buffer.overflowed_samples),
            thinned_samples=int(state.thinned_samples),
        ),
        battery=result.BatteryUse(
            capacity_j=headset.ledger.battery_j, emptied=headset.battery_empty.triggered
        ),
        cpu_load=state.cycles * state.cycle_ns / duration_ns,
        channels=list(recording.channels),
        recording=describe_source(design),
        checks=check_requirements(
            design.scenario.require,
            battery_life_h=life_h,
            prd_percent=distortion.prd_percent,
            samples=samples,
            gap_percent=gap_percent,
        ),
        bci=decisions and decisions.summary(),
        scenario=design.scenario,
    )
    unjudged = unjudged_limits(design.scenario.require, summary.checks)
    warnings = [*advise(summary, simulation), *unjudged]
    return summary.model_copy(update={"warnings": warnings, "unjudged": unjudged})
