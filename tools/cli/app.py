"""The list of commands, and the one place where errors become messages and exit statuses."""

import gc
import signal
import sys
from typing import Annotated

import typer

from eegtwin.tools.cli import (
    bci,
    budget,
    devices,
    hil,
    plan,
    recordings,
    rtl,
    sensing,
    simulate,
    sweep,
    sync,
)
from eegtwin.tools.cli.options import ListsCommand
from eegtwin.tools.version import VERSION
from eegtwin.traces.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, members in {
    "Simulate": (simulate.run, simulate.init, recordings.inspect, simulate.compare, simulate.trace),
    "Calculate": (budget.link, budget.parts, budget.validate, budget.calibrate),
    "Search": (sweep.sweep, sensing.pareto, plan.app, sensing.knob, bci.app),
    "Sleep": (sync.sync, recordings.segment),
    "Hardware": (
        *(devices.devices, devices.record, devices.decode, devices.emulate),
        *(hil.board, hil.hil, rtl.app),
    ),
}.items():
    for member in members:
        if isinstance(member, typer.Typer):
            app.add_typer(member, rich_help_panel=panel)
        else:
            takes_lists = member in (sweep.sweep, sensing.pareto)
            app.command(cls=ListsCommand if takes_lists else None, rich_help_panel=panel)(member)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eegtwin {VERSION}")
        raise typer.Exit


@app.callback()
def eegtwin(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A digital twin of a wireless EEG headset: how long the battery lasts, and what arrives."""
    from eegtwin.traces.builds import lend_cache

    lend_cache("MPLCONFIGDIR", "matplotlib")


def main() -> None:
    # As with Ctrl-C, unfinished files are cleared away.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Imports make many objects and no garbage; looking for it costs a tenth of a short run.
    gc.set_threshold(200_000)
    try:
        app(prog_name="eegtwin")
    except (InputError, OSError, MemoryError) as error:
        from eegtwin.tools.cli.terminal import say

        too_much = "out of memory; use fewer channels or a shorter recording"
        say("error", too_much if isinstance(error, MemoryError) else str(error), "bold red")
        sys.exit(2)
    finally:
        gc.freeze()
