"""The list of commands, and the program's entry point."""

import gc
from typing import Annotated

import typer

from eegtwin.tools.cli import (
    advise,
    bci,
    calculate,
    completion,
    devices,
    firmware,
    hil,
    plan,
    profile,
    rtl,
    sensing,
    serve,
    simulate,
    sweep,
)
from eegtwin.tools.cli.failures import Commands, failures_as_statuses
from eegtwin.tools.cli.help import Command
from eegtwin.tools.cli.options import ListsCommand
from eegtwin.tools.cli.terminal import prepare_streams
from eegtwin.tools.version import VERSION

app = typer.Typer(
    cls=Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for panel, members in {
    "Simulate": (
        *(simulate.run, serve.serve, simulate.init, calculate.inspect, simulate.compare),
        *(simulate.trace, profile.profile),
    ),
    "Calculate": (calculate.link, calculate.parts, calculate.validate, calculate.calibrate),
    "Search": (advise.advise, sweep.sweep, sensing.pareto, plan.app, sensing.knob, bci.app),
    "Sleep": (simulate.sync, calculate.segment),
    "Hardware": (
        *(devices.devices, devices.record, devices.decode, devices.emulate),
        *(firmware.app, firmware.board, hil.hil, rtl.app),
    ),
}.items():
    for member in members:
        if isinstance(member, typer.Typer):
            app.add_typer(member, rich_help_panel=panel)
        else:
            takes_lists = member in (sweep.sweep, sensing.pareto)
            app.command(cls=ListsCommand if takes_lists else Command, rich_help_panel=panel)(member)


def _print_version(context: typer.Context, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        print(f"eegtwin {VERSION}")
        raise typer.Exit


@app.callback()
def eegtwin(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    install_completion: completion.Install = False,
    show_completion: completion.Show = False,
) -> None:
    """A digital twin of a wireless EEG headset: how long the battery lasts, and what arrives.

    Examples:
        # Write a design, then edit it and run it.
        eegtwin init headset.toml --preset ads1299
        eegtwin run headset.toml --out out
        # Each command has its own flags and examples.
        eegtwin run --help
    """
    from eegtwin.tools.cli.terminal import show_notes
    from eegtwin.traces.base.builds import redirect_cache

    show_notes()
    redirect_cache("MPLCONFIGDIR", "matplotlib")


def main() -> None:
    """Run the command that the command line names, and exit with its status."""
    prepare_streams()
    # Imports make many objects but no garbage. Collecting then would cost a tenth of a short run.
    gc.set_threshold(200_000)
    try:
        with failures_as_statuses(), completion.tab_completion():
            app(prog_name="eegtwin")
    finally:
        gc.freeze()
