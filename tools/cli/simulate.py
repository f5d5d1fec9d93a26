"""The command line of `eegtwin run`, `compare`, `init`, `trace` and `sync`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show
from eegtwin.traces.base.errors import InputError


def run(
    scenario: options.ScenarioName = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    runs: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Repeat the run N times, with other seeds and with each part's figures varied "
            "within their tolerances. This gives a range for the battery life.",
        ),
    ] = None,
    waveform_s: Annotated[
        str | None,
        Option(
            metavar="START,STOP",
            help="Also write the battery current between these two times, in seconds, to "
            "current.csv in the --out folder.",
        ),
    ] = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a design: battery life, energy by part, and the EEG that arrives.

    It plays EEG through the ADC, the codec, the buffer and the radio link. It exits with status 1
    if a limit in the scenario's [require] table is broken.

    Examples:
        # Run a preset on synthetic EEG. Then open out/report.html.
        eegtwin run ads1299 --out out
        # Run your design on your recording, with one setting changed.
        eegtwin run headset.toml --eeg rest.edf --set radio.interval_ms=100
        # Exit with status 1 if the battery lasts less than a day.
        eegtwin run headset.toml --set require.min_battery_life_h=24
    """
    from eegtwin.tools.commands.run.report import run_document

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Simulating") as progress:
        result = tools.run(
            chosen,
            runs=runs,
            waveform_s=options.parse_window("--waveform-s", waveform_s),
            out=out,
            progress=progress,
        )
    show(result, run_document(result), as_json=as_json, out=out, junit=junit)


