"""The command line of `eegtwin pareto` and `eegtwin knob train`, for compressed sensing."""

from typing import Annotated

import typer
from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.help import Group
from eegtwin.tools.cli.terminal import progress_bar, show

knob = typer.Typer(
    name="knob",
    cls=Group,
    no_args_is_help=True,
    help="The classifier that picks (M, b) for each segment.",
)


def pareto(
    eeg: options.Recordings,
    scenario: options.ScenarioName = None,
    segment: Annotated[
        int | None,
        Option(metavar="N", help="128 or 512 samples. Default: the scenario's, or else 512."),
    ] = None,
    full: Annotated[bool, Option("--full", help="Try every M on every segment.")] = False,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Search measurements and bits for the least PRD at each energy, beside plain codecs.

    Examples:
        eegtwin pareto --eeg rest.edf --segment 128 --out pareto
    """
    from eegtwin.tools.commands.pareto.report import pareto_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    if segment is not None or "segment" not in chosen.codec.model_fields_set:
        chosen = tools.load_scenario(chosen, {"codec.segment": 512 if segment is None else segment})
    with progress_bar("Searching") as progress:
        result = tools.pareto(chosen, eeg, full=full, out=out, progress=progress)
    show(result, pareto_document(result), as_json=as_json, out=out)


@knob.command(cls=options.ListsCommand)
def train(
    eeg: options.Recordings,
    scenario: options.ScenarioName = None,
    categories: Annotated[int, Option(metavar="N", help="The categories of segment, 4 to 6.")] = 4,
    budget_nj: Annotated[
        float, Option(metavar="NJ", help="The most that one decision may cost.")
    ] = 187.88,
    credit: Annotated[str, Option(metavar="WORDS", help="Whose data it is, for knob.json.")] = "",
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Train a knob and a prior, and judge them on people they never saw.

    Examples:
        # Train on one recording for each person, then use the knob.
        eegtwin knob train --eeg people/*.edf --out knob
        eegtwin run --set codec.kind=adaptive-cs --set codec.knob=knob/knob.json
    """
    from eegtwin.tools.commands.knob.report import knob_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    with progress_bar("Training") as progress:
        result = tools.train_knob(
            chosen,
            eeg,
            categories=categories,
            budget_nj=budget_nj,
            credit=credit,
            out=out,
            progress=progress,
        )
    show(result, knob_document(result), as_json=as_json, out=out)
