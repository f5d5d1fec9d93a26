"""The arguments and flags that commands share."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from eegtwin.tools.cli import candidates
from eegtwin.tools.cli.help import Command
from eegtwin.tools.cli.terminal import expect_junit
from eegtwin.tools.report.junit import check_junit_path
from eegtwin.traces.base.errors import InputError, SettingError

if TYPE_CHECKING:
    from eegtwin.tools.scenario.schema import Scenario

_FLAG_OF_KEY = {"recording.path": "--eeg", "recording.rate_hz": "--rate-hz"}
CURRENT_RATE_HELP = "The sample rate of the current capture, if its file has no times."
BOARD_TARGET_HELP = (
    "What the emulated board runs on: host is this computer, cortex-m4 is the emulator QEMU, and "
    "nrf52840-dk is the emulator Renode."
)


def _check_junit(context: Context, path: Path | None) -> Path | None:
    """Refuse a bad --junit path before the work starts. The file is only written at the end."""
    if path is not None and not context.resilient_parsing:  # as it is for the Tab key
        out = context.params.get("out")
        check_junit_path(Path(path), None if out is None else Path(out))
        expect_junit(Path(path))
    return path


ScenarioName = Annotated[
    str | None,
    Argument(
        metavar="SCENARIO",
        autocompletion=candidates.scenarios,
        help="The design: a TOML file from `eegtwin init`, a result.json from an earlier run, or "
        "a preset (default, epoc, sleep, ads1299, cyton or patch). Default: the preset named "
        "default.",
        show_default=False,
    ),
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        autocompletion=candidates.assignments,
        help="Override one key of the scenario, as in --set radio.interval_ms=100. May be "
        "repeated. `eegtwin init` writes a file that explains every key.",
    ),
]
Layout = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="recording.KEY=VALUE",
        autocompletion=candidates.layout,
        help="Say how to read the recording, if it is detected wrongly. KEY is delimiter, "
        "decimal_mark, header_row, columns, unit or stream. May be repeated.",
    ),
]
RecordingFile = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="An EEG recording: EDF, BDF, CSV or other text, XDF, BrainVision, FIF, EEGLAB, GDF, "
        "or a file from an OpenBCI Cyton's SD card. It may be gzipped or in a ZIP archive.",
    ),
]
Eeg = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The EEG recording to play, such as an EDF, BDF or CSV file. `eegtwin inspect "
        "--help` lists all formats. Default: synthetic EEG, unless a scenario names a recording.",
    ),
]
EegFiles = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE...",
        help="One or more EEG recordings, all of which are played. Default: synthetic EEG, unless "
        "a scenario names a recording.",
    ),
]
Recordings = Annotated[
    list[Path], Option("--eeg", metavar="FILE...", help="EEG recordings, one for each person.")
]
RateHz = Annotated[
    float | None,
    Option(metavar="HZ", help="The sample rate of the recording, if its file does not state it."),
]
# Eager options are parsed first, so the check of --junit can see this one.
Out = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        is_eager=True,
        help="Write report.html, result.json and any other result files to this folder.",
    ),
]
Junit = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        callback=_check_junit,
        help="Write the checks to this file as JUnit XML, for a CI server.",
    ),
]
Adapter = Annotated[
    str | None,
    Option(
        metavar="HCI",
        envvar="EEGTWIN_ADAPTER",
        help="Use this Bluetooth controller directly, in place of the system's Bluetooth: usb:0, "
        "or the port that `emulate` or `board` prints.",
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="FILE",
        autocompletion=candidates.formats,
        help="The packet format of your own board: a file from `eegtwin init --packet`, or a "
        "built-in format such as freeeeg32.",
    ),
]
Socket = Annotated[
    bool,
    Option(
        "--socket",
        help="Use a TCP port on 127.0.0.1 in place of a virtual serial port. Windows always does "
        "this.",
    ),
]
SupplyV = Annotated[
    float | None,
    Option(
        metavar="V",
        help="With ppk2:PORT: power the device from the PPK2, at this voltage. Default: the PPK2 "
        "only measures.",
    ),
]
SourceDir = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="Build the firmware from this folder: your edited copy of what `firmware export` "
        "writes. Default: the reference firmware.",
    ),
]
Jobs = Annotated[
    int | None,
    Option(metavar="N", help="How many processes to run at once. Default: one for each CPU core."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead of text and tables.")]


class ListsCommand(Command):
    """A command whose `--eeg` and `--app` take several values, as from a shell's wildcard."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Rewrite `--eeg a b` as `--eeg a --eeg b`, then parse as usual."""
        spelled_out: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-") or (flag and _is_scenario(word)):
                flag = next((f for f in ("--eeg", "--app") if word.partition("=")[0] == f), None)
            elif flag and spelled_out[-1] != flag:
                spelled_out.append(flag)
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


def _is_scenario(word: str) -> bool:
    """Return whether a word after `--eeg` or `--app` is the scenario, and so ends their values."""
    from eegtwin.tools.scenario.presets import preset_named

    return word.endswith((".toml", ".json")) or bool(
        preset_named(word) and not Path(word).is_file()
    )


def scenario_from(
    name: str | None,
    assignments: list[str] | None,
    eeg: Path | None = None,
    rate_hz: float | None = None,
) -> "Scenario":
    """Load the named scenario, with the overrides of `--set`, `--eeg` and `--rate-hz`."""
    from eegtwin.tools.scenario.load import load_scenario

    try:
        return load_scenario(name, settings_from(assignments, eeg, rate_hz))
    except SettingError as error:
        if len(error.mistakes) == 1:
            raise
        given = settings_from(None, eeg, rate_hz)
        flags = {key: flag for key, flag in _FLAG_OF_KEY.items() if key in given}
        raise SettingError.of(
            replace(one, place=flags.get(one.key, one.place)) for one in error.mistakes
        ) from None


def settings_from(
    assignments: list[str] | None, eeg: Path | None, rate_hz: float | None
) -> dict[str, Any]:
    """Return the overrides of `--set`, `--eeg` and `--rate-hz`, by dotted scenario key."""
    from eegtwin.tools.scenario.load import parse_assignments

    flags = {"recording.path": eeg, "recording.rate_hz": rate_hz}
    given = {key: value for key, value in flags.items() if value is not None}
    return parse_assignments(assignments or []) | given


def layout_from(assignments: list[str] | None) -> dict[str, Any]:
    """Return the `--set` of a command that reads a recording but has no scenario, by bare key."""
    if not assignments:
        return {}
    settings = settings_from(assignments, None, None)
    for key in settings:
        if not key.startswith("recording."):
            raise InputError(
                f"--set {key} cannot be used here, because this command has no scenario. "
                "It takes only the keys that say how to read a file, such as recording.columns."
            )
    return {key.removeprefix("recording."): value for key, value in settings.items()}


def parse_window(flag: str, text: str | None) -> tuple[float, float] | None:
    """Read the START,STOP of `flag`, in seconds. With no STOP, the window goes to the end."""
    if text is None:
        return None
    start, comma, stop = text.partition(",")
    try:
        return float(start), float(stop.strip() or ("inf" if comma else ""))
    except ValueError:
        raise InputError(
            f"{flag} {text} is not START,STOP. Give two times in seconds, such as {flag} 10,12.5"
        ) from None
