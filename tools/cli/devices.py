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
    Path, Option("--out", metavar="DIR", help="For the recording, its loss trace and report.html.")
]
_DEVICE_HELP = (
    f"{', '.join(name for name in KINDS if name not in kinds_on('serial', 'ble'))}; "
    f"{', '.join(kinds_on('serial'))} with :PORT; "
    f"{', '.join(kinds_on('ble'))} with :NAME; or emulated:KIND."
)
_POOR_CONTACT = 0.5


def devices(
    adapter: options.Adapter = None,
    scan_s: Annotated[
        float, Option(metavar="SECONDS", help="How long to listen for BLE devices.")
    ] = 3.0,
    as_json: options.AsJson = False,
) -> None:
    """List the headsets and boards that are attached or advertising.

    Examples:
        eegtwin devices
        # Listen for longer, for a device that seldom advertises.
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
        float | None, Option(metavar="SECONDS", help="How long to record. Default: until Ctrl-C.")
    ] = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    lsl: Annotated[bool, Option("--lsl", help="Publish to Lab Streaming Layer.")] = False,
    app: Annotated[
        list[str] | None, Option(metavar="NAME", help="Show this application's decisions.")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="SCORE", help="For --app. Default: its first score.")
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Show this BCI model's decisions.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Record from a headset or board, with every loss counted.

    Examples:
        # With no hardware.
        eegtwin record emulated:cyton --duration-s 5 --out trial
        eegtwin record cyton:/dev/ttyUSB0 --duration-s 600 --out session
        # A board of your own.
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
            help=f"{', '.join(kinds_by_protocol())}.",
        ),
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="A capture.jsonl, log or dump.")],
    out: Folder,
    serial: Annotated[
        str | None, Option(metavar="NUMBER", help="The Emotiv dongle's serial number.")
    ] = None,
    rate_hz: options.RateHz = None,
    format: options.Format = None,
    as_json: options.AsJson = False,
) -> None:
    """Turn a capture, a log or a dump of a device's bytes into a recording.

    Examples:
        # Decode again what `record` captured.
        eegtwin decode cyton trial/capture.jsonl --out decoded
        # The bytes that a board of your own sent.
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
            help=f"{', '.join(emulated_kinds())}.",
        ),
    ],
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    adapter: options.Adapter = None,
    format: options.Format = None,
    speed: Annotated[
        float, Option(metavar="FACTOR", help="The speed, as a multiple of real time.")
    ] = 1.0,
    socket: options.Socket = False,
    as_json: options.AsJson = False,
) -> None:
    """Play a recording as a device, through the scenario's loss, until stopped.

    Examples:
        # Each prints the `record` command that connects to it.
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
