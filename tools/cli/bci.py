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
    name="bci",
    cls=Group,
    no_args_is_help=True,
    help="Train a brain-computer interface (BCI), which sends decisions instead of samples.",
)


@app.command(cls=options.ListsCommand)
def select(
    eeg: Annotated[
        list[Path],
        Option(metavar="FILE...", help="EEG recordings, one for each session or person."),
    ],
    scenario: options.ScenarioName = None,
    labels: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A CSV file that says which class each span of time belongs to. Its columns are "
            "file,start_s,stop_s,label. Default: the annotations or the marker column in the "
            "recordings.",
        ),
    ] = None,
    channels: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The EEG channels that features may use. Default: the scenario's "
            "sampler.channels, or else all.",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The labels to tell apart. A+B merges two labels into one class. Default: all.",
        ),
    ] = None,
    common_average: Annotated[
        bool,
        Option(
            "--common-average",
            help="Subtract the mean of all EEG channels from each one. The headset must then keep "
            "every channel powered.",
        ),
    ] = False,
    threshold_percent: Annotated[
        float,
        Option(
            metavar="PERCENT",
            help="How much accuracy each step of the search may give up for a cheaper feature, in "
            "percentage points.",
        ),
    ] = 2.0,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Train a classifier that runs on the headset, with features that are cheap to calculate.

    A feature is a number calculated from 2 s of EEG, such as the power in one frequency band. The
    command chooses features by accuracy and by computation, and tests the classifier on data that
    it was not trained on. With --out, it writes model.json, for the scenario key bci.model.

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
