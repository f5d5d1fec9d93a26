"""The command line of `eegtwin sync`, which simulates two nodes."""

from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli.options import AsJson, Assignments, Eeg, Junit, Out, RateHz, settings_from
from eegtwin.tools.cli.terminal import progress_bar, show


def sync(
    scenario: Annotated[
        str | None,
        Argument(
            metavar="SCENARIO", help="A TOML file, a result.json, or a preset. Default: sleep."
        ),
    ] = None,
    eeg: Eeg = None,
    pair: Annotated[
        str | None, Option(metavar="A,B", help="The primary and the secondary. Default: C4,A1.")
    ] = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    junit: Junit = None,
    as_json: AsJson = False,
) -> None:
    """Give one bipolar signal from two nodes with no wire between them, for a whole night."""
    from eegtwin.tools.commands.sync.report import sync_document
    from eegtwin.tools.scenario.load import PRESETS

    settings = settings_from(assignments, eeg, rate_hz)
    if pair is not None:
        settings["sync.pair"] = pair
    if scenario is None:  # not loaded by name, because a file named "sleep" would hide it
        settings = {**PRESETS["sleep"], **settings}
    chosen = tools.load_scenario(scenario, settings)
    with progress_bar("Simulating") as progress:
        result = tools.sync_nodes(chosen, out=out, progress=progress)
    show(result, sync_document(result), as_json=as_json, out=out, junit=junit)
