"""The command line of `eegtwin bci select`, which trains a brain-computer interface (BCI)."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.help import Group
from eegtwin.tools.cli.terminal import progress_bar, show

app = typer.Typer(
    name="bci", cls=Group, no_args_is_help=True, help="Classifiers that run on the headset."
)


@app.command(cls=options.ListsCommand)
def select(
    eeg: Annotated[
        list[Path], Option(metavar="FILE...", help="Recordings, each of one run or person.")
    ],
    scenario: options.ScenarioName = None,
    labels: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A CSV of file,start_s,stop_s,label. Default: annotations or a marker column.",
        ),
    ] = None,
    channels: Annotated[
        str | None, Option(metavar="A,B", help="The channels to choose from. Default: all.")
    ] = None,
    classes: Annotated[
        str | None, Option(metavar="A,B", help="The labels to tell apart. Default: all.")
    ] = None,
    common_average: Annotated[
        bool, Option("--common-average", help="Subtract the channels' mean, which keeps all on.")
    ] = False,
    threshold_percent: Annotated[
        float, Option(metavar="PERCENT", help="The accuracy a step may give up to save FLOPs.")
    ] = 2.0,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose features by accuracy and cost, and train a model for the headset.

    Examples:
        # Train on labelled recordings, then run the model on the headset.
        eegtwin bci select --eeg people/*.edf --labels labels.csv --out bci
        eegtwin run --eeg rest.edf --set bci.model=bci/model.json
    """
    from eegtwin.tools.commands.bci.report import selection_document

    chosen = options.scenario_from(scenario, assignments)
    with progress_bar("Selecting") as progress:
        result = tools.select_features(
            eeg,
            scenario=chosen,
            labels=labels,
            channels=_names(channels),
            classes=_names(classes),
            common_average=common_average,
            threshold_percent=threshold_percent,
            rate_hz=rate_hz,
            out=out,
            progress=progress,
        )
    show(result, selection_document(result), as_json=as_json, out=out)


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]
