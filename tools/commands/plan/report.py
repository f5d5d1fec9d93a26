"""The text and tables of `eegtwin plan`."""

from collections.abc import Sequence

from eegtwin.tools.commands.plan.planners import data_fraction
from eegtwin.tools.commands.plan.result import BufferPlan, EnergyPlan, PlanResult
from eegtwin.tools.commands.run.report import NOT_DIAGNOSES
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.scenario.title import design_title
from eegtwin.tools.scenario.write import scenario_toml


def plan_document(plan: EnergyPlan | BufferPlan) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    headlines = [
        ("Codec", plan.codec or plan.scenario.codec.kind),
        ("Bits per sample", figure(plan.bits_per_sample)),
        ("Samples sent", share(data_fraction(plan.rates))),
        ("Battery life", figure(plan.battery_life_h, "h")),
    ]
    lives = [
        ("This plan", figure(plan.battery_life_h, "h")),
        (
            "Only the channels that are read, at full rate",
            figure(plan.read_channels_battery_life_h, "h"),
        ),
        ("All channels at full rate", figure(plan.full_rate_battery_life_h, "h")),
    ]
    if isinstance(plan, EnergyPlan):
        title, asked, asked_label = "Energy plan", plan.required_fidelity, "Required"
        paper, samples = plan.random_dropping, 1.0 if plan.qualities else plan.fold_data_fraction
        rows = [
            (label, share(data), figure(bits), *(share(fidelity[name]) for name in asked))
            for label, data, bits, fidelity in (
                ("This plan", samples, plan.fold_bits_per_sample, plan.fidelity),
                ("Dropping at random", paper.data_fraction, paper.bits_per_sample, paper.fidelity),
            )
        ]
        header = ["Mean of the folds", "Samples sent", "Bits per sample", *asked]
        comparison = Table("Compared with the paper's method", header, rows, range(1, len(header)))
    else:
        whole = "the bits that lossless needs" if plan.qualities else "the data"
        title = f"Buffer plan for {share(plan.capacity)} of {whole}"
        asked, asked_label = plan.weights, "Weight"
        headlines.append(("Weighted fidelity", share(plan.weighted_fidelity)))
        planned = plan.weighted_fidelity, plan.training_weighted_fidelity
        even = plan.even_split_fidelity, plan.training_even_split_fidelity
        rows = [("This plan", *map(share, planned)), ("The even split", *map(share, even))]
        comparison = Table("Weighted fidelity", ("", "Unseen", "Training"), rows, (1, 2))
    applications = [
        (
            name,
            plan.methods[name],
            share(data_fraction({one: plan.rates[one] for one in plan.channels[name]})),
            *map(share, (asked[name], fidelity, plan.worst_person_fidelity.get(name))),
        )
        for name, fidelity in plan.fidelity.items()
    ]
    no_data = [
        (name, share(pooled), share(plan.within_person_commonest_share.get(name)))
        for name, pooled in plan.commonest_share.items()
    ]
    return Document(
        title=f"{title}: {design_title(plan.scenario)}",
        lead=(
            f"Planned on {counted(plan.recordings, 'recording')}. Each fidelity is "
            "cross-validated: measured on recordings that were not used for planning. People "
            "differ widely, so other people can score much lower. The method is from Ren and "
            f"others' paper. The applications are {NOT_DIAGNOSES}."
        ),
        headlines=headlines,
        tables=[
            Table(
                "Applications",
                ("Name", "Method", "Samples sent", asked_label, "Fidelity", "Worst person"),
                applications,
                numeric=range(2, 6),
            ),
            Table(
                "Baseline: fidelity with no data, by always giving the most common decision",
                ("Name", "Most common over all people", "Most common for each person"),
                no_data,
                numeric=(1, 2),
            ),
            _channels_table(plan),
            _bits_table(plan),
            *([_codecs_table(plan)] if len(plan.codecs) > 1 else []),
            comparison,
            Table("Battery life, on the first recording", (), lives, numeric=(1,)),
        ],
        warnings=plan.warnings,
        scenario_toml=scenario_toml(plan.scenario),
    )


def band_text(band_hz: Sequence[float] | None) -> str:
    """Return a codec's band in words."""
    return f"{band_hz[0]:g} to {band_hz[1]:g} Hz" if band_hz else "all frequencies"


def _channels_table(plan: PlanResult) -> Table:
    readers = [(channel, name) for name, channels in plan.channels.items() for channel in channels]
    if not plan.qualities:
        rates = [
            (channel, name, figure(plan.rates[channel]), share(plan.sensitivity[name][channel]))
            for channel, name in readers
        ]
        return Table("Rates", ("Channel", "Read by", "Rate", "Sensitivity"), rates, (2, 3))
    rows = []
    for channel, name in readers:
        one = plan.qualities[channel]
        limits = (
            figure(limit, unit) if limit else "no limit"
            for limit, unit in ((one.target_prd_percent, "%"), (one.max_error_uv, "µV"))
        )
        rows.append((channel, name, band_text(one.band_hz), *limits))
    header = "Channel", "Read by", "Band", "Highest PRD", "Highest RMS error"
    return Table("Qualities", header, rows, (3, 4))


def _bits_table(plan: PlanResult) -> Table:
    raw_bits = plan.scenario.sampler.bits
    rows = [
        (label, figure(bits), share(bits and bits / raw_bits))
        for label, bits in (
            ("This plan", plan.bits_per_sample),
            ("Including frame headers", plan.frame_bits_per_sample),
            ("Each fold's plan, on its test recordings", plan.fold_bits_per_sample),
        )
    ]
    return Table(
        "Bits sent, for the channels that are read",
        ("", "Per sample", "Share of the raw bits"),
        rows,
        (1, 2),
    )


def _codecs_table(plan: PlanResult) -> Table:
    rows = [
        (
            codec,
            figure(one.bits_per_sample),
            *(share(one.fidelity[name]) for name in plan.fidelity),
            figure(one.battery_life_h, "h"),
        )
        for codec, one in plan.codecs.items()
    ]
    header = ["Codec", "Bits per sample", *plan.fidelity, "Battery life"]
    return Table("The plan with each codec", header, rows, range(1, len(header)))
