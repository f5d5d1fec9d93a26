"""The report of a run: its document and its plots."""

from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.acquisition.adc_range import MUCH_CLIPPING
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.rows import Origin
from eegtwin.tools.commands.run.power_tables import (
    battery_table,
    energy_table,
    load_label,
    power_tree,
)
from eegtwin.tools.report.document import (
    Document,
    Table,
    counted,
    figure,
    printable,
    share,
    span,
    time_unit,
)
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Plot
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.observers import Excerpt, Snapshot
from eegtwin.tools.simulation.result import (
    LevelUse,
    LinkAwareUse,
    RunResult,
    SignalFigures,
    Uncertainty,
)
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import HOUR_S

_DAYS_FROM_H = 48
_INFLUENCES_SHOWN = 4
NOT_DIAGNOSES = "workloads, not diagnoses"
_CHANNELS_SHOWN = 3
_NEARLY_ALL = 0.9


def describe_radio(scenario: Scenario) -> str:
    """Return a few words about the scenario's radio, such as "BLE 2M every 30 ms"."""
    radio = scenario.radio
    if radio.kind == "none":
        return "no radio"
    if radio.kind != "ble":
        return f"the {radio.kind} radio"
    if radio.central != "any":
        return f"BLE to {radio.central}"
    return f"BLE {radio.phy} every {radio.interval_ms:g} ms"


def describe_prd(result: RunResult) -> str:
    """Return the PRD, with the share that was clipped if that is large. The PRD does not see it."""
    clipped = f", but {share(result.clipped_fraction)} clipped"
    return figure(result.prd_percent, "%") + clipped * (result.clipped_fraction > MUCH_CLIPPING)


def run_document(result: RunResult) -> Document:
    """Return the headlines and tables of a run.

    PRD is the percentage root-mean-square difference: the signal's error, relative to the signal.
    """
    scenario, uncertainty = result.scenario, result.uncertainty
    life = [("Battery life", figure(result.battery_life_h, "h"))]
    if result.usage or result.battery_life_h >= _DAYS_FROM_H:
        life.append(("In days", figure(result.battery_life_days)))
    if result.usage:
        life.append(("Of recording", figure(result.active_h, "h")))
    errors = [("Error", figure(result.error_uv, "µV")), ("PRD", figure(result.prd_percent, "%"))]
    if result.clipped_fraction > MUCH_CLIPPING:  # the PRD does not see it, and would mislead
        errors[1] = "Clipped", share(result.clipped_fraction)
    route = f"over {describe_radio(scenario)}, on the {scenario.channel.kind} channel"
    if result.log:
        route = f"logged to the {Path(scenario.buffer.memory).name}"
    coding = "as decisions" if result.bci else scenario.codec.kind
    if result.custom_codec:
        coding = f"coded by {', '.join(Path(name).name for name in scenario.codec.source)}"
    if result.packets:
        coding = f"in the packets of {result.packets.format}"
    if uncertainty:
        low_h, high_h = uncertainty.battery_life_h.low, uncertainty.battery_life_h.high
        interval = f"{figure(low_h)} to {figure(high_h, 'h')}"
        life.append((f"In 90 % of {counted(uncertainty.runs, 'run')}", interval))
    return Document(
        title=f"Energy budget: {result.recording.name}",
        lead=(
            f"{counted(len(result.channels), 'channel')} at {scenario.sampler.rate_hz} Hz, "
            f"{coding}, "
            f"{route}, for {span(result.recorded_s)}{' of recording' * bool(result.usage)}."
            + " The front end's supply is assumed."
            * any(r.assumed for r in result.rails.values())
        ),
        headlines=[
            *life,
            ("Mean current", figure(result.mean_current_ma, "mA")),
            ("Peak current", figure(result.peak_current_ma, "mA")),
            ("Mean power", figure(result.mean_power_mw, "mW")),
            ("Lost", figure(result.lost_percent, "%")),
            *(
                [("Expected accuracy", share(result.bci.expected_accuracy))]
                if result.bci
                else errors
            ),
        ],
        tables=[
            energy_table(result),
            power_tree(result),
            battery_table(result),
            _arrival_table(result),
            *level_tables(result.link_aware),
            *_policy_tables(result),
            *fidelity_tables(result),
            *_bci_tables(result),
            *_influence_tables(uncertainty),
            _details_table(result),
        ],
        problems=result.problems,
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(scenario),
    )


