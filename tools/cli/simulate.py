"""The commands that run a scenario through time."""

from pathlib import Path
from typing import Annotated

import typer

from eegtwin import tools
from eegtwin.tools.cli.options import (
    AsJson,
    Assignments,
    Eeg,
    Out,
    RateHz,
    ScenarioName,
    scenario_from,
)


def run(
    scenario: ScenarioName = None,
    eeg: Eeg = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run a recording through a design: battery life, energy by part, and what arrives."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.report.run import run_document

    chosen = scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Simulating") as progress:
        result = tools.run(chosen, out=out, progress=progress)
    show(result, run_document(result), as_json=as_json, out=out)


def init(
    path: Annotated[Path, typer.Argument(metavar="[PATH]", help="A new file.")] = Path(
        "scenario.toml"
    ),
    preset: Annotated[str, typer.Option(metavar="NAME", help="default or epoc.")] = "default",
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario to start from."""
    import json
    import shlex

    path = path / "scenario.toml" if path.is_dir() else path
    tools.write_scenario(scenario_from(preset, assignments), path)
    hint = f"Wrote {path}. Edit it, then: eegtwin run {shlex.quote(str(path))}"
    print(json.dumps({"path": str(path)}) if as_json else hint)


def trace(
    scenario: ScenarioName = None,
    eeg: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measure this recording's packet counter.")
    ] = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Make a loss trace from the scenario's channel, or from a recording's packet counter."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.loss.report import trace_document

    chosen = scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Probing") as progress:
        result = tools.trace(chosen, eeg=eeg, out=out, progress=progress)
    show(result, trace_document(result), as_json=as_json, out=out)
