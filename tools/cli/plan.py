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
    help="Find how little data you can send, and still get the same results from the EEG.",
)

Method = Annotated[
    Literal["random", "even", "filtered"] | None,
    Option(
        case_sensitive=False,
        help="How to choose the samples that are sent, as in the scenario key decimation.method. "
        "Default: the method that suits each application best.",
    ),
]
Codec = Annotated[
    Literal["auto", "lossless", "transform"] | None,
    Option(
        case_sensitive=False,
        help="How to reduce the data. lossless sends fewer samples. transform sends every sample, "
        "with lossy compression. auto tries both, and takes the better. Default: the scenario's "
        "codec.",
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
            help="Each application, with the fidelity that it must keep, from 0 to 1, as in "
            "mci=0.9. NAME is mci, depression, or your own as FILE.py:OBJECT.",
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
    """Find the least data to send that keeps each application's decisions right.

    An application is a program that analyses EEG. Its fidelity is the fraction of its decisions
    that are the same as on the full data. Give at least five recordings. With --out, the plan is
    written as scenario.toml.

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
            help="Each application, with a weight for how much it matters, as in mci=0.8. NAME is "
            "mci, depression, or your own as FILE.py:OBJECT.",
        ),
    ],
    scenario: options.ScenarioName = None,
    capacity: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="The fraction of the full data that there is room for, such as 0.1.",
        ),
    ] = None,
    outage_s: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Instead of --capacity: the length of the outage that the scenario's buffer must "
            "last through.",
        ),
    ] = None,
    method: Method = None,
    codec: Codec = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose which data to keep when a buffer must last through a long outage.

    The plan keeps as many of the applications' decisions right as it can. An application is a
    program that analyses EEG. Give at least five recordings, and either --capacity or --outage-s.
    With --out, the plan is written as scenario.toml.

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
                f"--app {assignment} is not NAME=NUMBER. Write it like this: --app mci=0.9"
            ) from None
    return numbers
