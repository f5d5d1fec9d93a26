"""Set up a brain-computer interface (BCI) headset, which sends decisions instead of samples.

The scenario's `bci` table names a model. Each step of the model is one classifier, and a program is
a step that is set up for this headset's EEG channels.
"""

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

_RUN_PER_TARGET_LIFE = 1.25  # the default run is this much longer, to see the battery empty


@dataclass(frozen=True, slots=True)
class BciDesign:
    """The BCI part of a `Design`: the model, its programs, and when they make decisions."""

    model: BciModel
    programs: tuple[BciProgram, ...]  # the costliest first; several only with a target life
    decision_times: DecisionTimes
    lacks_cues: bool  # the model was trained on cued trials, but does not decide at cues here

    def new_framer(self, scenario: Scenario, sampler: Sampler, cycles: Part) -> DecisionFramer:
        """Return the framer that classifies the sampler's signal, and frames the decisions."""
        rows = frame_rows(scenario.codec, sampler.clock.rate_hz)
        return DecisionFramer(sampler, self.model, self.programs, self.decision_times, rows, cycles)


def adopt_model(scenario: Scenario) -> tuple[Scenario, BciModel]:
    """Load the scenario's model. Return the scenario with the model's defaults, and the model.

    Raise InputError for a setting that a BCI headset cannot have.
    """
    model, bci = BciModel.load(Path(scenario.bci.model or "")), scenario.bci
    implied: dict[str, object] = {}
    if "rate_hz" not in scenario.sampler.model_fields_set:
        implied["sampler.rate_hz"] = model.rate_hz
    if not scenario.sampler.channels and not scenario.recording.path:
        implied["sampler.channels"] = model.channels
    if bci.target_life_h and not scenario.duration_s:
        implied["duration_s"] = min(_RUN_PER_TARGET_LIFE * bci.target_life_h * HOUR_S, MAX_RUN_S)
    scenario, decimation = load_scenario(scenario, implied), scenario.decimation
    for is_wrong, need in (
        (scenario.sampler.rate_hz != model.rate_hz, f"sampler.rate_hz = {model.rate_hz}"),
        (packet_format_name(scenario) != "frames", "radio.kind = ble or per-bit"),
        (not CODECS[scenario.codec.kind].can_decimate, "no lossy codec.kind, and no custom one"),
        (decimation.rates or decimation.default_rate < 1, "no decimation"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (scenario.applications, "no applications"),
    ):
        if is_wrong:
            raise InputError(
                f"a headset that runs this bci.model needs {need}; change the scenario to match"
            )
    return scenario, model


def bind_model(
    scenario: Scenario, model: BciModel, recording: Recording, sampler: Sampler, notes: list[str]
) -> BciDesign:
    """Choose the model's steps to run, and set them up for the recording. Warn in `notes`."""
    bci, steps = scenario.bci, {step.threshold_percent: step for step in model.steps}
    default = min(steps) if bci.target_life_h else model.threshold_percent
    first = default if bci.threshold_percent is None else bci.threshold_percent
    if first not in steps:
        raise InputError(
            f"the model has no classifier for bci.threshold_percent = {first:g}; use one of "
            f"{', '.join(f'{one:g}' for one in steps)}"
        )
    channels = list(range(len(model.channels)))
    programs = [BciProgram.of(model, steps[first], channels)]
    for threshold, step in steps.items() if bci.target_life_h else ():
        program, last = BciProgram.of(model, step, channels), programs[-1]
        is_cheaper = (len(program.channels), program.flops) < (len(last.channels), last.flops)
        if threshold > first and is_cheaper:
            programs.append(program)
    mapped = tuple(_map_channels(program, model, recording) for program in programs)
    decision_times, has_cues = _decision_times(scenario, model, recording, sampler)
    if lacks_cues := bool(model.cues) and not has_cues:
        notes.append(
            "The model was trained on trials that start with a cue, but here it decides at a "
            "fixed rate with no cue. The energy figures are valid, but the decisions mean nothing."
        )
    return BciDesign(model, mapped, decision_times, lacks_cues)


def _map_channels(program: BciProgram, model: BciModel, recording: Recording) -> BciProgram:
    """Return `program` with the headset's numbers for its EEG channels, instead of the model's.

    The headset needs to have only the EEG channels that the program turns on.
    """
    names = [model.channels[channel] for channel in program.channels]
    try:
        picked = recording.pick(names).channels
    except InputError as error:
        raise InputError(
            f"the classifier for {program.step.threshold_percent:g} % of bci.model needs the "
            f"channels {', '.join(names)}, and the headset has {', '.join(recording.channels)}; "
            "name them in sampler.channels, and use a recording that has them"
        ) from error
    return replace(program, channels=[recording.channels.index(name) for name in picked])


def _decision_times(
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
    """The counts and the latency of the decisions that arrive through its `decoder`.

    `listener`, if there is one, is also given each batch of decisions.
    """

    def __init__(
        self, bci: BciDesign, sampler: Sampler, listener: Callable[[Integers], None] | None
    ) -> None:
        self.decoder = DecisionDecoder(len(sampler.channels), self._count_decisions)
        self._listener = listener
        self._bci, self._clock = bci, sampler.clock
        self._counts = np.zeros((len(bci.programs), len(bci.model.classes)), np.int64)
        self._sum_ns, self._max_ns = 0.0, 0

    def _count_decisions(self, decisions: Integers) -> None:
        """Add a batch of decisions to the totals, and pass it to the listener."""
        np.add.at(self._counts, (decisions[:, STEP], decisions[:, CLASS]), 1)
        latency_ns = decisions[:, ARRIVAL_NS] - self._clock.times_ns(decisions[:, ROW])
        self._sum_ns += float(latency_ns.sum())
        self._max_ns = max(self._max_ns, int(latency_ns.max()))
        if self._listener:
            self._listener(decisions)

    @property
    def latency_ms(self) -> result.LatencyMs:
        """The time from the last sample of a trial to the arrival of its decision."""
        if not (count := self._counts.sum()):
            return result.LatencyMs(mean=None, max=None)
        return result.LatencyMs(mean=self._sum_ns / count / MS_NS, max=self._max_ns / MS_NS)

    def summary(self) -> result.BciUse:
        """Return the decisions by class and by step, and the accuracy to expect of them."""
        by_step, by_class = self._counts.sum(axis=1).tolist(), self._counts.sum(axis=0).tolist()
        steps = [
            result.StepUse(
                threshold_percent=program.step.threshold_percent,
                channels_on=len(program.channels),
                flops=program.flops,
                balanced_accuracy=program.step.balanced_accuracy,
                decisions=count,
            )
            for program, count in zip(self._bci.programs, by_step, strict=True)
        ]
        expected_correct = sum(step.balanced_accuracy * step.decisions for step in steps)
        return result.BciUse(
            decisions=sum(by_step),
            classes=dict(zip(self._bci.model.classes, by_class, strict=True)),
            expected_accuracy=expected_correct / sum(by_step) if sum(by_step) else None,
            lacks_cues=self._bci.lacks_cues,
            steps=steps,
        )
