"""Compare the battery life of classifying on the headset with that of streaming to the host."""

import tempfile
from dataclasses import replace
from pathlib import Path

from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.tools.commands.bci.result import Placement
from eegtwin.tools.results import Progress, part_of
from eegtwin.tools.scenario.hardware import check_hardware
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.corpus import UNDECIMATED
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S

_RUN_S = HOUR_S


def check_headset(scenario: Scenario) -> None:
    """Refuse a scenario that `compare_placements` cannot run, before the slow search starts."""
    if scenario.packet.format:
        raise InputError("the packets of a packet.format carry no decisions; leave that key out")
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
    """Simulate each way to classify, by streaming to the host and on the headset.

    `rate_hz` is for a `recording` that states no rate. The accuracies are the model's nested ones.
    They hold on the host too, because the streams are lossless.
    """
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
        run = _run(base, {"sampler.channels": channels})
        placements.append(
            Placement(
                name=f"Stream {name}; greedy model on the host",
                channels_on=[len(channels)],
                battery_life_h=run.battery_life_h,
                balanced_accuracy=greedy.balanced_accuracy,
            )
        )
    progress(0.4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, BciModel.FILE_NAME)
        path.write_text(model.to_json(), encoding="utf-8")
        base = load_scenario(base, {"bci.model": path, "bci.interval_s": scenario.bci.interval_s})
        return placements + _on_the_headset(base, model, scenario, part_of(progress, 0.4, 1))


def _run(base: Scenario, settings: dict[str, object]) -> RunResult:
    return simulate(prepare(load_scenario(base, settings)))


def _on_the_headset(
    base: Scenario, model: BciModel, original: Scenario, progress: Progress
) -> list[Placement]:
    """Simulate the greedy model, the chosen model, and a tolerance that follows the battery.

    The last aims at the target life of the user's `original` scenario. By default, that is halfway
    between the greedy model's life and the longest of any tolerance.
    """
    fixed = {
        step.threshold_percent: _run(base, {"bci.threshold_percent": step.threshold_percent})
        for step in model.steps
    }
    progress(0.8)
    greedy, chosen = fixed[min(fixed)], fixed[model.threshold_percent]
    longest_h = max(one.battery_life_h for one in fixed.values())
    target_h = original.bci.target_life_h or (greedy.battery_life_h + longest_h) / 2
    # Shrinking the battery and the target life by one factor gives the same course in a short run.
    shrink = min((base.duration_s or _RUN_S) / HOUR_S / target_h, 1)
    design = prepare(
        load_scenario(base, {"bci.target_life_h": shrink * target_h, "duration_s": None})
    )
    cell = design.parts.cell.scaled({"capacity_mah": shrink})
    adaptive = simulate(replace(design, parts=replace(design.parts, cell=cell)))
    return [
        _placement("Greedy model on the headset", greedy),
        _placement(f"Model for {model.threshold_percent:g} % on the headset", chosen),
        _placement("The battery sets the tolerance", adaptive).model_copy(
            update={"battery_life_h": adaptive.battery_life_h / shrink, "target_life_h": target_h}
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
