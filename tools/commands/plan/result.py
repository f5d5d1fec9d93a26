"""The result of a plan, and its document."""

from eegtwin.tools.commands.plan.sensitivity import Rates, data_fraction
from eegtwin.tools.commands.run.report import NOT_DIAGNOSES
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml


class Baseline(Figures):
    data_fraction: float
    fidelity: dict[str, float]


class PlanResult(Result):
    """`rates` are planned on all recordings. Fidelities are from those that each fold left out."""

    recordings: int
    rates: Rates
    data_fraction: float
    fold_data_fraction: float
    methods: dict[str, str]
    channels: dict[str, list[str]]
    sensitivity: dict[str, Rates]
    fidelity: dict[str, float]
    worst_person_fidelity: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)
    commonest_share: dict[str, float]  # pooled over people
    within_person_commonest_share: dict[str, float] = {}  # noqa: RUF012
    battery_life_h: float
    full_rate_battery_life_h: float
    read_channels_battery_life_h: float
    scenario: Scenario


class EnergyPlan(PlanResult):
    required_fidelity: dict[str, float]
    random_dropping: Baseline


class BufferPlan(PlanResult):
    capacity: float
    weights: dict[str, float]
    weighted_fidelity: float
    even_split_fidelity: float
    training_weighted_fidelity: float
    training_even_split_fidelity: float


def plan_document(plan: EnergyPlan | BufferPlan) -> Document:
    headlines = [
        ("Data", share(plan.data_fraction)),
        ("Battery life", figure(plan.battery_life_h, "h")),
    ]
    lives = [
        ("This plan", figure(plan.battery_life_h, "h")),
        ("The channels read, at full rate", figure(plan.read_channels_battery_life_h, "h")),
        ("All channels at full rate", figure(plan.full_rate_battery_life_h, "h")),
    ]
    if isinstance(plan, EnergyPlan):
        title, asked, what = "Energy plan", plan.required_fidelity, "Required"
        ours = plan.fold_data_fraction, plan.fidelity
        paper = plan.random_dropping.data_fraction, plan.random_dropping.fidelity
        rows = [
            (name, share(data), *map(share, fidelity.values()))
            for name, (data, fidelity) in (("This plan", ours), ("Dropping at random", paper))
        ]
        header = ["Mean of the folds", "Data", *plan.fidelity]
        beside = Table("Beside the paper's method", header, rows, range(1, len(header)))
    else:
        title = f"Buffer plan for {share(plan.capacity)} of the data"
        asked, what = plan.weights, "Weight"
        headlines.append(("Weighted fidelity", share(plan.weighted_fidelity)))
        rows = [
            ("This plan", share(plan.weighted_fidelity), share(plan.training_weighted_fidelity)),
            (
                "The even split",
                share(plan.even_split_fidelity),
                share(plan.training_even_split_fidelity),
            ),
        ]
        beside = Table("Weighted fidelity", ("", "Unseen", "Training"), rows, (1, 2))
    applications = [
        (
            name,
            plan.methods[name],
            share(data_fraction({channel: plan.rates[channel] for channel in plan.channels[name]})),
            *map(share, (asked[name], fidelity, plan.worst_person_fidelity.get(name))),
        )
        for name, fidelity in plan.fidelity.items()
    ]
    guesses = [
        (name, share(pooled), share(plan.within_person_commonest_share.get(name)))
        for name, pooled in plan.commonest_share.items()
    ]
    channels = [
        (channel, name, figure(plan.rates[channel]), share(sensitivity))
        for name, shares in plan.sensitivity.items()
        for channel, sensitivity in shares.items()
    ]
    return Document(
        title=title,
        lead=(
            f"Planned on {counted(plan.recordings, 'recording')}. Each fidelity is from recordings "
            "that its fold never saw. People differ widely, so another group can score well below "
            f"it. The applications are {NOT_DIAGNOSES}."
        ),
        headlines=headlines,
        tables=[
            Table(
                "Applications",
                ("Name", "Method", "Data", what, "Fidelity", "Worst person"),
                applications,
                numeric=range(2, 6),
            ),
            Table(
                "Fidelity with no data, by always giving the commonest decision",
                ("Name", "Of all people", "Each person's own"),
                guesses,
                numeric=(1, 2),
            ),
            Table("Rates", ("Channel", "Read by", "Rate", "Sensitivity"), channels, (2, 3)),
            beside,
            Table("Battery life, on the first recording", (), lives, numeric=(1,)),
        ],
        warnings=plan.warnings,
        scenario_toml=scenario_toml(plan.scenario),
    )
