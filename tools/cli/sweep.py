"""The command line of `eegtwin sweep`, which searches a design space."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show


def sweep(
    out: Annotated[
        Path,
        Option(
            metavar="DIR",
            is_eager=True,
            help="Write results.csv, report.html and the best design to this folder. Runs that it "
            "already holds are reused, so the same command resumes a stopped sweep.",
        ),
    ],
    scenario: options.ScenarioName = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B",
            autocompletion=candidates.variations,
            help="A scenario key, and the values to try for it. Repeat the flag for each key.",
        ),
    ] = None,
    minimise: Annotated[
        str | None,
        Option(
            "--minimise",
            "--minimize",
            metavar="KEY",
            autocompletion=candidates.objectives,
            help="Find the design with the lowest KEY. That is a result such as max_latency_ms, "
            "or a key of --vary such as battery.capacity_mah.",
        ),
    ] = None,
    maximise: Annotated[
        str | None,
        Option(
            "--maximise",
            "--maximize",
            metavar="KEY",
            autocompletion=candidates.objectives,
            help="Like --minimise, but find the highest KEY. Default: battery_life_h.",
        ),
    ] = None,
    eeg: options.EegFiles = None,
    runs: Annotated[
        int,
        Option(
            metavar="N",
            help="Run each design N times on each recording, each time with another seed.",
        ),
    ] = 1,
    sample: Annotated[
        int | None,
        Option(
            metavar="N", help="Try only N designs, chosen at random. Default: all combinations."
        ),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Run on the Dask cluster whose scheduler has this address, and not on this "
            "computer.",
        ),
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate every combination of some settings, and find the best design.

    The best design meets every limit in the scenario's [require] table, and has the longest battery
    life. --minimise or --maximise chooses another goal. Each design is scored by its worst run. The
    exit status is 1 if no design meets the limits.

    Examples:
        # Find the longest battery life with an error of at most 1 µV.
        eegtwin sweep --set require.max_error_uv=1 --out search \\
            --vary codec.kind=lossless,transform --vary radio.interval_ms=30,200
        # Find the smallest battery that lasts for 24 hours.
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
    error = next(
        (
            f"a run ended with an error, so its design could not be judged: {reason}"
            for reason in result.errors
        ),
        None,
    )
    show(result, sweep_document(result), as_json=as_json, out=out, junit=junit, error=error)
