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
    "Simulate a design": (
        simulate.init,
        simulate.run,
        serve.serve,
        simulate.compare,
        simulate.sync,
    ),
    "Improve a design": (advise.advise, sweep.sweep, plan.app),
    "Radio link and parts": (
        *(calculate.link, simulate.trace, calculate.parts, calculate.calibrate, calculate.validate),
    ),
    "Test firmware and Verilog": (hil.hil, firmware.app, firmware.board, profile.profile, rtl.app),
    "Record from a device": (devices.devices, devices.record, devices.decode, devices.emulate),
    "Analyse EEG and train models": (
        *(calculate.inspect, calculate.segment, sensing.pareto, sensing.knob, bci.app),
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
    """Simulate a wireless EEG headset: its battery life, and how much of the EEG arrives.

    The same model can also test your firmware, your board and your Verilog.

    Examples:
        # Write a scenario file, edit it to match your board, and simulate it.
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
