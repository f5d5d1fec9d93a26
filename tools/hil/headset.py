"""Check the stream of a device that takes no stimulus against the scenario's limits."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.devices.recording import capture
from eegtwin.tools.commands.record.command import RecordStatus, record
from eegtwin.tools.commands.record.mains import MAINS_HZ, alias_hz, shows_hum
from eegtwin.tools.commands.record.signal_meter import ChannelFigures
from eegtwin.tools.hil.headset_clock import ClockFit
from eegtwin.tools.hil.headset_measurement import HeadsetMeasurement, measure_capture, probe_link
from eegtwin.tools.hil.report import headset_plots, headset_tables
from eegtwin.tools.hil.result import Findings, HeadsetFigures
from eegtwin.tools.report.document import figure, span
from eegtwin.tools.results import Check
from eegtwin.tools.scenario.schema import RequireSettings, Scenario
from eegtwin.tools.simulation.requirements import check_limit

DEFAULT_DURATION_S = 30.0
# With no limit set, only what is plainly broken fails.
_RATE_ERROR_PERCENT = 2
_LOST_PERCENT = 50
_FLAT_PERCENT = 20
_RAILED_PERCENT = 10
_SILENT_END_S = 3
_EEG_TOP_HZ = 30


class _Unjudged(str):
    """A warning that says why a check could not be made."""


def check_headset(
    device: str,
    scenario: Scenario,
    folder: Path,
    *,
    adapter: str | None = None,
    format: str | None = None,
    on_status: Callable[[RecordStatus], None] | None = None,
) -> Findings[HeadsetFigures]:
    """Record into `folder` for the scenario's `duration_s`, and judge what came.

    Limits that a stream cannot show, such as the battery's life, are left to the caller.
    """
    scenario_link = probe_link(scenario)  # first, so that a bad trace is refused at once
    duration_s = scenario.duration_s or DEFAULT_DURATION_S
    recorded = record(
        device, folder, duration_s=duration_s, adapter=adapter, format=format, on_status=on_status
    )
    described = load_format(format) if format else None
    measured = measure_capture(folder / capture.FILE_NAME, scenario, scenario_link, described)
    outcome = judge_headset(measured, scenario)
    outcome.warnings.extend(recorded.warnings)
    if scenario.recording.path:
        outcome.warnings.append(
            "eegtwin cannot feed EEG into a headset, so the scenario's recording was not played."
        )
    return outcome


def judge_headset(measured: HeadsetMeasurement, scenario: Scenario) -> Findings[HeadsetFigures]:
    """Check a measured headset's layout, clock, loss and signal against the scenario."""
    figures, limits = measured.figures, scenario.require
    # An input with no electrode saturates, so a scenario may name the inputs that have one.
    names = scenario.sampler.channels_among(tuple(figures.signal))
    signal = {name: figures.signal[name] for name in names if name in figures.signal}
    findings = [
        *_judge_layout(figures, scenario),
        *_judge_clock(measured.clock, limits),
        *check_limit(
            limits, "max_lost_percent", "loss", figures.lost_percent, "%", default=_LOST_PERCENT
        ),
        *check_limit(limits, "max_gap_percent", "time in gaps", figures.gap_percent, "%"),
        *_judge_end(figures, limits),
        *_judge_signal(signal or figures.signal, limits),
        *_judge_hum(signal or figures.signal, limits, figures.sample_rate_hz),
    ]
    return Findings(
        figures=figures,
        checks=[one for one in findings if isinstance(one, Check)],
        warnings=[one for one in findings if isinstance(one, str)],
        unjudged=[one for one in findings if isinstance(one, _Unjudged)],
        tables=headset_tables(figures, scenario.channel.kind),
        plots=headset_plots(measured, limits),
    )


def _judge_layout(figures: HeadsetFigures, scenario: Scenario) -> Iterator[Check]:
    sampler = scenario.sampler
    if "rate_hz" in sampler.model_fields_set:
        yield Check(
            name="sampler.rate_hz",
            passed=sampler.rate_hz == figures.sample_rate_hz,
            message=f"the device is set to {figures.sample_rate_hz} Hz, "
            f"and the scenario says {sampler.rate_hz} Hz",
        )
    if sampler.channels:
        if isinstance(sampler.channels, int):
            has_all, wanted = sampler.channels <= len(figures.signal), f"needs {sampler.channels}"
        else:
            has_all = set(sampler.channels) <= set(figures.signal)
            wanted = f"names {', '.join(sampler.channels)}"
        yield Check(
            name="sampler.channels",
            passed=has_all,
            message=f"the device has {', '.join(figures.signal)}, and the scenario {wanted}",
        )


