"""The command line of `link`, `parts`, `validate` and `calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli.options import (
    AsJson,
    Assignments,
    Eeg,
    Junit,
    Out,
    RateHz,
    ScenarioName,
    scenario_from,
)

BytesPerEvent = Annotated[
    int | None, Option(metavar="N", help="Notification bytes in each event; 0 is an idle link.")
]
DownlinkBytes = Annotated[int, Option(metavar="N", help="Bytes from the central in each event.")]
AdvertiseBytes = Annotated[
    int | None, Option(metavar="N", help="Advertise this much data, every radio.interval_ms.")
]
NonConnectable = Annotated[bool, Option("--non-connectable", help="Advertise without listening.")]


def link(
    scenario: ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    saturate: Annotated[bool, Option("--saturate", help="Send as much as the link takes.")] = False,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    eeg: Eeg = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Calculate a BLE link's steady state: by default, under the scenario's own frames."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.commands.link.report import link_document

    traffic = tools.Traffic(
        bytes_per_event=bytes_per_event,
        downlink_bytes=downlink_bytes,
        saturate=saturate,
        advertise_bytes=advertise_bytes,
        connectable=not non_connectable,
    )
    with progress_bar("Calculating"):
        result = tools.link(scenario_from(scenario, assignments, eeg, rate_hz), traffic, out=out)
    show(result, link_document(result), as_json=as_json, out=out)


def parts(
    names: Annotated[
        list[str] | None,
        Argument(metavar="PART", help="Names or part files. Default: the whole library."),
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """List the figures of the parts, each with its source and grade."""
    from eegtwin.tools.cli.terminal import show
    from eegtwin.tools.commands.parts.command import parts_document

    result = tools.parts(names or (), out=out)
    show(result, parts_document(result), as_json=as_json, out=out)


def validate(out: Out = None, junit: Junit = None, as_json: AsJson = False) -> None:
    """Put the model beside each published point, with its error."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.commands.validate.report import validation_document

    with progress_bar("Calculating"):
        result = tools.validate(out=out)
    show(result, validation_document(result), as_json=as_json, out=out, junit=junit)


def calibrate(
    file: Annotated[Path, Argument(metavar="FILE", help="A PPK2, Joulescope or Otii capture.")],
    scenario: ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Fit the chip to a power meter's capture: by default, one of an idle link."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.commands.calibrate.report import calibration_document

    traffic = tools.Traffic(
        bytes_per_event=(bytes_per_event or 0) if advertise_bytes is None else bytes_per_event,
        downlink_bytes=downlink_bytes,
        advertise_bytes=advertise_bytes,
        connectable=not non_connectable,
    )
    chosen = scenario_from(scenario, assignments)
    with progress_bar("Reading") as progress:
        result = tools.calibrate(file, chosen, traffic, rate_hz=rate_hz, out=out, progress=progress)
    show(result, calibration_document(result), as_json=as_json, out=out)
