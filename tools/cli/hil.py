"""The commands that put hardware in the loop."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli.options import (
    Adapter,
    AsJson,
    Assignments,
    Eeg,
    Junit,
    Out,
    RateHz,
    ScenarioName,
    scenario_from,
)
from eegtwin.tools.cli.signals import stop_on_signals


class BoardTarget(StrEnum):
    """What the reference firmware is built for: this computer, or an emulated Cortex-M4."""

    host = "host"
    cortex_m4 = "cortex-m4"


def board(
    target: Annotated[BoardTarget, Option(help="cortex-m4 runs under QEMU.")] = BoardTarget.host,
    source_dir: Annotated[
        Path | None, Option(metavar="DIR", help="An edited copy of the firmware's sources.")
    ] = None,
    ble: Annotated[bool, Option("--ble", help="Offer it as a Nordic UART service.")] = False,
    adapter: Adapter = None,
    as_json: AsJson = False,
) -> None:
    """Build the reference firmware and run it as a board, until stopped."""
    from eegtwin.tools.cli.terminal import announcer, notes

    on_ready = announcer("hil", as_json=as_json, adapter=adapter)
    with stop_on_signals() as stop, notes():
        tools.run_board(
            target.value,
            on_ready=on_ready,
            source_dir=source_dir,
            ble=ble,
            adapter=adapter,
            stop=stop,
        )


def hil(
    device: Annotated[
        str,
        Argument(
            metavar="DEVICE",
            help="twin:PORT, twin-ble:NAME, emulated:board, or a headset as `record` takes.",
        ),
    ],
    scenario: ScenarioName = None,
    eeg: Eeg = None,
    current: Annotated[
        Path | None, Option(metavar="FILE", help="A power meter's capture, to hold to the model.")
    ] = None,
    current_rate_hz: Annotated[
        float | None, Option(metavar="HZ", help="For a capture with no times.")
    ] = None,
    adapter: Adapter = None,
    timeout_s: Annotated[float, Option(metavar="S", help="For a board's reply.")] = 5.0,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    junit: Junit = None,
    as_json: AsJson = False,
) -> None:
    """Hold a board to the twin frame by frame, or a headset to the scenario's limits."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.hil.command import run_hil_test

    chosen = scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Testing") as progress:
        result, document = run_hil_test(
            device, chosen, adapter, current, current_rate_hz, timeout_s, out, progress
        )
    show(result, document, as_json=as_json, out=out, junit=junit)
