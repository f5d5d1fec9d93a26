"""The command line of `eegtwin sweep`, which searches a design space."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.terminal import progress_bar, show


def sweep(
    out: Annotated[
        Path, Option(metavar="DIR", is_eager=True, help="For the results. A sweep into it resumes.")
    ],
    scenario: options.ScenarioName = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="A key and its values. May be repeated.")
    ] = None,
    eeg: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Each design runs on all of them.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Seeds for each design and recording.")] = 1,
    sample: Annotated[int | None, Option(metavar="N", help="Draw this many designs.")] = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the design with the longest battery life that meets the scenario's limits."""
    from eegtwin.tools.commands.sweep.grid import parse_variations
    from eegtwin.tools.commands.sweep.report import sweep_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    with progress_bar("Sweeping") as progress:
        result = tools.sweep_designs(
            chosen,
            parse_variations(vary or ()),
            out,
            recordings=eeg or (),
            runs=runs,
            sample=sample,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    error = next((f"a run has no verdict: {reason}" for reason in result.errors), None)
    show(result, sweep_document(result), as_json=as_json, out=out, junit=junit, error=error)
