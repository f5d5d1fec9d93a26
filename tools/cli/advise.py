"""The command line of `eegtwin advise`, which ranks the single changes to a design."""

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.terminal import progress_bar, show


def advise(
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    jobs: options.Jobs = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """List the single changes to a design that add the most battery life.

    It simulates each change by itself, and shows its drawbacks too, such as more latency or more
    noise.

    Examples:
        # Which changes help the ADS1299 preset most?
        eegtwin advise ads1299
        # The same, with a limit on the front end's noise, and a report.
        eegtwin advise ads1299 --set require.max_front_end_noise_uv=0.3 --out out
    """
    from eegtwin.tools.commands.advise.report import advice_document

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Trying changes") as progress:
        result = tools.advise(chosen, out=out, jobs=jobs, progress=progress)
    show(result, advice_document(result), as_json=as_json, out=out)
