"""The commands for real and emulated headsets."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.host.devices.kinds import KINDS, emulated_kinds, kinds_by_protocol, kinds_on
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.signals import stop_on_signals
from eegtwin.tools.cli.terminal import announcer, notes, progress_bar, say, show, status_line

if TYPE_CHECKING:
    from eegtwin.tools.commands.record.command import RecordStatus

Folder = Annotated[
    Path,
    Option(
        "--out",
        metavar="DIR",
        help="Write the recording, its loss trace, report.html and result.json to this folder.",
    ),
]
_DEVICE_HELP = (
    f"A serial device is KIND:PORT, where KIND is one of {', '.join(kinds_on('serial'))}. "
    f"A BLE device is KIND:NAME, where KIND is one of {', '.join(kinds_on('ble'))}. "
    f"The others are {', '.join(name for name in KINDS if name not in kinds_on('serial', 'ble'))}. "
    "serial and ble are for your own board, and need --format. "
    "emulated:KIND needs no hardware. `eegtwin devices` lists what is in reach."
)
_OWN_KINDS_HELP = "twin is eegtwin's own frames, and custom is the packets that --format describes."
_POOR_CONTACT = 0.5


def devices(
    adapter: options.Adapter = None,
    scan_s: Annotated[
        float, Option(metavar="SECONDS", help="How long to scan for BLE devices.")
    ] = 3.0,
    as_json: options.AsJson = False,
) -> None:
    """List the headsets and boards that are plugged in, or advertising over BLE.

    Examples:
        eegtwin devices
        # Scan for longer, for a device that seldom advertises.
        eegtwin devices --scan-s 10
    """
    from eegtwin.tools.commands.devices.command import devices_document

    result = tools.list_devices(adapter=adapter, scan_s=scan_s)
    show(result, devices_document(result), as_json=as_json, out=None)


def record(
    device: Annotated[
        str, Argument(metavar="DEVICE", autocompletion=candidates.devices, help=_DEVICE_HELP)
    ],
    out: Folder,
    duration_s: Annotated[
        float | None,
        Option(metavar="SECONDS", help="How long to record. Default: until you press Ctrl-C."),
    ] = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    lsl: Annotated[
        bool,
        Option(
            "--lsl", help="Also stream the EEG to other programs, over Lab Streaming Layer (LSL)."
        ),
    ] = False,
    app: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Run this application on the live EEG, and show its decisions: mci, depression, "
            "or your own as FILE.py:OBJECT. May be repeated.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        Option(
            metavar="SCORE",
            help="With --app: the score that the application compares with to make a decision. "
            "Default: its first score.",
        ),
    ] = None,
    model: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Run this classifier from `bci select` on the live EEG, and show its decisions.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Record EEG from a headset or a board, and count the packets that are lost.

    It writes the EEG as an EDF or BDF file, the raw packets as capture.jsonl, and a loss trace that
    `run` can replay. It never replaces an earlier recording.

    Examples:
        # Try it with no hardware.
        eegtwin record emulated:cyton --duration-s 5 --out trial
        # Record ten minutes from an OpenBCI Cyton.
        eegtwin record cyton:/dev/ttyUSB0 --duration-s 600 --out session
        # Record from your own board.
        eegtwin record ble:MyBoard --format board.toml --out session
    """
    from eegtwin.tools.commands.record.report import record_document

    said: set[str] = set()

    def on_status(status: "RecordStatus") -> None:
        update(_describe(status))
        for warning in status.warnings:  # at once, so that no long recording is made in vain
            if warning not in said:
                said.add(warning)
                say("warning", warning)

    with stop_on_signals() as stop, status_line() as update:
        result = tools.record(
            device,
            out,
            duration_s=duration_s,
            adapter=adapter,
            format=format,
            lsl=lsl,
            applications=app or (),
            threshold=threshold,
            model=model,
            stop=stop,
            on_status=on_status,
            on_decision=lambda name, at_s, text: say(f"{name} at {at_s:.1f} s", text, "cyan"),
        )
    unsaid = [warning for warning in result.warnings if warning not in said]
    show(result, replace(record_document(result), warnings=unsaid), as_json=as_json, out=out)


def _describe(status: "RecordStatus") -> str:
    """Return the status line of a recording in progress."""
    if not status.rows:
        return "Waiting for EEG" if status.is_connected else "Connecting"
    poor = [name for name, quality in status.contact.items() if quality < _POOR_CONTACT]
    items = [
        f"{status.duration_s:.0f} s",
        status.measured_rate_hz and f"{status.measured_rate_hz:.2f} Hz",
        f"{100 * status.missing_rows / (status.rows + status.missing_rows):.2f} % lost",
        status.contact and (f"poor contact at {', '.join(poor)}" if poor else "good contact"),
        status.battery_percent is not None and f"battery {status.battery_percent:.0f} %",
        status.silent_s and f"no EEG for {status.silent_s:.0f} s",
        not status.is_connected and "reconnecting",
    ]
    return ", ".join(str(item) for item in items if item)


def decode(
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            autocompletion=candidates.protocols,
            help=f"The device's protocol: {', '.join(kinds_by_protocol())}. {_OWN_KINDS_HELP}",
        ),
    ],
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="The bytes: a capture.jsonl from `record`, a text log of packets, or a plain "
            "binary dump.",
        ),
    ],
    out: Folder,
    serial: Annotated[
        str | None,
        Option(
            metavar="NUMBER",
            help="For emotiv: the serial number of the USB dongle, from which the decryption key "
            "is made.",
        ),
    ] = None,
    rate_hz: options.RateHz = None,
    format: options.Format = None,
    as_json: options.AsJson = False,
) -> None:
    """Convert the raw bytes that a device sent into an EEG recording.

    Examples:
        # Decode again what `record` captured.
        eegtwin decode cyton trial/capture.jsonl --out decoded
        # Decode the bytes that your own board sent.
        eegtwin decode custom dump.bin --format board.toml --out dump
    """
    from eegtwin.tools.commands.record.report import record_document

    with progress_bar("Decoding"):
        result = tools.decode(kind, file, out, serial=serial, rate_hz=rate_hz, format=format)
    show(result, record_document(result), as_json=as_json, out=out)


def emulate(
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            autocompletion=candidates.emulated,
            help=f"The device to act as: {', '.join(emulated_kinds())}. {_OWN_KINDS_HELP}",
        ),
    ],
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    speed: Annotated[
        float, Option(metavar="FACTOR", help="How fast to play. 2 is twice as fast as real time.")
    ] = 1.0,
    socket: options.Socket = False,
    as_json: options.AsJson = False,
) -> None:
    """Act as a headset, so that you can test software without hardware.

    It plays EEG in the device's own protocol, with the packet loss of the scenario's radio channel.
    It runs until you press Ctrl-C, or for the scenario's duration_s if that is set.

    Examples:
        # Each of these prints the `record` command that connects to it.
        eegtwin emulate cyton
        eegtwin emulate twin --eeg rest.edf --set channel.kind=office
    """
    announce = announcer("record", as_json=as_json, adapter=adapter)

    def on_ready(place: dict[str, str], warnings: list[str]) -> None:
        for warning in warnings:
            say("warning", warning)
        announce(place)

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with stop_on_signals() as stop, notes():
        tools.emulate(
            kind,
            chosen,
            on_ready=on_ready,
            adapter=adapter,
            speed=speed,
            stop=stop,
            format=format,
            socket=socket,
        )
