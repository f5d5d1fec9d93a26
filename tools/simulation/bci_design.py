"""From a scenario's `bci` table to a headset that decides, and a tally of what arrives from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.bci.framer import BciProgram, DecisionFramer, DecisionTimes
from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.firmware_model.bci.window import cue_start_row, trial_rows
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.framer import frame_rows
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.host.decoders.decisions import ARRIVAL_NS, CLASS, ROW, STEP, DecisionDecoder
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation import result
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.limits import MAX_RUN_S
from eegtwin.traces.base.units import HOUR_S, MS_NS
from eegtwin.traces.recordings.recording import Recording

_PAST_THE_TARGET = 1.25  # long enough to see the battery empty


@dataclass(frozen=True, slots=True)
class BciDesign:
    model: BciModel
    programs: tuple[BciProgram, ...]  # one, or with a target life several, the dearest first
    triggers: DecisionTimes
    lacks_cues: bool  # that its model was trained with

    def new_framer(self, scenario: Scenario, sampler: Sampler, cycles: Part) -> DecisionFramer:
        rows = frame_rows(scenario.codec, sampler.clock.rate_hz)
        return DecisionFramer(sampler, self.model, self.programs, self.triggers, rows, cycles)


def adopt_model(scenario: Scenario) -> tuple[Scenario, BciModel]:
    """Read the scenario's model, and fill in what the scenario leaves to it."""
    model, bci = BciModel.load(Path(scenario.bci.model or "")), scenario.bci
    implied: dict[str, object] = {}
    if "rate_hz" not in scenario.sampler.model_fields_set:
        implied["sampler.rate_hz"] = model.rate_hz
    if not scenario.sampler.channels and not scenario.recording.path:
        implied["sampler.channels"] = model.channels
    if bci.target_life_h and not scenario.duration_s:
        implied["duration_s"] = min(_PAST_THE_TARGET * bci.target_life_h * HOUR_S, MAX_RUN_S)
    scenario, decimation = load_scenario(scenario, implied), scenario.decimation
    for is_wrong, need in (
        (scenario.sampler.rate_hz != model.rate_hz, f"sampler.rate_hz = {model.rate_hz}"),
        (packet_format_name(scenario) != "frames", "radio.kind = ble or per-bit"),
        (CODECS[scenario.codec.kind].segment_class, "no lossy codec.kind"),
        (decimation.rates or decimation.default_rate < 1, "no decimation"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (scenario.applications, "no applications"),
    ):
        if is_wrong:
            raise InputError(f"a headset that runs this bci.model needs {need}; change that")
    return scenario, model


def bind_model(
    scenario: Scenario, model: BciModel, recording: Recording, sampler: Sampler, notes: list[str]
) -> BciDesign:
    bci, steps = scenario.bci, {step.threshold_percent: step for step in model.steps}
    usual = min(steps) if bci.target_life_h else model.threshold_percent
    first = usual if bci.threshold_percent is None else bci.threshold_percent
    if first not in steps:
        raise InputError(
            f"the model has no step for bci.threshold_percent = {first:g}; "
            f"use one of {', '.join(f'{one:g}' for one in steps)}"
        )
    channels = list(range(len(model.channels)))
    programs = [BciProgram.of(model, steps[first], channels)]
    for threshold, step in steps.items() if bci.target_life_h else ():
        program, last = BciProgram.of(model, step, channels), programs[-1]
        is_cheaper = (len(program.channels), program.flops) < (len(last.channels), last.flops)
        if threshold > first and is_cheaper:
            programs.append(program)
    wired = tuple(_wired(program, model, recording) for program in programs)
    triggers, has_cues = _triggers(scenario, model, recording, sampler)
    if lacks_cues := bool(model.cues) and not has_cues:
        notes.append(
            "The model was trained on cued trials, and here decides at a steady pace with no cue. "
            "The energy holds; the decisions mean nothing."
        )
    return BciDesign(model, wired, triggers, lacks_cues)


def _wired(program: BciProgram, model: BciModel, recording: Recording) -> BciProgram:
    """Go from the model's channel numbers to the headset's, which needs only those that are on."""
    names = [model.channels[channel] for channel in program.channels]
    try:
        own = recording.pick(names).channels
    except InputError as error:
        raise InputError(
            f"the step for {program.step.threshold_percent:g} % of bci.model needs the channels "
            f"{', '.join(names)}, and the headset has {', '.join(recording.channels)}; "
            "name them in sampler.channels, and use a recording that has them"
        ) from error
    return replace(program, channels=[recording.channels.index(name) for name in own])


def _triggers(
    scenario: Scenario, model: BciModel, recording: Recording, sampler: Sampler
) -> tuple[DecisionTimes, bool]:
    """Return when to decide, and whether that is at the recording's cues."""
    rate_hz, rows, interval_s = model.rate_hz, trial_rows(model.rate_hz), scenario.bci.interval_s
    starts = [cue_start_row(m.onset_s, rate_hz) for m in recording.marks if m.label in model.cues]
    starts = [start for start in starts if 0 <= start <= sampler.codes.shape[1] - rows]
    if starts and not interval_s:
        return DecisionTimes(np.array(starts) + rows - 1, sampler.codes.shape[1]), True
    period = max(round((interval_s or model.interval_s) * rate_hz), 1)
    return DecisionTimes(np.array([rows - 1]), period), False


class DecisionStats:
    """The decisions that arrived. `listener` is given each batch too."""

    def __init__(
        self, deciding: BciDesign, sampler: Sampler, listener: Callable[[Integers], None] | None
    ) -> None:
        self.decoder = DecisionDecoder(len(sampler.channels), self._take)
        self._listener = listener
        self._deciding, self._clock = deciding, sampler.clock
        self._counts = np.zeros((len(deciding.programs), len(deciding.model.classes)), np.int64)
        self._sum_ns, self._max_ns = 0.0, 0

    def _take(self, decisions: Integers) -> None:
        np.add.at(self._counts, (decisions[:, STEP], decisions[:, CLASS]), 1)
        latency_ns = decisions[:, ARRIVAL_NS] - self._clock.times_ns(decisions[:, ROW])
        self._sum_ns += float(latency_ns.sum())
        self._max_ns = max(self._max_ns, int(latency_ns.max()))
        if self._listener:
            self._listener(decisions)

    @property
    def latency_ms(self) -> result.LatencyMs:
        if not (count := self._counts.sum()):
            return result.LatencyMs(mean=None, max=None)
        return result.LatencyMs(mean=self._sum_ns / count / MS_NS, max=self._max_ns / MS_NS)

    def summary(self) -> result.BciUse:
        by_step, by_class = self._counts.sum(axis=1).tolist(), self._counts.sum(axis=0).tolist()
        steps = [
            result.StepUse(
                threshold_percent=program.step.threshold_percent,
                channels_on=len(program.channels),
                flops=program.flops,
                balanced_accuracy=program.step.balanced_accuracy,
                decisions=count,
            )
            for program, count in zip(self._deciding.programs, by_step, strict=True)
        ]
        right = sum(step.balanced_accuracy * step.decisions for step in steps)
        return result.BciUse(
            decisions=sum(by_step),
            classes=dict(zip(self._deciding.model.classes, by_class, strict=True)),
            expected_accuracy=right / sum(by_step) if sum(by_step) else None,
            lacks_cues=self._deciding.lacks_cues,
            steps=steps,
        )