def _arrival_table(result: RunResult) -> Table:
    samples, latency, link = result.samples.model_dump(), result.latency_ms, result.link
    others = [
        f"{samples[state]:,} {state}" for state in ("skipped", "lost", "pending") if samples[state]
    ]
    delivered = f"{samples['delivered']:,} of {samples['acquired']:,} delivered"
    delay = "none"
    if latency.mean is not None and latency.max is not None:
        delay = f"{span(latency.mean / 1e3)} on average, {span(latency.max / 1e3)} at most"
    buffer = f"{figure(result.buffer.peak_kib)} of {result.scenario.buffer.size_kib:,g} KiB at most"
    if result.buffer.thinned_samples:
        buffer += f"; {result.buffer.thinned_samples:,} samples thinned out of it"
    noise_uv = result.front_end_noise_uv
    rate = f"{result.bits_per_sample:.2f} bits a sample, {figure(link.offered_kbps, 'kbps')}"
    rows = [
        ("Samples", ", ".join([delivered, *others])),
        ("Gaps", f"{figure(result.gap_percent, '%')} of the time"),
        ("Data", rate),
        *([] if result.bci else [("Error in 1 to 40 Hz", describe_error(result))]),
        ("Front end's noise", f"{noise_uv:g} µV RMS" if noise_uv is not None else "not known"),
        ("Latency", delay),
    ]
    if packets := result.packets:
        size = figure(packets.bytes_per_packet, "bytes")
        rows.insert(3, ("Packets", f"{figure(packets.packets_per_s)} a second, of {size}"))
    if log := result.log:
        used = f"{figure(log.used_kib)} of {log.capacity_kib:,.10g} KiB"
        full_s = log.full_after_h and log.full_after_h * HOUR_S
        rows.append(("Log", f"{used}; full after {span(full_s)} of recording"))
    else:
        connected = f"{share(link.connected_fraction)} connected, {counted(link.drops, 'drop')}"
        rows += [("Link", connected), ("Buffer", buffer)]
    return Table("What arrives", (), rows)


def describe_error(result: SignalFigures) -> str:
    """Return the error in the EEG band in a few words."""
    if result.error_uv is None:
        return "none"
    text = f"{figure(result.error_uv, 'µV')} RMS"
    if result.band_error_percent is not None:
        text += f", {figure(result.band_error_percent, '%')} of the signal"
    if (judged := result.error_judged_fraction or 1) < _NEARLY_ALL:
        text += f", judged on {share(judged)} of the time"
    return text


def level_tables(use: LinkAwareUse | None, title: str = "Link-aware firmware") -> list[Table]:
    """Return the table of the time that arrived at each level, up to the highest that any did."""
    if not use:
        return []
    highest = max((n for n, level in enumerate(use.levels) if level.time_fraction), default=0)
    rows = [
        (f"{number} of {len(use.levels) - 1}", _describe_level(level), share(level.time_fraction))
        for number, level in enumerate(use.levels[: highest + 1])
    ]
    return [Table(title, ("Level", "Quality", "Time that arrived at it"), rows, numeric=(2,))]


def _describe_level(level: LevelUse) -> str:
    if level.data_fraction is not None:
        return f"{share(level.data_fraction)} of the samples"
    forms = {
        "PRD {:.3g} %": level.target_prd_percent,
        "error {}": level.max_error_uv and figure(level.max_error_uv, "µV"),
        "{:.4g} µJ a segment": level.energy_bound_uj,
        "M = {}": level.measurements,
        "b = {}": level.bits,
    }
    return ", ".join(form.format(value) for form, value in forms.items() if value)


def _policy_tables(result: RunResult) -> list[Table]:
    if not (policy := result.policy):
        return []
    rows = [("Policy", Path(result.scenario.firmware.policy or "").name)]
    rows += [(name, f"on {share(on)} of the time") for name, on in policy.loads_on_fraction.items()]
    if policy.interval_ms:
        changes = counted(policy.interval_changes, "change")
        rows.append(("BLE interval", f"{policy.interval_ms:g} ms at the end, after {changes}"))
    return [Table("Firmware", (), rows)]


def fidelity_tables(result: SignalFigures) -> list[Table]:
    """Return the table of the applications' decisions, if there are any applications."""
    rows = [
        (
            name,
            share(result.fidelity[name]),
            *(f"{count:,}" for count in (decisions.due, decisions.missing, decisions.changed)),
            share(result.commonest_share[name]),
        )
        for name, decisions in result.decisions.items()
    ]
    header = "Application", "Fidelity", "Decisions", "Missing", "Changed", "Commonest decision"
    return [Table(f"Fidelity ({NOT_DIAGNOSES})", header, rows, range(1, 6))] if rows else []