def compare(
    designs: Annotated[
        list[str],
        Argument(
            metavar="DESIGN",
            autocompletion=candidates.scenarios,
            help="Two or more designs. Each is a scenario file, a preset, or a result.json from "
            "an earlier run.",
        ),
    ],
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate several designs, and show their results side by side.

    All designs use the first one's seed, so they meet the same packet loss if they have the same
    [channel] settings. --eeg and --set apply to all of them.

    Examples:
        eegtwin compare ads1299 cyton --out comparison
        # Compare your design with a preset, on a link that loses packets.
        eegtwin compare headset.toml epoc --set channel.kind=office
    """
    from eegtwin.tools.commands.compare.report import comparison_document

    settings = options.settings_from(assignments, eeg, rate_hz)
    with progress_bar("Simulating") as progress:
        result = tools.compare(designs, settings=settings, out=out, progress=progress)
    show(result, comparison_document(result), as_json=as_json, out=out, junit=junit)


def init(
    path: Annotated[Path, Argument(metavar="PATH", help="The scenario file to write.")] = Path(
        "scenario.toml"
    ),
    preset: Annotated[
        str,
        Option(
            metavar="NAME",
            autocompletion=candidates.presets,
            help="The design to start from: a preset (default, epoc, sleep, ads1299, cyton or "
            "patch), another scenario file, or a result.json.",
        ),
    ] = "default",
    packet: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Instead of a scenario, write a file in which to describe the packets that your "
            "board sends.",
        ),
    ] = None,
    codec: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Instead, write a small working codec in C to this folder, with a scenario that "
            "runs it.",
        ),
    ] = None,
    assignments: options.Assignments = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a scenario, a packet format or a C codec for you to edit.

    By default it writes a scenario: a TOML file that describes a board, its firmware and its radio
    link, with a comment on every key. It never replaces a file.

    Examples:
        eegtwin init headset.toml --preset ads1299
        # Write a file that describes your own board's packets.
        eegtwin init --packet board.toml
        # Write a C codec to start from, with a scenario that runs it.
        eegtwin init --codec my-codec
    """
    import json

    from eegtwin.firmware_model.codecs.custom.sources import TEMPLATE_FILES
    from eegtwin.firmware_model.packets.described import TEMPLATE
    from eegtwin.tools.report.document import printable
    from eegtwin.tools.scenario.hardware import check_hardware
    from eegtwin.tools.scenario.presets import preset_named
    from eegtwin.tools.scenario.write import write_new
    from eegtwin.tools.simulation.packet_design import adopt_format
    from eegtwin.traces.base.shell import command_line

    def say_written(written: Path, *words: str) -> None:
        hint = f"Wrote {written}. Edit it, then: {command_line(['eegtwin', 'run', *words])}"
        print(json.dumps({"path": str(written)}) if as_json else printable(hint))

    has_other = assignments or preset != "default" or path != Path("scenario.toml")
    if packet and (has_other or codec):
        raise InputError(
            "--packet writes only a packet format; leave out PATH, --preset, --set and --codec"
        )
    if codec and has_other:
        raise InputError("--codec writes its own scenario; leave out PATH, --preset and --set")
    if packet:
        write_new(packet, TEMPLATE.read_text(encoding="utf-8"))
        return say_written(packet, "--set", f"packet.format={packet}")
    if codec:
        for taken in (one for file in TEMPLATE_FILES if (one := codec / file.name).exists()):
            raise InputError(f"{taken} exists, so nothing was written. Give --codec a new folder.")
        for file in TEMPLATE_FILES:
            write_new(codec / file.name, file.read_text(encoding="utf-8"))
        return say_written(codec, str(codec / "scenario.toml"))
    if preset_named(str(path)) and not path.is_dir():  # a file of that name would hide the preset
        preset, path = str(path), path.with_suffix(".toml")
    path = path / "scenario.toml" if path.is_dir() else path
    chosen = options.scenario_from(preset, assignments)
    check_hardware(adopt_format(chosen)[0])
    tools.write_scenario(chosen, path)
    return say_written(path, str(path))


def trace(
    scenario: options.ScenarioName = None,
    eeg: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A recording that has a packet counter. Gaps in the counter show which packets "
            "were lost.",
        ),
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure packet loss over time, and save it as a file that `run` can replay.

    The loss comes from the scenario's radio channel, or from the packet counter in a recording.
    With --out, it is saved as loss-trace.csv.

    Examples:
        # Save an hour of the packet loss in a kitchen, then replay it.
        eegtwin trace --set channel.kind=kitchen --set duration_s=3600 --out site
        eegtwin run --set channel.trace=site/loss-trace.csv
        # Measure the packet loss in a recording that has a packet counter.
        eegtwin trace --eeg rest.csv --out measured
    """
    from eegtwin.tools.commands.trace.report import trace_document

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Measuring packet loss") as progress:
        result = tools.trace(chosen, eeg=eeg, out=out, progress=progress)
    show(result, trace_document(result), as_json=as_json, out=out)


def sync(
    scenario: Annotated[
        str | None,
        Argument(
            metavar="SCENARIO",
            autocompletion=candidates.scenarios,
            help="The design: a scenario file, a result.json, or a preset. Default: the preset "
            "sleep for a bipolar pair, and the preset named default for a headset in two halves.",
        ),
    ] = None,
    eeg: options.Eeg = None,
    pair: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The electrodes of the two nodes. The signal that is sent is A minus B. Default: "
            "C4,A1.",
        ),
    ] = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a headset made of two wireless nodes that must keep their clocks in step.

    By default each node has one electrode, and the difference of the two signals is sent (a bipolar
    pair). For a headset in two halves, list the first node's EEG channels in sync.primary_channels.
    The second node gets the others.

    Examples:
        # Ten minutes of a bipolar pair, with and without synchronisation.
        eegtwin sync --set duration_s=600 --out pair
        eegtwin sync --set duration_s=600 --set sync.method=none
        # A headset in two halves.
        eegtwin sync --eeg rest.edf --set sync.primary_channels=AF3,F3,O1
    """
    from eegtwin.tools.commands.sync.command import sync_document
    from eegtwin.tools.commands.sync.split_design import PAIR_OR_SPLIT
    from eegtwin.tools.scenario.load import load_preset

    settings = options.settings_from(assignments, eeg, rate_hz)
    if pair is not None:
        settings["sync.pair"] = pair
    chosen = tools.load_scenario(scenario, settings)
    if chosen.sync.primary_channels is not None:
        if pair is not None:
            raise InputError(PAIR_OR_SPLIT)
    elif scenario is None:
        chosen = load_preset("sleep", settings)
    with progress_bar("Simulating") as progress:
        result = tools.sync_nodes(chosen, out=out, progress=progress)
    show(result, sync_document(result), as_json=as_json, out=out, junit=junit)
