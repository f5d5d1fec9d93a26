"""The command line of `eegtwin plan energy` and `eegtwin plan buffer`."""

from typing import Annotated, Literal

import typer
from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.help import Group
from eegtwin.tools.cli.terminal import progress_bar, show
from eegtwin.traces.base.errors import InputError

app = typer.Typer(
    name="plan",
    cls=Group,
    no_args_is_help=True,
    help="Plan decimation or the codec by what the applications need.",
)

Method = Annotated[
    Literal["random", "even", "filtered"] | None,
    Option(
        case_sensitive=False, help="The decimator for all applications. Default: the best for each."
    ),
]
Codec = Annotated[
    Literal["auto", "lossless", "transform"] | None,
    Option(
        case_sensitive=False,
        help="lossless is decimated, and auto tries both. Default: the scenario's codec.",
    ),
]


@app.command(cls=options.ListsCommand)
def energy(
    eeg: options.Recordings,
    applications: Annotated[
        list[str],
        Option(
            "--app",
            metavar="NAME=FIDELITY...",
            help="Each application and the fidelity to keep, as in mci=0.9.",
        ),
    ],
    scenario: options.ScenarioName = None,
    method: Method = None,
    codec: Codec = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the least data that keeps each application's fidelity.

    Examples:
        eegtwin plan energy --eeg people/*.edf --app mci=0.9 --out energy
    """
    from eegtwin.tools.commands.plan.report import plan_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    required = _parse_apps(applications)
    with progress_bar("Planning") as progress:
        plan = tools.plan_energy(
            chosen, eeg, required, method=method, codec=codec, out=out, progress=progress
        )
    show(plan, plan_document(plan), as_json=as_json, out=out)


@app.command(cls=options.ListsCommand)
def buffer(
    eeg: options.Recordings,
    applications: Annotated[
        list[str],
        Option(
            "--app",
            metavar="NAME=WEIGHT...",
            help="Each application and its weight, as in mci=0.8.",
        ),
    ],
    scenario: options.ScenarioName = None,
    capacity: Annotated[
        float | None, Option(metavar="FRACTION", help="The share of the data that can be kept.")
    ] = None,
    outage_s: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Or the outage that the scenario's buffer must hold."),
    ] = None,
    method: Method = None,
    codec: Codec = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Share a buffer among the applications for the most weighted fidelity.

    Examples:
        eegtwin plan buffer --eeg people/*.edf --app mci=1 --capacity 0.1
    """
    from eegtwin.tools.commands.plan.report import plan_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    weights = _parse_apps(applications)
    with progress_bar("Planning") as progress:
        plan = tools.plan_buffer(
            chosen,
            eeg,
            weights,
            capacity=capacity,
            outage_s=outage_s,
            method=method,
            codec=codec,
            out=out,
            progress=progress,
        )
    show(plan, plan_document(plan), as_json=as_json, out=out)


def _parse_apps(assignments: list[str]) -> dict[str, float]:
    """Read each NAME=NUMBER that follows `--app`."""
    numbers = {}
    for assignment in assignments:
        name, _, text = assignment.rpartition("=")
        if name in numbers:
            raise InputError(f"--app names {name} twice; name it once")
        try:
            numbers[name] = float(text if name else "")
        except ValueError:
            raise InputError(
                f"--app {assignment} is not NAME=NUMBER; write, say, mci=0.9"
            ) from None
    return numbers
