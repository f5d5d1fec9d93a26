"""The commands that build and run the reference firmware."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from eegtwin import tools
from eegtwin.firmware_model.c.targets import BoardTarget, ImageTarget
from eegtwin.tools.cli import options
from eegtwin.tools.cli.help import Command, Group
from eegtwin.tools.cli.signals import stop_on_signals
from eegtwin.tools.cli.terminal import announcer, notes, show
from eegtwin.traces.base.errors import InputError

app = Typer(
    name="firmware", cls=Group, no_args_is_help=True, help="Export or build the reference firmware."
)

SourceDir = Annotated[
    Path | None,
    Option(metavar="DIR", help="An edited copy of the sources that `firmware export` writes."),
]


@app.command(cls=Command)
def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")],
    as_json: options.AsJson = False,
) -> None:
    """Write the C sources, with a Makefile that builds each target.

    Examples:
        eegtwin firmware export my-firmware
    """
    from eegtwin.tools.commands.firmware.export import export_document

    result = tools.export_firmware(folder)
    show(result, export_document(result, folder), as_json=as_json, out=None)


@app.command(cls=Command)
def build(
    target: Annotated[
        ImageTarget,
        Option(
            case_sensitive=False,
            help="nrf52840-ads1299 is a headset. The others are boards for `hil`.",
        ),
    ] = "nrf52840-dk",
    source_dir: SourceDir = None,
    define: Annotated[
        list[str] | None,
        Option(
            "--define",
            "-D",
            metavar="NAME=VALUE",
            help="A setting of the image, such as RATE_HZ=500 or CS_PIN=P0.04. Repeatable.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the ELF and HEX files and a report here.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Build an image to flash, as an ELF file and an Intel HEX file.

    Examples:
        eegtwin firmware build --target nrf52840-dk --out image
        eegtwin firmware build --target nrf52840-ads1299 -D RATE_HZ=500 --out image
    """
    from eegtwin.tools.commands.firmware.build import build_document

    defines = {}
    for assignment in define or ():
        name, has_value, defines[name] = assignment.partition("=")
        if not has_value:
            raise InputError(f"--define {assignment} has no value; write {assignment}=VALUE")
    result = tools.build_firmware_image(target, source_dir=source_dir, defines=defines, out=out)
    show(result, build_document(result, out), as_json=as_json, out=out)


def board(
    target: Annotated[
        BoardTarget,
        Option(
            case_sensitive=False, help="cortex-m4 runs under QEMU, and nrf52840-dk under Renode."
        ),
    ] = "host",
    source_dir: SourceDir = None,
    ble: Annotated[bool, Option("--ble", help="Offer it as a Nordic UART service.")] = False,
    adapter: options.Adapter = None,
    socket: options.Socket = False,
    as_json: options.AsJson = False,
) -> None:
    """Build the reference firmware and run it as a board, until stopped.

    Examples:
        # Each prints the `hil` command that tests it.
        eegtwin board
        eegtwin board --source-dir my-firmware
    """
    on_ready = announcer("hil", as_json=as_json, adapter=adapter)
    with stop_on_signals() as stop, notes():
        tools.run_board(
            target,
            on_ready=on_ready,
            source_dir=source_dir,
            ble=ble,
            adapter=adapter,
            stop=stop,
            socket=socket,
        )
