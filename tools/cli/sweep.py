"""The command line of `eegtwin sweep`, which searches a design space."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show


def sweep(
    out: Annotated[
        Path, Option(metavar="DIR", is_eager=True, help="For the results. A sweep into it resumes.")
    ],
    scenario: options.ScenarioName = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B",
            autocompletion=candidates.variations,
            help="A key and its values. May be repeated.",
        ),
    ] = None,
    minimise: Annotated[
        str | None,
        Option(
            "--minimise",
            "--minimize",
            metavar="KEY",
            autocompletion=candidates.objectives,
            help="Find the design with the lowest KEY: a result, such as max_latency_ms, or a "
            "varied setting, such as battery.capacity_mah.",
        ),
    ] = None,
    maximise: Annotated[
        str | None,
        Option(
            "--maximise",
            "--maximize",
            metavar="KEY",
            autocompletion=candidates.objectives,
            help="Find the design with the highest KEY. Default: battery_life_h.",
        ),
    ] = None,
    eeg: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Each design runs on all of them.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Seeds for each design and recording.")] = 1,
    sample: Annotated[int | None, Option(metavar="N", help="Draw this many designs.")] = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Try every combination of some settings, and find the best that meets the limits.

    Examples:
        # The longest battery life with an error of at most 1 µV.
        eegtwin sweep --set require.max_error_uv=1 --out search \\
            --vary codec.kind=lossless,transform --vary radio.interval_ms=30,200
        # The smallest battery that lasts for 24 hours.
        eegtwin sweep ads1299 --set require.min_battery_life_h=24 --out cells \\
            --vary battery.capacity_mah=200,300,400 --minimise battery.capacity_mah
    """
    from eegtwin.tools.commands.sweep.grid import parse_variations
    from eegtwin.tools.commands.sweep.report import sweep_document

    chosen = options.scenario_from(scenario, assignments, None, rate_hz)
    with progress_bar("Sweeping") as progress:
        result = tools.sweep_designs(
            chosen,
            parse_variations(vary or ()),
            out,
            minimise=minimise,
            maximise=maximise,
            recordings=eeg or (),
            runs=runs,
            sample=sample,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    error = next((f"a run has no verdict: {reason}" for reason in result.errors), None)
    show(result, sweep_document(result), as_json=as_json, out=out, junit=junit, error=error)
