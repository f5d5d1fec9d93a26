"""The document of a run."""

from eegtwin.tools.report.document import Document, Table, counted, figure, share, span
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.result import RunResult, Uncertainty
from eegtwin.traces.base.units import HOUR_S

_INFLUENCES_SHOWN = 4
NOT_DIAGNOSES = "workloads, not diagnoses"


def load_label(name: str) -> str:
    """Return what tables and plots call a load of the ledger: `front_end` is "Front end"."""
    return "CPU" if name == "cpu" else name.replace("_", " ").capitalize()


def describe_radio(scenario: Scenario) -> str:
    radio = scenario.radio
    if radio.kind != "ble":
        return f"the {radio.kind} radio"
    if radio.central != "any":
        return f"BLE to {radio.central}"
    return f"BLE {radio.phy} every {radio.interval_ms:g} ms"


def run_document(result: RunResult) -> Document:
    scenario, spread = result.scenario, result.uncertainty
    life = [("Battery life", figure(result.battery_life_h, "h"))]
    if spread:
        low_h, high_h = spread.battery_life_h.low, spread.battery_life_h.high
        life.append(
            (
                f"In 90 % of {counted(spread.runs, 'run')}",
                f"{figure(low_h)} to {figure(high_h, 'h')}",
            )
        )
    return Document(
        title=f"Energy budget: {result.recording.name}",
        lead=(
            f"{counted(len(result.channels), 'channel')} at {scenario.sampler.rate_hz} Hz, "
            f"{'as decisions' if result.bci else scenario.codec.kind}, "
            f"over {describe_radio(scenario)}, "
            f"on the {scenario.channel.kind} channel, for {span(result.duration_s)}."
        ),
        headlines=[
            *life,
            ("Mean power", figure(result.mean_power_mw, "mW")),
            ("Lost", figure(result.lost_percent, "%")),
            ("Expected accuracy", share(result.bci.expected_accuracy))
            if result.bci
            else ("PRD", figure(result.prd_percent, "%")),
        ],
        tables=[
            _energy(result),
            _arrival(result),
            *_fidelity(result),
            *_steps(result),
            *_influences(spread),
            _details(result),
        ],
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(scenario),
    )


def _energy(result: RunResult) -> Table:
    total_j = result.energy_j.total
    rows = [
        (load_label(part), f"{result.parts_mw[part]:.3f}", f"{100 * joules / total_j:.1f} %")
        for part, joules in result.energy_j.parts.items()
        if total_j
    ]
    return Table("Where the energy goes", ("Part", "mW", "Share"), rows, numeric=(1, 2))


def _arrival(result: RunResult) -> Table:
    samples, latency = result.samples.model_dump(), result.latency_ms
    others = [
        f"{samples[fate]:,} {fate}" for fate in ("skipped", "lost", "pending") if samples[fate]
    ]
    delivered = f"{samples['delivered']:,} of {samples['acquired']:,} delivered"
    delay = "none"
    if latency.mean is not None and latency.max is not None:
        delay = f"{span(latency.mean / 1e3)} on average, {span(latency.max / 1e3)} at most"
    link = (
        f"{share(result.link.connected_fraction)} connected, {counted(result.link.drops, 'drop')}"
    )
    buffer = f"{figure(result.buffer.peak_kib)} of {result.scenario.buffer.size_kib:,g} KiB at most"
    if result.buffer.thinned_samples:
        buffer += f"; {result.buffer.thinned_samples:,} samples thinned out of it"
    rate = f"{result.bits_per_sample:.2f} bits a sample, {figure(result.link.offered_kbps, 'kbps')}"
    rows = [
        ("Samples", ", ".join([delivered, *others])),
        ("Gaps", f"{figure(result.gap_percent, '%')} of the time"),
        ("Data", rate),
        ("Latency", delay),
        ("Link", link),
        ("Buffer", buffer),
    ]
    return Table("What arrives", (), rows)


def _fidelity(result: RunResult) -> list[Table]:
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


def _steps(result: RunResult) -> list[Table]:
    rows = [
        (
            f"{step.threshold_percent:g} %",
            *(f"{count:,}" for count in (step.channels_on, step.flops, step.decisions)),
            share(step.balanced_accuracy),
        )
        for step in (result.bci.steps if result.bci else ())
    ]
    header = (
        "Tolerance",
        "Channels on",
        "FLOPs, all in",
        "Decisions",
        "Accuracy in training's folds",
    )
    return [Table("Decisions that arrived", header, rows, range(5))] if rows else []


def _influences(spread: Uncertainty | None) -> list[Table]:
    def table(title: str, *, assumed: bool) -> Table:
        rows = [
            (
                f"{one.part}: {one.figure}",
                one.grade,
                f"±{one.tolerance_percent:g} %",
                f"±{figure(abs(one.life_change_percent), '%', digits=2)}",
            )
            for one in (spread.influences if spread else ())
            if (one.grade == "assumed") == assumed
        ]
        header = "Figure", "Grade", "Tolerance", "Battery life"
        return Table(title, header, rows[:_INFLUENCES_SHOWN], numeric=(2, 3))

    tables = [
        table("The assumed figures that matter most", assumed=True),
        table("The other figures that matter most", assumed=False),
    ]
    return [table for table in tables if table.rows]


def _details(result: RunResult) -> Table:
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
        ("Battery", figure(result.battery.capacity_j / HOUR_S * 1e3, "mWh")),
    ]
    return Table("Details", (), rows, brief=False)