def _judge_end(figures: HeadsetFigures, limits: RequireSettings) -> Iterator[Check]:
    """Fail a stream that ends in silence, unless a limit on gaps says that outages are expected."""
    if limits.max_gap_percent is None and figures.silent_end_s > _SILENT_END_S:
        message = (
            f"the device stopped sending {span(figures.silent_end_s)} before the end of the test"
        )
        yield Check(name="stream", passed=False, message=message)


def _judge_clock(clock: ClockFit | None, limits: RequireSettings) -> Iterator[Check | str]:
    """Check the rate and drift. A limit within the measurement's uncertainty is not judged."""
    if clock is None:
        yield _Unjudged(
            "The sample rate and clock drift were not checked, because that needs 5 s of samples "
            "without a disconnection."
        )
        return
    if (rate_percent := limits.max_rate_error_percent) is None:
        rate_percent = _RATE_ERROR_PERCENT
    for key, limit, unit, unit_ppm in (
        ("max_rate_error_percent", rate_percent, "%", 1e4),
        ("max_drift_ppm", limits.max_drift_ppm, "ppm", 1),
    ):
        if limit is None:
            continue
        error, margin = abs(clock.drift_ppm) / unit_ppm, clock.uncertainty_ppm / unit_ppm
        is_beyond, is_within = error - margin > limit, error + margin <= limit
        found = (
            f"the clock is {figure(error)} ± {figure(margin, unit, 2)} "
            f"{'fast' if clock.drift_ppm > 0 else 'slow'} over {span(clock.span_s)}"
        )
        if is_beyond or is_within:
            side = "beyond" if is_beyond else "within"
            message = f"{found}, {side} the limit of {limit:g} {unit}"
            yield Check(name=f"require.{key}", passed=is_within, message=message)
        else:
            yield _Unjudged(
                f"require.{key} was not checked: {found}, which may be above or below the limit "
                f"of {limit:g} {unit}. Double duration_s to halve the uncertainty."
            )


def _judge_signal(signal: Mapping[str, ChannelFigures], limits: RequireSettings) -> list[Check]:
    flat = {name: one.flat_percent for name, one in signal.items()}
    railed = {name: one.railed_percent for name, one in signal.items()}
    noise = {name: one.noise_uv for name, one in signal.items()}
    return [
        *_check_worst(
            limits, "max_flat_percent", "time with a flat signal", flat, "%", _FLAT_PERCENT
        ),
        *_check_worst(
            limits, "max_railed_percent", "time at full scale", railed, "%", _RAILED_PERCENT
        ),
        *_check_worst(limits, "max_noise_uv", "noise", noise, "µV"),
    ]


def _judge_hum(
    signal: Mapping[str, ChannelFigures], limits: RequireSettings, rate_hz: int
) -> Iterator[Check | str]:
    hum: dict[str, float | None] = {}
    for hz in MAINS_HZ:
        folded = (
            f"At a sample rate of {rate_hz} Hz, mains hum of {hz} Hz is aliased to "
            f"{alias_hz(hz, rate_hz)} Hz"
        )
        if not shows_hum(hz, rate_hz):
            yield _Unjudged(f"{folded}, where it cannot be measured. It was not checked.")
            continue
        if alias_hz(hz, rate_hz) < _EEG_TOP_HZ:
            yield f"{folded}, where the EEG itself can be mistaken for hum."
        for name, one in signal.items():
            hum[f"{name} at {hz} Hz"] = one.hum_50_uv if hz == 50 else one.hum_60_uv
    if hum:
        yield from _check_worst(limits, "max_hum_uv", "hum", hum, "µV")


def _check_worst(
    limits: RequireSettings,
    key: str,
    what: str,
    values: Mapping[str, float | None],
    unit: str,
    default: float | None = None,
) -> list[Check]:
    """Return the worst channel's check, which names any others that fail."""
    ranked = sorted(values.items(), key=lambda pair: (pair[1] is not None, -(pair[1] or 0)))
    checks = [
        (name, check)
        for name, value in ranked
        for check in check_limit(limits, key, f"{what} on {name}", value, unit, default=default)
    ]
    others = ", ".join(name for name, check in checks[1:] if not check.passed)
    tail = f"; these also fail: {others}" if others else ""
    return [check.model_copy(update={"message": check.message + tail}) for _, check in checks[:1]]
