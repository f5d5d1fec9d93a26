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
    help="Train the knob: the classifier that chooses how to compress each segment of EEG.",
)


def pareto(
    eeg: options.Recordings,
    scenario: options.ScenarioName = None,
    segment: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The samples in each segment: 128 or 512. Default: codec.segment if the scenario "
            "sets it, and otherwise 512.",
        ),
    ] = None,
    full: Annotated[
        bool,
        Option(
            "--full",
            help="Try every M on every segment, which can take hours. Default: 24 values of M, on "
            "200 segments.",
        ),
    ] = False,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the compressed-sensing settings that give the least error for each energy.

    Compressed sensing sends M weighted sums (measurements) of each segment of EEG, with b bits
    each, in place of its samples. This command tries combinations of M and b, and compares the best
    with the other codecs. The error is given as PRD (percentage root-mean-square difference), which
    is relative to the signal.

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
    categories: Annotated[
        int, Option(metavar="N", help="How many kinds of segment the knob tells apart, 4 to 6.")
    ] = 4,
    budget_nj: Annotated[
        float,
        Option(metavar="NJ", help="The most energy that one decision of the knob may take, in nJ."),
    ] = 187.88,
    credit: Annotated[
        str,
        Option(
            metavar="WORDS",
            help="A line that says whose recordings these are. It is saved in knob.json.",
        ),
    ] = "",
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Train the knob on your own recordings, for the codec adaptive-cs.

    The knob is a small classifier that chooses the compression settings for each segment of EEG. It
    is trained on three quarters of the recordings, and tested on the others. With --out, it is
    written as knob.json, together with the typical EEG spectrum that the decoder uses.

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
