"""The command line of `eegtwin serve`."""

import signal
import sys
import threading
from typing import Annotated

from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import options
from eegtwin.tools.cli.signals import stop_on_signals
from eegtwin.tools.cli.terminal import notes


def serve(
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    port: Annotated[
        int,
        Option(
            metavar="N", show_default=False, help="The TCP port to serve on. 0 takes any free port."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the page's address, but do not open a browser.")
    ] = False,
    as_json: Annotated[
        bool,
        Option(
            "--json", help='Print the page\'s address as {"url": ...}, and do not open a browser.'
        ),
    ] = False,
) -> None:
    """Edit a design in the browser, and see its battery life and current change.

    The page is served only to this computer. Press Ctrl-C to stop it.

    Examples:
        eegtwin serve ads1299
        # Start from your own board and recording.
        eegtwin serve board.toml --eeg rest.edf
    """
    import json
    import webbrowser

    stdout = sys.stdout  # `notes` redirects it

    def on_ready(url: str) -> None:
        line = (
            json.dumps({"url": url}) if as_json else f"The workbench is at {url} (Ctrl-C stops it)"
        )
        print(line, file=stdout, flush=True)
        if not (as_json or no_browser):  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with stop_on_signals() as stop, notes():
        # Closing the terminal should delete the uploads too. Under `nohup` the signal is ignored.
        hangup = getattr(signal, "SIGHUP", None)
        if hangup and signal.getsignal(hangup) == signal.SIG_DFL:
            signal.signal(hangup, lambda *_: stop.set())
        tools.serve(chosen, on_ready=on_ready, port=port, stop=stop)
