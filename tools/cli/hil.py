"""The command for hardware-in-the-loop tests."""

from typing import Annotated

from typer import Argument, Option

from eegtwin.firmware_model.c.targets import BoardTarget
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show


def hil(
    device: Annotated[
        str,
        Argument(
            metavar="DEVICE",
            autocompletion=candidates.tested_devices,
            help="What to test. emulated:board is the reference firmware, with no hardware. "
            "twin:PORT and twin-ble:NAME are a real board that speaks the board protocol. "
            "renode:IMAGE.elf is your own nRF52840 image. Any device that `record` takes works "
            "too.",
        ),
    ],
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    stress: Annotated[
        bool,
        Option(
            "--stress",
            help="Also test corner cases that ordinary EEG does not reach. An image gets sine "
            "waves that grow until they clip.",
        ),
    ] = False,
    source_dir: options.SourceDir = None,
    target: Annotated[
        BoardTarget | None,
        Option(case_sensitive=False, help=f"{options.BOARD_TARGET_HELP} Default: host."),
    ] = None,
    current: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Compare the battery current that a power meter measured with the predicted "
            "current. Give a current capture, or ppk2:PORT to measure during the test with a "
            "Nordic PPK2.",
        ),
    ] = None,
    current_rate_hz: Annotated[
        float | None, Option(metavar="HZ", help=options.CURRENT_RATE_HELP)
    ] = None,
    supply_v: options.SupplyV = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    timeout_s: Annotated[
        float,
        Option(
            metavar="SECONDS",
            help="How long to wait for a board's reply, or for an image's next samples, before "
            "the test fails.",
        ),
    ] = 5.0,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Test firmware or a headset: a hardware-in-the-loop (HIL) test.

    A board that speaks eegtwin's board protocol is fed EEG, and each frame that it sends is
    compared with the simulation, bit for bit.

    An nRF52840 image runs in the emulator Renode, with EEG at the inputs of an emulated ADS1299.
    The samples on its UART are compared with that EEG.

    Any other device is recorded, and its sample rate, loss and noise are checked against the
    scenario's [require] limits.

    The exit status is 1 if a check fails.

    Examples:
        # Test the reference firmware, with no hardware.
        eegtwin hil emulated:board --set duration_s=10
        # Test a board on a serial port, and save the checks for a CI server.
        eegtwin hil twin:/dev/ttyACM0 --stress --junit board.xml
        # Test your own image, on an emulated nRF52840.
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
