"""Open the device under test, and run the test that suits it: of a board, an image or a headset."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from eegtwin.host.board.client import Board, Wire
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.kinds import KINDS, emulated_kinds
from eegtwin.tools.commands.emulate.stand_in import open_device
from eegtwin.tools.commands.record.command import RecordStatus
from eegtwin.tools.hil.board.check import BoardCheck, check_board
from eegtwin.tools.hil.board.lockstep import check_design
from eegtwin.tools.hil.current import CurrentMeter
from eegtwin.tools.hil.headset import DEFAULT_DURATION_S, check_headset
from eegtwin.tools.hil.image.figures import ImageFigures
from eegtwin.tools.hil.options import EMULATED_BOARD, RENODE, HilOptions, device_words
from eegtwin.tools.hil.result import Findings, HeadsetFigures
from eegtwin.tools.results import part_of
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.output import unused_path

if TYPE_CHECKING:
    from eegtwin.host.renode.flash import FlashImage

_BOARD_FUNCTION = "board_receive"  # which an image has if it speaks the board protocol


def image_path(device: str) -> Path | None:
    """Return the file of `renode:IMAGE.elf`, or None for any other device."""
    prefix, _, path = device.partition(":")
    if prefix == RENODE and not path:
        raise InputError(f"name the image's ELF file, as in {RENODE}:build/zephyr.elf")
    return Path(path) if prefix == RENODE else None


def read_image(path: Path) -> "FlashImage":
    """Read the ELF file of `renode:IMAGE.elf`, which needs the extra `hil`."""
    need_extra("hil", "elftools")
    from eegtwin.host.renode.flash import read_flash

    return read_flash(path)


def is_board(device: str, flash: "FlashImage | None", scenario: Scenario) -> bool:
    """Return whether the device speaks the board protocol, and so takes its rows from the host.

    `flash` is the device's image if it runs in Renode, and None for any other device.
    """
    if flash:
        functions = [name for _, name in flash.functions]
        return _BOARD_FUNCTION in functions and not scenario.packet.format
    kind = KINDS.get(device.partition(":")[0])
    return kind.is_board if kind else device == EMULATED_BOARD


def doubt_about_current(device: str, *, takes_rows: bool) -> str | None:
    """Return why a live meter does not show the current that the scenario describes, if so."""
    if device.startswith("emulated:"):
        return f"{device} is emulated on this computer, so the meter measured something else."
    if takes_rows:
        return (
            "In this test the board gets its samples from this computer, and not in real time, "
            "so it does not draw the current that it would in use."
        )
    return None


def run_on_board(
    device: str,
    flash: "FlashImage | None",
    scenario: Scenario,
    options: HilOptions,
    meter: CurrentMeter,
) -> BoardCheck:
    """Compare a board that speaks the board protocol with the model."""
    design = prepare(scenario)
    check_design(design)
    with _open_board(device, flash, options) as wire:
        meter.mark()
        board, progress = Board(wire, options.timeout_s), part_of(options.progress, 0.1, 1)
        checked = check_board(design, board, progress, stress=options.stress)
        meter.mark()
        return checked


@contextlib.contextmanager
def _open_board(device: str, flash: "FlashImage | None", options: HilOptions) -> Iterator[Wire]:
    with contextlib.ExitStack() as running:
        arguments = device_words(device, options)[1:]
        if flash:
            from eegtwin.host.renode.machine import running_nrf52840

            device = f"twin:{running.enter_context(running_nrf52840(flash)).port}"
        place = running.enter_context(
            open_device(device, options.adapter, ["board"], arguments=arguments)
        )
        yield running.enter_context(open_wire(place.device, place.adapter))


def run_on_image(
    flash: "FlashImage", scenario: Scenario, options: HilOptions
) -> Findings[ImageFigures]:
    """Run an image that reads an ADS1299. With `stress`, the inputs span its whole range."""
    from eegtwin.tools.hil.image.check import check_image

    if options.stress:
        scenario = load_scenario(scenario, {"image.stimulus": "full-range"})
    out = None if options.out is None else Path(options.out)
    return check_image(
        flash, scenario, timeout_s=options.timeout_s, out=out, progress=options.progress
    )


def run_on_headset(
    device: str, scenario: Scenario, options: HilOptions, format: str | None, meter: CurrentMeter
) -> Findings[HeadsetFigures]:
    """Record a device that takes no stimulus, and check its stream against the limits."""
    headsets = [name for name, kind in emulated_kinds().items() if not kind.is_board]
    duration_s = scenario.duration_s or DEFAULT_DURATION_S

    def on_status(now: RecordStatus) -> None:
        options.progress(now.duration_s / duration_s)
        if now.rows:  # until then it is starting and connecting, and draws another current
            meter.mark()

    with (
        open_device(device, options.adapter, ["board", *headsets], format) as place,
        tempfile.TemporaryDirectory() as scratch,
    ):
        return check_headset(
            place.device,
            scenario,
            unused_path(Path(options.out or scratch), "recording-{}"),
            adapter=place.adapter,
            format=format,
            on_status=on_status,
        )
