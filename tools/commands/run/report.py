"""The text and tables of a run's report."""

from pathlib import Path

from eegtwin.firmware_model.acquisition.adc_range import MUCH_CLIPPING
from eegtwin.radio.ble.parameters import negotiate
from eegtwin.tools.commands.run.power_tables import (
    battery_table,
    energy_table,
    power_tree,
)
from eegtwin.tools.report.document import (
    Document,
    Table,
    counted,
    figure,
    share,
    span,
)
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import design_title
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.result import (
    LevelUse,
    LinkAwareUse,
    PacketUse,
    RunResult,
    SignalFigures,
    Uncertainty,
)
from eegtwin.traces.base.units import HOUR_S

_DAYS_FROM_H = 48
_INFLUENCES_SHOWN = 4
NOT_DIAGNOSES = "test workloads, not diagnoses"
_NEARLY_ALL = 0.9
_FIGURE_LABELS = {"nominal_v": "nominal_v, with the voltage curve"}


def describe_radio(scenario: Scenario) -> str:
    """Return a few words about the link that the radio gets, such as "BLE 2M every 30 ms"."""
    radio = scenario.radio
    if radio.kind == "none":
        return "no radio"
    if radio.kind != "ble":
        return f"the {radio.kind} radio"
    granted, _ = negotiate(radio)
    central = f" to {radio.central}" * (radio.central != "any")
    return f"BLE {granted.phy} every {granted.interval_ms:g} ms{central}"


