"""The command for hardware-in-the-loop tests."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin.firmware_model.c.targets import BoardTarget
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.calculate import SupplyV
from eegtwin.tools.cli.terminal import progress_bar, show


def hil(
    device: Annotated[
        str,
        Argument(
            metavar="DEVICE",
            autocompletion=candidates.tested_devices,
            help="twin:PORT, twin-ble:NAME, emulated:board, renode:IMAGE.elf, "
            "or any device that `record` takes.",
        ),
    ],
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    stress: Annotated[
        bool, Option("--stress", help="Also put a board through a series of corner cases.")
    ] = False,
    source_dir: Annotated[
        Path | None,
        Option(metavar="DIR", help="For emulated:board: an edited copy of the firmware's sources."),
    ] = None,
    target: Annotated[
        BoardTarget | None,
        Option(case_sensitive=False, help="For emulated:board: what it runs on. Default: host."),
    ] = None,
    current: Annotated[
        str | None,
        Option(metavar="FILE", help="A power meter's capture, or a live ppk2:PORT."),
    ] = None,
    current_rate_hz: Annotated[
        float | None, Option(metavar="HZ", help="For a capture with no times.")
    ] = None,
    supply_v: SupplyV = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    timeout_s: Annotated[
        float, Option(metavar="SECONDS", help="For a board's reply, or an image's next row.")
    ] = 5.0,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Test a board, a firmware image or a headset against the twin.

    Examples:
        # The reference firmware, with no hardware.
        eegtwin hil emulated:board --set duration_s=10
        # A board on a serial port, with the checks for a CI server.
        eegtwin hil twin:/dev/ttyACM0 --stress --junit board.xml
        # Your own image, on an emulated nRF52840.
        eegtwin hil renode:build/zephyr.elf --format board.toml
    """
    from eegtwin.tools.hil.command import run_hil_test
    from eegtwin.tools.hil.options import HilOptions

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Testing") as progress:
        settings = HilOptions(
            adapter=adapter,
            format=format,
            stress=stress,
            source_dir=source_dir,
            target=target,
            current=current,
            current_rate_hz=current_rate_hz,
            supply_v=supply_v,
            timeout_s=timeout_s,
            out=out,
            progress=progress,
        )
        result, document = run_hil_test(device, chosen, settings)
    show(result, document, as_json=as_json, out=out, junit=junit)
