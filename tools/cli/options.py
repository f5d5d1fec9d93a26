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
A_RECORDING = (
    "A recording: EDF, BDF, a text table, XDF, BrainVision, FIF, EEGLAB, GDF or a Cyton's SD card "
    "file. It may be gzipped or in a ZIP archive."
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
        help="A TOML file, a result.json, or a preset: "
        "default, epoc, sleep, ads1299, cyton or patch.",
        show_default=False,
    ),
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        autocompletion=candidates.assignments,
        help="Override a scenario key. May be repeated.",
    ),
]
Layout = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="recording.KEY=VALUE",
        autocompletion=candidates.layout,
        help="State the file's delimiter, decimal_mark, header_row, columns or unit.",
    ),
]
Eeg = Annotated[Path | None, Option(metavar="FILE", help=A_RECORDING)]
Recordings = Annotated[
    list[Path], Option("--eeg", metavar="FILE...", help="Recordings, each from another person.")
]
RateHz = Annotated[float | None, Option(metavar="HZ", help="The rate of a file that states none.")]
# Eager options are parsed first, so the check of --junit can see this one.
Out = Annotated[
    Path | None,
    Option(metavar="DIR", is_eager=True, help="Write the result files and report.html."),
]
Junit = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        callback=_check_junit,
        help="Write the checks as JUnit XML, for a CI server.",
    ),
]
Adapter = Annotated[
    str | None,
    Option(
        metavar="HCI",
        envvar="EEGTWIN_ADAPTER",
        help="A Bluetooth controller for bumble: usb:0, or an emulator's port.",
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="FILE",
        autocompletion=candidates.formats,
        help="The packets of a board of your own: a TOML file, or a shipped name like freeeeg32.",
    ),
]
Socket = Annotated[
    bool,
    Option("--socket", help="Serve a TCP port of 127.0.0.1. It is the default on Windows."),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes. Default: one a core.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]


class ListsCommand(Command):
    """A command whose `--eeg` and `--app` take several values, as from a shell's wildcard."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Rewrite `--eeg a b` as `--eeg a --eeg b`, then parse as usual."""
        spelled_out: list[str] = []
        flag = None
        for word in args:
            is_scenario = word in ("default", "epoc", "sleep") or word.endswith((".toml", ".json"))
            if word.startswith("-") or is_scenario:
                flag = next((f for f in ("--eeg", "--app") if word.partition("=")[0] == f), None)
            elif flag and spelled_out[-1] != flag:
                spelled_out.append(flag)
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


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
                f"this command has no scenario, so it has no key {key}; "
                "its --set takes keys such as recording.columns"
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
        raise InputError(f"{flag} {text} is not START,STOP; write, say, 10,12.5") from None
