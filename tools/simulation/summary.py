"""Collect the figures, checks and warnings of a finished simulation into its result."""

from eegtwin.firmware_model.frames.custom_framer import CustomFramer
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.packets.layout import ByteLayout
from eegtwin.host.decoders.custom_frames import CustomFrameDecoder
from eegtwin.host.packets.simulated import SimulatedReceiver
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation import result
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.link_aware_figures import link_aware_use
from eegtwin.tools.simulation.power_figures import power_figures
from eegtwin.tools.simulation.problems import find_problems
from eegtwin.tools.simulation.requirements import check_requirements, check_signal, unjudged_limits
from eegtwin.tools.simulation.run_warnings import run_warnings
from eegtwin.tools.simulation.simulation import HeadsetAndReceiver, Measurements, Simulation
from eegtwin.traces.base.units import HOUR_S, MS_NS, SECOND_NS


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
    if isinstance(ends.decoder, SimulatedReceiver):
        counts["lost"] += ends.decoder.undecoded_rows * channels
    if isinstance(ends.decoder, CustomFrameDecoder):
        counts["lost"] += ends.decoder.refused_samples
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


def signal_figures(measured: Measurements, headset: Headset) -> result.SignalFigures:
    """Return what has been measured of a finished run's signal, which `headset` sampled."""
    distortion = measured.distortion
    return result.SignalFigures(
        prd_percent=distortion.prd_percent,
        prd_seconds=result.PrdSeconds(
            scored=distortion.scored_seconds,
            flat=distortion.flat_seconds,
            unscored=distortion.unscored_seconds,
        ),
        front_end_noise_uv=headset.ledger.board.front_end.noise_uv,
        error_uv=measured.band_error.error_uv,
        band_error_percent=measured.band_error.band_error_percent,
        error_judged_fraction=measured.band_error.judged_fraction,
        fidelity={name: one.fidelity for name, one in measured.fidelities.items()},
        commonest_share={name: one.commonest_share for name, one in measured.fidelities.items()},
        decisions={name: one.decisions for name, one in measured.fidelities.items()},
        latency_ms=measured.latency.latency_ms,
    )


def summarise(simulation: Simulation) -> result.RunResult:
    """Return the result of a simulation that has finished."""
    design, headset, distortion = simulation.design, simulation.headset, simulation.distortion
    state, link, recording = headset.state, headset.radio.link, design.recording
    decisions, signal = simulation.decisions, signal_figures(simulation, headset)
    if decisions:
        signal = signal.model_copy(update={"latency_ms": decisions.latency_ms})
    duration_ns = max(headset.sampled_ns, 1)
    duration_s = duration_ns / SECOND_NS
    sending_s = max(duration_s, headset.now_ns / SECOND_NS)  # the last frame goes after the end
    power, limits = power_figures(headset), design.scenario.require
    problems = find_problems(design, headset, power)
    decided_rows = decisions.decoder.covered_rows if decisions else 0
    samples = count_samples(simulation, decided_rows)
    gap_percent = percent_in_gaps(simulation, decided_rows)
    summary = result.RunResult(
        **dict(signal),
        problems=problems,
        duration_s=power.calendar_s,
        battery_life_h=power.battery_life_h,
        battery_life_days=power.battery_life_h / 24,
        active_h=power.active_h,
        mean_power_mw=power.mean_power_mw,
        mean_current_ma=power.mean_current_ma,
        peak_current_ma=power.peak_current_ma,
        energy_j=power.energy_j,
        rails=power.rails,
        usage=power.usage,
        samples=samples,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
        clipped_samples=design.sampler.clipped_before(headset.acquired_rows),
        bits_per_sample=state.payload_bits / max(state.framed_rows * len(recording.channels), 1),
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
        packets=_packet_use(simulation, duration_s),
        custom_codec=_custom_codec_use(simulation),
        link_aware=link_aware_use(design, headset),
        policy=_policy_use(headset) if design.policy else None,
        log=_log_use(headset) if headset.radio.is_log else None,
        battery=power.battery,
        cpu_load=headset.cpu_load,
        channels=list(recording.channels),
        recording=describe_source(design),
        checks=check_requirements(
            limits,
            problems=problems,
            battery_life_h=power.battery_life_h,
            mean_current_ma=power.mean_current_ma,
            peak_current_ma=power.peak_current_ma,
            prd_percent=distortion.prd_percent,
            samples=samples,
            gap_percent=gap_percent,
        ),
        bci=decisions and decisions.summary(),
        scenario=design.scenario,
    )
    checks = [*summary.checks, *check_signal(limits, signal, has_samples=not decisions)]
    unjudged = unjudged_limits(limits, checks)
    warnings = [*run_warnings(summary, simulation, power), *unjudged]
    return summary.model_copy(update={"checks": checks, "warnings": warnings, "unjudged": unjudged})


def _packet_use(simulation: Simulation, duration_s: float) -> result.PacketUse | None:
    """Return the figures of the user's own packets, if the design has them."""
    described, decoder, state = (
        simulation.design.described,
        simulation.decoder,
        simulation.headset.state,
    )
    if not described or not isinstance(decoder, SimulatedReceiver):
        return None
    packets = -(-int(state.framed_rows) // described.file.rows_per_packet)
    return result.PacketUse(
        format=described.name,
        bytes_per_packet=state.framed_bytes / max(packets, 1),
        field_bytes=described.layout.length if isinstance(described.layout, ByteLayout) else None,
        packets_per_s=packets / duration_s,
        loss_counted_by=decoder.numbering.evidence,
        misplaced_rows=decoder.count_misplaced_rows(),
    )


def _custom_codec_use(simulation: Simulation) -> result.CustomCodecUse | None:
    framer, decoder = simulation.headset.framer, simulation.decoder
    if not (isinstance(framer, CustomFramer) and isinstance(decoder, CustomFrameDecoder)):
        return None
    return result.CustomCodecUse(is_exact=framer.is_exact, refused_frames=decoder.refused_frames)


def _policy_use(headset: Headset) -> result.PolicyUse:
    radio, sampled_s = headset.radio, max(headset.sampled_ns, 1) / SECOND_NS
    switches = headset.ledger.switches
    return result.PolicyUse(
        loads_on_fraction={name: one.on_s(sampled_s) / sampled_s for name, one in switches.items()},
        interval_changes=int(radio.ble.changes),
        interval_ms=radio.ble.config.interval_ns / MS_NS if radio.is_ble else None,
    )


def _log_use(headset: Headset) -> result.LogUse:
    """Return how full the log of a board with no radio is, and when it was or would be full."""
    log, state = headset.radio.log, headset.state
    full_after_ns = float(log.full_at_ns) if log.is_full else None
    if not log.is_full and state.framed_bytes:
        framed_ns = state.framed_rows * state.cpu.row_ns
        full_after_ns = framed_ns * log.capacity_bytes / state.framed_bytes
    return result.LogUse(
        capacity_kib=log.capacity_bytes / 1024,
        used_kib=headset.radio.link.delivered_bytes / 1024,
        is_full=bool(log.is_full),
        full_after_h=full_after_ns and full_after_ns / SECOND_NS / HOUR_S,
    )
