"""The commands that work out an answer without simulating a headset's run.

They are `link`, `parts`, `validate`, `calibrate`, `inspect` and `segment`.
"""

from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show
from eegtwin.traces.base.errors import InputError

BytesPerEvent = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The headset sends N bytes of notifications in each connection event. 0 is an idle "
        "link.",
    ),
]
DownlinkBytes = Annotated[
    int,
    Option(
        metavar="N", help="The central (the phone or PC) sends N bytes in each connection event."
    ),
]
AdvertiseBytes = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The headset is not connected, and advertises N bytes of data (0 to 31) every "
        "radio.interval_ms.",
    ),
]
NonConnectable = Annotated[
    bool,
    Option(
        "--non-connectable",
        help="With --advertise-bytes: the headset does not listen for a connection after it "
        "advertises.",
    ),
]


def link(
    scenario: options.ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    saturate: Annotated[
        bool, Option("--saturate", help="The headset sends as much as the link can carry.")
    ] = False,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Calculate the throughput and the radio chip's current on a steady BLE link.

    By default the link carries the scenario's own EEG frames. --bytes-per-event, --saturate or
    --advertise-bytes chooses other traffic. Outages and bursts of loss are left out: use `run` for
    those.

    Examples:
        # The current of an idle link.
        eegtwin link --bytes-per-event 0 --set radio.interval_ms=100
        # The highest throughput on the 1M PHY.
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
            help="The parts to show in full: names, kinds of part such as cell, or your own part "
            "files. Default: list every part in one line.",
        ),
    ] = None,
    new: Annotated[
        str | None,
        Option(
            metavar="KIND",
            autocompletion=candidates.part_kinds,
            help="Print a template for a part file of your own. KIND is chip, front_end, load, "
            "memory, cell, converter, cycles or classifier.",
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """List the built-in parts (chips, cells, converters and so on), or show their figures.

    Each figure comes with its source, and a grade: measured, datasheet, fitted or assumed.

    Examples:
        eegtwin parts
        # Show the figures of one part, and then of every cell.
        eegtwin parts nrf52840
        eegtwin parts cell
        # Write a file to fill in from your own chip's data sheet.
        eegtwin parts --new chip > my-chip.toml
    """
    import json

    from eegtwin.tools.commands.parts.command import parts_document

    if new is not None:
        if names or out:
            raise InputError(
                "--new only prints a template, so leave out PART and --out. "
                "To save the template, write: eegtwin parts --new chip > my-chip.toml"
            )
        text = tools.part_template(new)
        print(json.dumps({"template": text}) if as_json else text.rstrip())
        return
    result = tools.parts(names or (), out=out)
    show(result, parts_document(result, in_full=bool(names)), as_json=as_json, out=out)


def validate(
    out: options.Out = None, junit: options.Junit = None, as_json: options.AsJson = False
) -> None:
    """Compare the model with published figures for BLE links and whole devices.

    It shows each published figure beside the model's, with the error.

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
            help="A current capture from a Nordic PPK2, a Joulescope or an Otii. Or ppk2:PORT, to "
            "measure now with a PPK2.",
        ),
    ],
    scenario: options.ScenarioName = None,
    bytes_per_event: BytesPerEvent = None,
    downlink_bytes: DownlinkBytes = 0,
    advertise_bytes: AdvertiseBytes = None,
    non_connectable: NonConnectable = False,
    window_s: Annotated[
        str | None,
        Option(
            metavar="START,STOP",
            help="Use only this part of the capture, in seconds from its first reading. Leave out "
            "STOP to go to the end.",
        ),
    ] = None,
    duration_s: Annotated[
        float | None, Option(metavar="SECONDS", help="With ppk2:PORT: how long to measure.")
    ] = None,
    supply_v: options.SupplyV = None,
    rate_hz: Annotated[
        float | None,
        Option("--rate-hz", "--current-rate-hz", metavar="HZ", help=options.CURRENT_RATE_HELP),
    ] = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit the model of the radio chip to a power meter's capture of your board.

    With --out, it writes the fitted chip as part.toml, and a scenario.toml that uses it. It assumes
    that the board held an idle BLE connection during the capture. If it did not, describe the
    traffic with --bytes-per-event or --advertise-bytes.

    Examples:
        eegtwin calibrate board.ppk2 headset.toml --out fit
        # Use only the part of the capture in which the link was idle.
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
    file: options.RecordingFile,
    rate_hz: options.RateHz = None,
    assignments: options.Layout = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how eegtwin reads a recording: its channels, rate, units and gaps.

    Warnings say what had to be assumed. Use --rate-hz and --set to correct anything that is wrong.

    Examples:
        eegtwin inspect rest.edf --out inspection
        # A text file that does not state its rate or its unit.
        eegtwin inspect log.txt --rate-hz 250 --set recording.unit=0.02235uV
    """
    from eegtwin.tools.commands.inspect.report import inspect_document

    result = tools.inspect(file, rate_hz=rate_hz, layout=options.layout_from(assignments), out=out)
    show(result, inspect_document(result), as_json=as_json, out=out)


def segment(
    file: options.RecordingFile,
    channel: Annotated[
        str | None, Option(metavar="NAME", help="The EEG channel to use. Default: the first.")
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Layout = None,
    window: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The length of each of the two windows, in samples. Default: one second of "
            "samples.",
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the times at which the amplitude or the rhythm of one EEG channel changes.

    It compares the signal's non-linear energy, which grows with amplitude and with frequency, in
    two neighbouring windows. The boundaries that it finds are not sleep stages.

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
