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
    name="firmware",
    cls=Group,
    no_args_is_help=True,
    help="Export or build the reference firmware.\n\n"
    "The reference firmware is eegtwin's example of a headset's firmware, in portable C. It has "
    "every built-in codec.",
)


@app.command(cls=Command)
def export(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The folder to write to. No file in it is replaced.")
    ],
    as_json: options.AsJson = False,
) -> None:
    """Write the reference firmware's C sources and a Makefile, for you to edit or port.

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
            help="What to build. nrf52840-ads1299 is a complete headset that reads an ADS1299. "
            "The others are test boards, which get their EEG from `hil`.",
        ),
    ] = "nrf52840-dk",
    source_dir: options.SourceDir = None,
    define: Annotated[
        list[str] | None,
        Option(
            "--define",
            "-D",
            metavar="NAME=VALUE",
            help="Change a setting of the firmware, such as RATE_HZ=500 or CS_PIN=P0.04. May be "
            "repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Write the ELF file, the HEX file, report.html and result.json to this folder.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Build the reference firmware as an image to flash, in ELF and Intel HEX form.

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
        Option(case_sensitive=False, help=options.BOARD_TARGET_HELP),
    ] = "host",
    source_dir: options.SourceDir = None,
    ble: Annotated[
        bool,
        Option(
            "--ble",
            help="Offer the board over BLE, as a Nordic UART service, in place of a serial port.",
        ),
    ] = False,
    adapter: options.Adapter = None,
    socket: options.Socket = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the reference firmware as an emulated board, for `hil` to test.

    It builds the firmware, prints the port that the board is on, and runs until you press Ctrl-C.
    For a single test, `eegtwin hil emulated:board` does all of this by itself.

    Examples:
        # Each of these prints the `hil` command that tests the board.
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
