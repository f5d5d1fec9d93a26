"""Classify on the headset, or stream and classify on the host? The twin runs each way."""

import tempfile
from dataclasses import replace
from pathlib import Path

from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.tools.report.document import Table, figure, share
from eegtwin.tools.results import Figures, Progress, part_of
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.corpus import UNDECIMATED
from eegtwin.tools.simulation.design import check_hardware, prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S

_RUN_S = HOUR_S


class Placement(Figures):
    name: str
    channels_on: list[int]  # in turn
    battery_life_h: float
    balanced_accuracy: float | None
    target_life_h: float | None = None


def check_headset(scenario: Scenario) -> None:
    """Refuse before the search what `compare_placements` would refuse after it."""
    if packet_format_name(scenario) != "frames":
        raise InputError(
            "radio.kind = epoc sends only the stock report, so it cannot carry decisions; "
            "set radio.kind = ble or per-bit"
        )
    check_hardware(scenario)


def compare_placements(
    model: BciModel,
    scenario: Scenario,
    recording: str | Path,
    rate_hz: float | None,
    progress: Progress,
) -> list[Placement]:
    """The accuracies are the model's nested ones. Streams are lossless, so they hold there too."""
    common = {
        **UNDECIMATED,
        "codec.kind": "lossless",
        "recording.path": recording,
        "recording.rate_hz": rate_hz,
        "sampler.channels": model.channels,
        "sampler.rate_hz": model.rate_hz,
        "duration_s": scenario.duration_s or _RUN_S,
    }
    base, greedy = load_scenario(scenario, common), model.steps[0]
    used = {model.channels[channel] for channel, _ in greedy.places(model.channels)}
    needed = [name for name in model.channels if model.common_average or name in used]
    placements = []
    for name, channels in {"every channel": model.channels, "the channels used": needed}.items():
        life_h = simulate(
            prepare(load_scenario(base, {"sampler.channels": channels}))
        ).battery_life_h
        placements.append(
            Placement(
                name=f"Stream {name}; greedy model on the host",
                channels_on=[len(channels)],
                battery_life_h=life_h,
                balanced_accuracy=greedy.balanced_accuracy,
            )
        )
    progress(0.4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, BciModel.FILE_NAME)
        path.write_text(model.to_json(), encoding="utf-8")
        onboard = load_scenario(
            base, {"bci.model": path, "bci.interval_s": scenario.bci.interval_s}
        )
        return placements + _on_the_headset(onboard, model, scenario, part_of(progress, 0.4, 1))


def _on_the_headset(
    base: Scenario, model: BciModel, asked: Scenario, progress: Progress
) -> list[Placement]:
    fixed = {
        step.threshold_percent: simulate(
            prepare(load_scenario(base, {"bci.threshold_percent": step.threshold_percent}))
        )
        for step in model.steps
    }
    progress(0.8)
    greedy, chosen = fixed[min(fixed)], fixed[model.threshold_percent]
    longest_h = max(one.battery_life_h for one in fixed.values())
    target_h = asked.bci.target_life_h or (greedy.battery_life_h + longest_h) / 2
    # A battery that is as many times smaller as the target is longer gives the same course.
    shrink = min((base.duration_s or _RUN_S) / HOUR_S / target_h, 1)
    design = prepare(
        load_scenario(base, {"bci.target_life_h": shrink * target_h, "duration_s": None})
    )
    cell = design.parts.cell.scaled({"capacity_mah": shrink})
    driven = simulate(replace(design, parts=replace(design.parts, cell=cell)))
    return [
        _placement("Greedy model on the headset", greedy),
        _placement(f"Model for {model.threshold_percent:g} % on the headset", chosen),
        _placement("The battery sets the tolerance", driven).model_copy(
            update={"battery_life_h": driven.battery_life_h / shrink, "target_life_h": target_h}
        ),
    ]


def _placement(name: str, run: RunResult) -> Placement:
    steps = run.bci.steps if run.bci else []
    return Placement(
        name=name,
        channels_on=list(dict.fromkeys(step.channels_on for step in steps if step.decisions)),
        battery_life_h=run.battery_life_h,
        balanced_accuracy=run.bci.expected_accuracy if run.bci else None,
    )


def placement_table(placements: list[Placement]) -> Table:
    rows = [
        (
            one.name + (f", to last {figure(one.target_life_h, 'h')}" if one.target_life_h else ""),
            ", then ".join(map(str, one.channels_on)),
            figure(one.battery_life_h, "h"),
            share(one.balanced_accuracy),
        )
        for one in placements
    ]
    header = "", "Channels on", "Battery life", "Nested accuracy"
    return Table("On the headset, or on the host?", header, rows, (1, 2, 3))