def describe_coding(result: RunResult) -> str:
    """Return a few words on the form in which the EEG is sent, such as "raw codec"."""
    codec = result.scenario.codec
    if result.packets:
        return f"in the packets of {result.packets.format}"
    if result.custom_codec:
        return f"coded by {', '.join(Path(name).name for name in codec.source)}"
    return "sent as BCI decisions" if result.bci else f"{codec.kind} codec"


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
        life.append(("Life in days", figure(result.battery_life_days)))
    if result.usage:
        life.append(("Recording per charge", figure(result.active_h, "h")))
    errors = [
        ("Signal error", figure(result.error_uv, "µV")),
        ("Distortion (PRD)", figure(result.prd_percent, "%")),
    ]
    if result.clipped_fraction > MUCH_CLIPPING:  # the PRD does not see it, and would mislead
        errors[1] = "Samples clipped", share(result.clipped_fraction)
    route = f"over {describe_radio(scenario)}, on the {scenario.channel.kind} radio channel"
    if result.log:
        route = f"logged to the {Path(scenario.buffer.memory).name}"
    if uncertainty:
        low_h, high_h = uncertainty.battery_life_h.low, uncertainty.battery_life_h.high
        interval = f"{figure(low_h)} to {figure(high_h, 'h')}"
        life.insert(1, (f"Life in 90 % of {counted(uncertainty.runs, 'run')}", interval))
    return Document(
        title=f"Energy budget: {design_title(scenario)}",
        lead=(
            f"{counted(len(result.channels), 'channel')} of {result.recording.name} "
            f"at {scenario.sampler.rate_hz} Hz, {describe_coding(result)}, "
            f"{route}, for {span(result.recorded_s)}{' of recording' * bool(result.usage)}."
            + " The front end's supply is assumed."
            * any(r.assumed for r in result.rails.values())
        ),
        headlines=[
            *life,
            ("Mean current", figure(result.mean_current_ma, "mA")),
            ("Peak current", figure(result.peak_current_ma, "mA")),
            ("Mean power", figure(result.mean_power_mw, "mW")),
            ("Samples lost", figure(result.lost_percent, "%")),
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


def _describe_size(packets: PacketUse) -> str:
    mean = f"{figure(packets.bytes_per_packet, 'bytes')} on average"
    if not packets.field_bytes:
        return mean
    each = f"{packets.field_bytes:,} bytes each"
    return (
        f"{each}; {mean} with framing" if packets.bytes_per_packet > packets.field_bytes else each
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
    buffer = f"peak {figure(result.buffer.peak_kib)} of {result.scenario.buffer.size_kib:,g} KiB"
    buffer += ", not counting the frame that is being sent"
    if result.buffer.thinned_samples:
        buffer += f"; {result.buffer.thinned_samples:,} samples removed to make room"
    noise_uv = result.front_end_noise_uv
    rate = f"{result.bits_per_sample:.2f} bits per sample"
    rate += " (counting every byte of a packet)" * bool(result.packets)
    rate += f", {figure(link.offered_kbps, 'kbps')} with headers and any sensor data"
    rows = [
        ("Samples", ", ".join([delivered, *others])),
        ("Time in gaps", f"{figure(result.gap_percent, '%')}"),
        ("Data rate", rate),
        *([] if result.bci else [("Signal error, 1 to 40 Hz", describe_error(result))]),
        ("Front-end noise", f"{noise_uv:g} µV RMS" if noise_uv is not None else "not known"),
        ("Latency", delay),
    ]
    if packets := result.packets:
        size = _describe_size(packets)
        rows.insert(3, ("Packets", f"{figure(packets.packets_per_s)} per second, {size}"))
    if log := result.log:
        used = f"{figure(log.used_kib)} of {log.capacity_kib:,.10g} KiB"
        full_s = log.full_after_h and log.full_after_h * HOUR_S
        rows.append(("Log", f"{used}; full after {span(full_s)} of recording"))
    else:
        connected = (
            f"connected {share(link.connected_fraction)} of the time, "
            f"{counted(link.drops, 'disconnect')}"
        )
        rows += [("Link", connected), ("Buffer", buffer)]
    return Table("What reaches the receiver", (), rows)


def describe_error(result: SignalFigures) -> str:
    """Return the error in the EEG band in a few words."""
    if result.error_uv is None:
        return "none"
    text = f"{figure(result.error_uv, 'µV')} RMS"
    if result.band_error_percent is not None:
        text += f", {figure(result.band_error_percent, '%')} of the signal"
    if (judged := result.error_judged_fraction or 1) < _NEARLY_ALL:
        text += f", from spot checks of {share(judged)} of this long run"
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
    return [Table(title, ("Level", "Quality", "Share of the time"), rows, numeric=(2,))]


def _describe_level(level: LevelUse) -> str:
    if level.data_fraction is not None:
        return f"{share(level.data_fraction)} of the samples"
    forms = {
        "PRD {:.3g} %": level.target_prd_percent,
        "error {}": level.max_error_uv and figure(level.max_error_uv, "µV"),
        "{:.4g} µJ per segment": level.energy_bound_uj,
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
    header = "Application", "Fidelity", "Decisions", "Missing", "Changed", "Most common decision"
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
    accuracy = "Cross-validated accuracy"
    header = "Tolerance", "Channels on", "FLOPs per decision", "Decisions", accuracy
    return [Table("Decisions that arrived", header, rows, range(5))] if rows else []


def _influence_tables(uncertainty: Uncertainty | None) -> list[Table]:
    """Return the part figures whose tolerances affect the battery life most."""

    def table(title: str, *, assumed: bool) -> Table:
        rows = [
            (
                f"{one.part}: {_FIGURE_LABELS.get(one.figure, one.figure)}",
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
        table("Assumed part figures that affect the battery life most", assumed=True),
        table("Other part figures that affect the battery life most", assumed=False),
    ]
    return [table for table in tables if table.rows]


def _details_table(result: RunResult) -> Table:
    seconds, link = result.prd_seconds, result.link
    rows = [
        ("EEG channels", ", ".join(result.channels)),
        ("Clipped samples", f"{result.clipped_samples:,}"),
        (
            "Seconds used for the PRD, over all channels",
            f"{seconds.scored:,} (not used: {seconds.flat:,} flat, {seconds.unscored:,} not "
            "received or switched off)",
        ),
        ("Radio packets with data", f"{link.packets:,}, of which {link.failed_packets:,} failed"),
        ("CPU load", share(result.cpu_load)),
    ]
    return Table("Details", (), rows, brief=False)
