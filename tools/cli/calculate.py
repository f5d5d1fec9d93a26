"""The commands that work out an answer without simulating a headset's run.

They are `link`, `parts`, `validate`, `calibrate`, `inspect` and `segment`.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show
from eegtwin.traces.base.errors import InputError

BytesPerEvent = Annotated[
    int | None, Option(metavar="N", help="Notification bytes in each event; 0 is an idle link.")
]
DownlinkBytes = Annotated[int, Option(metavar="N", help="Bytes from the central in each event.")]
AdvertiseBytes = Annotated[
    int | None, Option(metavar="N", help="Advertise this much data, every radio.interval_ms.")
]
NonConnectable = Annotated[bool, Option("--non-connectable", help="Advertise without listening.")]
SupplyV = Annotated[
    float | None,
    Option(metavar="V", help="Power the device from a live PPK2. Default: it only measures."),
]
File = Annotated[Path, Argument(metavar="FILE", help=options.A_RECORDING)]


def link(
    scenario: options.ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    saturate: Annotated[bool, Option("--saturate", help="Send as much as the link takes.")] = False,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Calculate a BLE link's steady state: by default, under the scenario's own frames.

    Examples:
        # The current of an idle link.
        eegtwin link --bytes-per-event 0 --set radio.interval_ms=100
        # The most that the 1M PHY carries.
        eegtwin link --saturate --set radio.phy=1M
    """
    from eegtwin.tools.commands.link.report import link_document

    traffic = tools.Traffic(
        bytes_per_event=bytes_per_event,
        downlink_bytes=downlink_bytes,
        saturate=saturate,
        advertise_bytes=advertise_bytes,
        connectable=not non_connectable,
    )
    with progress_bar("Calculating"):
        result = tools.link(
            options.scenario_from(scenario, assignments, eeg, rate_hz), traffic, out=out
        )
    show(result, link_document(result), as_json=as_json, out=out)


def parts(
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="PART",
            autocompletion=candidates.parts,
            help="Names, kinds or part files, to see in full. Default: a list of the library.",
        ),
    ] = None,
    new: Annotated[
        str | None,
        Option(
            metavar="KIND",
            autocompletion=candidates.part_kinds,
            help="Print a template for a part file, such as of a chip or a cell.",
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """List the library's parts, or the figures of some, each with its source and grade.

    Examples:
        eegtwin parts
        # The figures of one part, and of all the cells.
        eegtwin parts nrf52840
        eegtwin parts cell
        # A file to fill in from your own chip's data sheet.
        eegtwin parts --new chip > my-chip.toml
    """
    import json

    from eegtwin.tools.commands.parts.command import parts_document

    if new is not None:
        if names or out:
            raise InputError(
                "--new takes no PART and no --out; save it as in: --new chip > my.toml"
            )
        text = tools.part_template(new)
        print(json.dumps({"template": text}) if as_json else text.rstrip())
        return
    result = tools.parts(names or (), out=out)
    show(result, parts_document(result, in_full=bool(names)), as_json=as_json, out=out)


def validate(
    out: options.Out = None, junit: options.Junit = None, as_json: options.AsJson = False
) -> None:
    """Put the model beside each published point, with its error.

    Examples:
        eegtwin validate --out validation
    """
    from eegtwin.tools.commands.validate.report import validation_document

    with progress_bar("Calculating"):
        result = tools.validate(out=out)
    show(result, validation_document(result), as_json=as_json, out=out, junit=junit)


def calibrate(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="A PPK2, Joulescope or Otii capture, or a live ppk2:PORT.",
        ),
    ],
    scenario: options.ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    window_s: Annotated[
        str | None,
        Option(metavar="START,STOP", help="Use only this part, in seconds from the first reading."),
    ] = None,
    duration_s: Annotated[
        float | None, Option(metavar="SECONDS", help="How long to read a live meter.")
    ] = None,
    supply_v: SupplyV = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit the chip and a load to a power meter's capture: by default, one of an idle link.

    Examples:
        eegtwin calibrate board.ppk2 headset.toml --out fit
        # Only the part of the capture in which the link was idle.
        eegtwin calibrate board.ppk2 headset.toml --window-s 11,40
    """
    from eegtwin.tools.commands.calibrate.report import calibration_document

    traffic = tools.Traffic(
        bytes_per_event=(bytes_per_event or 0) if advertise_bytes is None else bytes_per_event,
        downlink_bytes=downlink_bytes,
        advertise_bytes=advertise_bytes,
        connectable=not non_connectable,
    )
    chosen = options.scenario_from(scenario, assignments)
    window = options.parse_window("--window-s", window_s)
    with progress_bar("Reading") as progress:
        result = tools.calibrate(
            file,
            chosen,
            traffic,
            rate_hz=rate_hz,
            window_s=window,
            duration_s=duration_s,
            supply_v=supply_v,
            out=out,
            progress=progress,
        )
    show(result, calibration_document(result), as_json=as_json, out=out)


def inspect(
    file: File,
    rate_hz: options.RateHz = None,
    assignments: options.Layout = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what is understood of a recording, and what is assumed.

    Examples:
        eegtwin inspect rest.edf --out inspection
        # A text file that does not state its rate or its unit.
        eegtwin inspect log.txt --rate-hz 250 --set recording.unit=0.02235uV
    """
    from eegtwin.tools.commands.inspect.report import inspect_document

    result = tools.inspect(file, rate_hz=rate_hz, layout=options.layout_from(assignments), out=out)
    show(result, inspect_document(result), as_json=as_json, out=out)


def segment(
    file: File,
    channel: Annotated[
        str | None, Option(metavar="NAME", help="The EEG channel. Default: the first.")
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Layout = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Samples in each of two windows. Default: a second's.")
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Find where a channel's rhythm or amplitude changes, by its non-linear energy.

    Examples:
        eegtwin segment rest.edf --channel O1 --out segments
    """
    from eegtwin.tools.commands.segment.report import segment_document

    with progress_bar("Segmenting"):
        result = tools.segment(
            file,
            channel=channel,
            rate_hz=rate_hz,
            layout=options.layout_from(assignments),
            window=window,
            out=out,
        )
    show(result, segment_document(result), as_json=as_json, out=out)