def _bci_tables(result: RunResult) -> list[Table]:
    rows = [
        (
            f"{step.threshold_percent:g} %",
            *(f"{count:,}" for count in (step.channels_on, step.flops, step.decisions)),
            share(step.balanced_accuracy),
        )
        for step in (result.bci.steps if result.bci else ())
    ]
    accuracy = "Accuracy in training's folds"
    header = "Tolerance", "Channels on", "FLOPs, all in", "Decisions", accuracy
    return [Table("Decisions that arrived", header, rows, range(5))] if rows else []


def _influence_tables(uncertainty: Uncertainty | None) -> list[Table]:
    """Return the part figures whose tolerances affect the battery life most."""

    def table(title: str, *, assumed: bool) -> Table:
        rows = [
            (
                f"{one.part}: {one.figure}",
                one.grade,
                f"±{one.tolerance_percent:g} %",
                f"±{figure(abs(one.life_change_percent), '%', digits=2)}",
            )
            for one in (uncertainty.influences if uncertainty else ())
            if (one.grade == "assumed") == assumed
        ]
        header = "Figure", "Grade", "Tolerance", "Battery life"
        return Table(title, header, rows[:_INFLUENCES_SHOWN], numeric=(2, 3))

    tables = [
        table("The assumed figures that matter most", assumed=True),
        table("The other figures that matter most", assumed=False),
    ]
    return [table for table in tables if table.rows]


def _details_table(result: RunResult) -> Table:
    seconds, link = result.prd_seconds, result.link
    rows = [
        ("Channels", ", ".join(result.channels)),
        ("Clipped samples", f"{result.clipped_samples:,}"),
        (
            "Seconds of a channel in the PRD",
            f"{seconds.scored:,}; left out are {seconds.flat:,} flat and "
            f"{seconds.unscored:,} not received or off",
        ),
        ("Packets with data", f"{link.packets:,}, of which {link.failed_packets:,} failed"),
        ("CPU load of the data path", share(result.cpu_load)),
    ]
    return Table("Details", (), rows, brief=False)


def run_plots(
    result: RunResult, snapshots: list[Snapshot], excerpt: Excerpt, sampler: Sampler
) -> list[Plot]:
    """Return the plots of a run.

    `snapshots` is the headset's state over time. `excerpt` holds a few seconds of the received
    signal, which are drawn over what `sampler` gave for the same time.
    """
    where = "around the first gap" if excerpt.has_gap else "from the start"
    plots = [
        Plot(
            "Energy by part",
            "The mean power that each load takes from its rail. Regulator is all converters' loss.",
            partial(_draw_energy, result=result),
            height_in=0.7 + len(result.energy_j.parts) / 4,
        ),
        Plot(
            "Battery, buffer and link over time",
            "Lost samples show when the headset gives them up, which a buffer puts off.",
            partial(draw_timeline, result=result, snapshots=snapshots),
            height_in=5.6,
        ),
    ]
    if not result.bci:
        caption = f"The sampler's full-rate signal and what the receiver rebuilt, {where}."
        draw = partial(draw_signals, excerpt=excerpt, sampler=sampler)
        plots.append(Plot("Sent and received", caption, draw, height_in=4.2))
    if result.uncertainty:
        caption = (
            "Each run has its own seed, and draws each part figure evenly within its tolerance. "
            "The interval does not cover a load that the scenario leaves out."
        )
        nominal_h = result.battery_life_h
        draw = partial(_draw_battery_lives, uncertainty=result.uncertainty, nominal_h=nominal_h)
        plots.insert(0, Plot("Battery life over seeds and tolerances", caption, draw, 2.4))
    return plots


