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
    rtl,
    segment,
    sensing,
    simulate,
    sweep,
    sync,
)
from eegtwin.tools.cli.options import ListsCommand
from eegtwin.tools.version import VERSION
from eegtwin.traces.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    *(simulate.run, simulate.init, simulate.compare, simulate.trace),
    *(budget.link, budget.parts, budget.validate, budget.calibrate),
    *(devices.devices, devices.record, devices.decode, devices.emulate),
    *(hil.board, hil.hil),
):
    app.command()(command)
app.command(cls=ListsCommand)(sensing.pareto)
app.command(cls=ListsCommand)(sweep.sweep)
app.command()(sync.sync)
app.command()(segment.segment)
app.add_typer(sensing.knob, name="knob")
app.add_typer(bci.app, name="bci")
app.add_typer(plan.app, name="plan")
app.add_typer(rtl.app, name="rtl")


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


def main() -> None:
    # As with Ctrl-C, unfinished files are cleared away.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Imports make many objects and no garbage; looking for it costs a tenth of a short run.
    gc.set_threshold(200_000)
    try:
        app(prog_name="eegtwin")
    except (InputError, OSError) as error:
        from eegtwin.tools.cli.terminal import say

        say("error", str(error), "bold red")
        sys.exit(2)
    finally:
        gc.freeze()
