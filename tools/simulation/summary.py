"""From a finished simulation to its result."""

from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation import result
from eegtwin.tools.simulation.advice import advise
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.headset_link import HeadsetLink
from eegtwin.tools.simulation.requirements import check_requirements, unjudged_limits
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.traces.base.units import SECOND_NS


def simulate(design: Design, progress: Progress = quietly) -> result.RunResult:
    simulation = Simulation(design, after_step=progress)
    simulation.run()
    return summarise(simulation)


def count_samples(hop: HeadsetLink) -> result.Samples:
    headset, channels = hop.headset, len(hop.headset.sampler.channels)
    fates = headset.undelivered_samples()
    fates["skipped"] += hop.decided_rows * channels
    return result.Samples(
        acquired=headset.acquired_rows * channels, delivered=hop.receiver.delivered_samples, **fates
    )


def percent_in_gaps(hop: HeadsetLink) -> float:
    arrived_rows = hop.receiver.delivered_rows + hop.decided_rows
    return 100 * (1 - arrived_rows / max(hop.headset.acquired_rows, 1))


def describe_source(design: Design) -> result.RecordingInfo:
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
    design, headset, distortion = simulation.design, simulation.headset, simulation.distortion
    node, link, recording = headset.node, headset.radio.link, design.recording
    verdicts, latency = simulation.verdicts, simulation.latency
    duration_ns = max(headset.sampled_ns, 1)
    duration_s = duration_ns / SECOND_NS
    sending_s = max(duration_s, headset.now_ns / SECOND_NS)  # the last frame goes after the end
    parts_j = headset.energy_j()
    total_j = sum(parts_j.values())
    life_h = simulation.battery_life_h
    samples = count_samples(simulation)
    gap_percent = percent_in_gaps(simulation)
    outcome = result.RunResult(
        duration_s=duration_s,
        battery_life_h=life_h,
        mean_power_mw=1e3 * total_j / duration_s,
        energy_j=result.Energy(total=total_j, parts=parts_j),
        samples=samples,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
        clipped_samples=design.sampler.clipped_before(headset.acquired_rows),
        bits_per_sample=node.payload_bits / max(node.framed_rows * len(recording.channels), 1),
        prd_percent=distortion.prd_percent,
        prd_seconds=result.PrdSeconds(
            scored=distortion.scored_seconds,
            flat=distortion.flat_seconds,
            unscored=distortion.unscored_seconds,
        ),
        fidelity={name: one.fidelity for name, one in simulation.fidelities.items()},
        commonest_share={name: one.commonest_share for name, one in simulation.fidelities.items()},
        decisions={name: one.decisions for name, one in simulation.fidelities.items()},
        latency_ms=verdicts.latency_ms
        if verdicts
        else result.LatencyMs(mean=latency.mean_ms, max=latency.max_ms),
        link=result.LinkUse(
            connected_fraction=simulation.connected_ns / duration_ns,
            drops=simulation.drops,
            packets=int(link.packets),
            failed_packets=int(link.failures),
            offered_kbps=8e-3 * node.framed_bytes / duration_s,
            delivered_kbps=8e-3 * link.delivered_bytes / sending_s,
        ),
        buffer=result.BufferUse(
            peak_kib=headset.buffer.peak_bytes / 1024,
            overflowed_samples=int(headset.buffer.overflowed_samples),
            thinned_samples=int(node.thinned_samples),
        ),
        battery=result.BatteryUse(
            capacity_j=headset.ledger.battery_j, emptied=simulation.battery_emptied
        ),
        cpu_load=node.cycles * node.cycle_ns / duration_ns,
        channels=list(recording.channels),
        recording=describe_source(design),
        checks=check_requirements(
            design.scenario.require,
            battery_life_h=life_h,
            prd_percent=distortion.prd_percent,
            samples=samples,
            gap_percent=gap_percent,
        ),
        bci=verdicts and verdicts.summary(),
        scenario=design.scenario,
    )
    unjudged = unjudged_limits(design.scenario.require, outcome.checks)
    warnings = [*advise(outcome, simulation), *unjudged]
    return outcome.model_copy(update={"warnings": warnings, "unjudged": unjudged})