def _draw_battery_lives(canvas: Canvas, uncertainty: Uncertainty, nominal_h: float) -> None:
    axes, interval = canvas.subplots(), uncertainty.battery_life_h
    axes.axvspan(interval.low, interval.high, color=BLUE, alpha=0.12, label="90 % of runs")
    axes.hist(uncertainty.lives_h, bins=min(max(uncertainty.runs // 4, 5), 40), rwidth=0.92)
    axes.axvline(nominal_h, color=ORANGE, linewidth=2, label="nominal")
    axes.set(xlabel="Battery life, h", ylabel="Runs")
    canvas.legend(ncols=2, loc="outside upper right")


def _draw_energy(canvas: Canvas, result: RunResult) -> None:
    parts, powers_mw = zip(*sorted(result.parts_mw.items(), key=lambda part: part[1]), strict=True)
    axes = canvas.subplots()
    bars = axes.barh([load_label(part) for part in parts], powers_mw)
    axes.bar_label(bars, [figure(power_mw, "mW") for power_mw in powers_mw], padding=4)
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("mW")


def draw_timeline(canvas: Canvas, result: RunResult, snapshots: list[Snapshot]) -> None:
    """Plot the battery, the buffer, the link and the loss over time."""

    def series(name: str) -> Floats:
        return np.array([getattr(snapshot, name) for snapshot in snapshots], float)

    unit_s, unit = time_unit(result.recorded_s)
    times, steps_s = series("time_s") / unit_s, np.maximum(np.diff(series("time_s")), 1e-9)
    battery, buffer, link, lost = canvas.subplots(4, sharex=True)

    battery.plot(times, 100 * series("battery_fraction"), color=GREEN)
    battery.set_ylabel("Battery, %")

    size_kib = result.scenario.buffer.size_kib
    buffer.stairs(series("buffer_bytes")[1:] / 1024, times, fill=True, color=ORANGE)
    buffer.set_ylabel("Buffer, KiB")
    buffer.set_ylim(0, 1.1 * max(result.buffer.peak_kib, 1))
    if size_kib < buffer.get_ylim()[1]:
        buffer.axhline(size_kib, color=GREY, linestyle="--", linewidth=1)

    connected = np.diff(series("connected_s")) / steps_s
    failed = np.diff(series("failures")) / np.maximum(np.diff(series("packets")), 1)
    link.stairs(100 * connected, times, fill=True, color=BLUE, alpha=0.25, label="connected")
    link.stairs(100 * failed, times, fill=True, color=RED, label="packets that failed")
    link.set(ylabel="Link, %", ylim=(0, 135), yticks=(0, 50, 100))
    link.legend(ncols=2, loc="upper right", borderpad=0, borderaxespad=0)

    # Samples that a full buffer thinned out count as lost only if the run ends before the rest
    # arrives, so the last point comes from the result.
    lost_so_far = np.append(series("lost_samples")[:-1], result.samples.lost)
    lost.plot(times, 100 * lost_so_far / max(result.samples.acquired, 1), color=RED)
    lost.set(
        ylabel="Lost so far, %",
        xlabel=f"Time{' of recording' * bool(result.usage)}, {unit}",
        xmargin=0,
    )
    lost.set_ylim(0, 1.1 * result.lost_percent or 1)
    canvas.align_ylabels()


def draw_signals(canvas: Canvas, excerpt: Excerpt, sampler: Sampler) -> None:
    """Plot the received rows of `excerpt` over everything that was sampled in that time."""
    rows, start, stop = excerpt.rows, excerpt.start, max(excerpt.stop, excerpt.start + 1)
    sampled = sampler.read(start, stop)
    received = np.full(sampled.shape, np.nan)
    received[:, rows.index - start] = np.where(rows.origins == Origin.OFF, np.nan, rows.codes)
    rate_hz = sampler.clock.rate_hz
    times_s = np.arange(start, stop) / rate_hz
    missing = np.setdiff1d(np.arange(start, stop), rows.index)
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if missing.size else []
    gaps_s = [((gap[0] - 0.5) / rate_hz, gap.size / rate_hz) for gap in gaps]
    # Show the EEG channels with the largest error. Those that are switched off rank last.
    errors = np.nansum((received - sampled) ** 2, axis=1) - np.isnan(received).all(axis=1)
    shown = np.sort(np.argsort(-errors, kind="stable")[:_CHANNELS_SHOWN])

    panels = canvas.subplots(shown.size, sharex=True, squeeze=False)[:, 0]
    for axes, channel in zip(panels, shown, strict=True):
        sampled_uv, received_uv = sampler.microvolts(
            np.array([sampled[channel], received[channel]]), [channel] * 2
        )
        axes.plot(times_s, sampled_uv, color="#c3c9d0", linewidth=2.6, label="sent")
        axes.plot(times_s, received_uv, color=BLUE, linewidth=0.9, label="received")
        axes.broken_barh(
            gaps_s,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=RED,
            alpha=0.15,
            linewidth=0,
            label="did not arrive" if gaps_s else None,
        )
        axes.set(ylabel=f"{printable(sampler.channels[channel][:16])}, µV", xmargin=0)
    panels[-1].set_xlabel("Time, s")
    canvas.legend(*panels[0].get_legend_handles_labels(), ncols=3, loc="outside upper right")
    canvas.align_ylabels()
