"""Turn a scenario into a design, from which headsets are built. Bad input is refused here."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import simpy

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable, build_rate_table
from eegtwin.firmware_model.acquisition.sampler import Sampler, SampleSource
from eegtwin.firmware_model.bci.framer import DecisionFramer
from eegtwin.firmware_model.codecs.custom.codec import CustomCodec
from eegtwin.firmware_model.codecs.interface import CodecContext, SegmentCodec
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.envelope import MAX_BODY_BYTES
from eegtwin.firmware_model.frames.framer import Framer, SampleFramer
from eegtwin.firmware_model.frames.segment_framer import (
    SegmentFramer,
    max_body_bytes,
    overhead_bits,
)
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.policies.battery import BatteryBudget, battery_policy
from eegtwin.firmware_model.policies.controls import HeadsetControls
from eegtwin.firmware_model.policies.link_aware import LinkAwareFirmware
from eegtwin.firmware_model.policies.user_policy import UserPolicy
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.power.ledger import Ledger
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.firmware_model.power.standby import pause_of
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.radio.channel import open_channel
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.hardware import check_hardware, new_board
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.bci_design import BciDesign, adopt_model, bind_model
from eegtwin.tools.simulation.fidelity import BoundApplication, bind_applications
from eegtwin.tools.simulation.packet_design import adopt_format
from eegtwin.tools.simulation.packet_formats import PACKET_FORMATS, PacketFormat
from eegtwin.tools.simulation.sampling_notes import SamplingNotes
from eegtwin.tools.simulation.sources import SYNTHETIC_S, RecordingCache
from eegtwin.traces.base.errors import SettingError, about
from eegtwin.traces.base.units import HOUR_S, SECOND_NS
from eegtwin.traces.loss import LossTrace
from eegtwin.traces.meter import Meter
from eegtwin.traces.recordings.recording import Recording


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    """A scenario that is ready to run: its files are read and its settings fit together."""

    scenario: Scenario
    recording: Recording
    sha256: str | None  # of the recording's file
    sampler: Sampler
    sampling: SamplingNotes  # its warnings are among `notes`
    rate_table: RateTable
    packet_format: PacketFormat
    described: DescribedFormat | None = None  # the file that `packet.format` names
    segment_codec: SegmentCodec | None = None  # `raw`, `lossless` and `custom` have none
    lower_codecs: tuple[SegmentCodec, ...] = ()  # the same at each level after 0
    custom_codec: CustomCodec | None = None
    policy: UserPolicy | None = None
    other_channels: tuple[str, ...] = ()  # if this is one of two nodes: those of the other
    bci: BciDesign | None = None
    applications: tuple[BoundApplication, ...] = ()
    parts: Parts
    radio: RadioSettings  # the settings that the BLE central grants
    duration_ns: int  # of recording, without the pauses of `scenario.usage`
    notes: tuple[str, ...] = ()  # warnings for the user

    @property
    def codecs_by_level(self) -> tuple[SegmentCodec, ...]:
        """The `segment_codec` at each level of link-aware firmware, if the design has one."""
        return (self.segment_codec, *self.lower_codecs) if self.segment_codec else ()

    def new_framer(self, source: SampleSource | None = None) -> Framer:
        """Return a framer that reads `source`, by default the design's own sampler."""
        return self.packet_format.new_framer(self, source or self.sampler)

    def new_headset(
        self,
        env: simpy.Environment,
        *,
        source: SampleSource | None = None,
        framer: Framer | None = None,
        loss: Iterator[LossTrace] | None = None,
        meter: Meter | None = None,
        step_ns: int | None = None,
        level: int = 0,
    ) -> Headset:
        """Build the headset in `env`, and start its policies. The caller starts its `run`.

        The sampler, the framer and the radio channel (`loss`) are the scenario's unless given.
        `level` is the one that link-aware firmware uses on a good link, if it has no target life.
        """
        scenario, framer = self.scenario, framer or self.new_framer(source)
        board, channels = new_board(scenario, self.parts, self.radio), framer.active_channels
        uses_classifier = bool(self.segment_codec and self.segment_codec.uses_classifier)
        ledger = Ledger(
            board,
            board.steady_draws(
                channels,
                uses_classifier=uses_classifier,
                uses_feature_circuit=scenario.codec.features == "circuit",
            ),
            pause_of(board, channels, scenario.channel, scenario.seed),
            meter or Meter.new(),
        )
        headset = Headset(
            env,
            sampler=source or self.sampler,
            framer=framer,
            ledger=ledger,
            buffer=scenario.buffer,
            channel=scenario.channel,
            loss=loss or open_channel(scenario.channel, scenario.seed),
            seed=scenario.seed,
            duration_ns=self.duration_ns,
            step_ns=step_ns,
        )
        controls = HeadsetControls(
            headset, scenario.radio, self.rate_table.rates[0], self.other_channels
        )
        if isinstance(framer, SampleFramer | SegmentFramer) and scenario.link_aware.enabled:
            headset.state.monitor.enabled = True
            headset.frames.delivered_rows_by_level = np.zeros(framer.levels, np.int64)
            firmware = LinkAwareFirmware(controls, level)
            env.process(firmware.follow_link())
            if target_h := scenario.link_aware.target_life_h:
                target_s = target_h * HOUR_S * scenario.usage.active_fraction
                env.process(firmware.follow_battery(BatteryBudget(framer.levels, target_s)))
        if isinstance(framer, DecisionFramer) and scenario.bci.target_life_h:
            env.process(battery_policy(headset, framer, scenario.bci.target_life_h)(env, controls))
        if self.policy:
            self.policy.start(headset, controls)
        return headset


def prepare(
    scenario: Scenario, sources: RecordingCache | None = None, *, fixed: Collection[str] = ()
) -> Design:
    """Read the scenario's files, digitise its recording, and raise SettingError for what is wrong.

    `fixed` has the keys of `[sampler]` that the user cannot set, so that no warning offers them.
    """
    model, sources = None, sources or RecordingCache()
    given = scenario
    scenario, described = adopt_format(scenario, sources)
    if scenario.bci.model:
        with about("bci.model"):
            scenario, model = adopt_model(scenario)
    elif key := next(iter(scenario.bci.model_dump(exclude_none=True)), None):
        raise SettingError(
            f"bci.{key} needs a model; set bci.model to one from `eegtwin bci select`", f"bci.{key}"
        )
    parts, radio, notes = check_hardware(scenario)
    if "kind" in given.codec.model_fields_set and given.codec.kind != scenario.codec.kind:
        notes.append(f"codec.kind = {given.codec.kind} is not used, because packet.format is set.")
    with about("channel.trace"):
        open_channel(scenario.channel, scenario.seed)  # only to refuse a bad loss trace now
    front_end = FrontEnd(parts.front_end, scenario.sampler)
    recording, sha256, sampler = sources.signal(_as_sampled(scenario, front_end))
    sampling = SamplingNotes(scenario, sampler, front_end, fixed)
    notes += sampling
    if sampler.analog and sampling.is_filtered_unasked:  # so that its result repeats as it was run
        scenario = load_scenario(scenario, {"sampler.high_pass_hz": sampler.analog.high_pass_hz})
    rate_hz, channels, firmware = scenario.sampler.rate_hz, sampler.channels, scenario.firmware
    default_s = sampler.codes.shape[1] / rate_hz if scenario.recording.path else SYNTHETIC_S
    recorded_s = scenario.usage.recorded_s(scenario.duration_s or 0) or default_s
    with about("firmware.policy"):
        policy = UserPolicy(firmware.policy, firmware.timeout_s) if firmware.policy else None
    design = Design(
        scenario=scenario,
        recording=recording,
        sha256=sha256,
        sampler=sampler,
        sampling=sampling,
        rate_table=build_rate_table(scenario.decimation, scenario.link_aware, channels, rate_hz),
        packet_format=PACKET_FORMATS[packet_format_name(scenario)],
        described=described,
        policy=policy,
        parts=parts,
        radio=radio,
        duration_ns=int(recorded_s * SECOND_NS),
    )
    design.packet_format.check(design)
    design = with_codec(design, scenario.codec)
    notes += design.segment_codec.notes if design.segment_codec else ()
    bci = bind_model(scenario, model, recording, sampler, notes) if model else None
    applications = bind_applications(scenario, recording, sampler, design.duration_ns, notes)
    return replace(design, bci=bci, applications=applications, notes=(*recording.notes, *notes))


def _as_sampled(scenario: Scenario, front_end: FrontEnd) -> Scenario:
    """Return the scenario with the step and the noise that its front end gives."""
    settings = {"step_uv": front_end.step_uv, "noise_uv": front_end.noise_uv}
    return scenario.model_copy(update={"sampler": scenario.sampler.model_copy(update=settings)})


def with_codec(design: Design, settings: CodecSettings) -> Design:
    """Return the design with these codec settings, and its codec set up by them."""
    scenario = design.scenario.model_copy(update={"codec": settings})
    design = replace(
        design, scenario=scenario, segment_codec=None, lower_codecs=(), custom_codec=None
    )
    kind, rates = CODECS[settings.kind], design.rate_table.rates
    if kind.is_custom and scenario.link_aware.enabled:
        raise SettingError(
            "link_aware.enabled needs a built-in codec, because the firmware cannot lower the "
            "quality of codec.kind = custom. Turn link_aware.enabled off, or choose another "
            "codec.kind.",
            "link_aware.enabled",
            "codec.kind",
        )
    if not kind.can_decimate and (rates[0] % FULL_RATE).any():
        raise SettingError(
            f"codec.kind = {settings.kind} takes whole "
            f"{'rows' if kind.is_custom else 'segments'}, so each decimation rate must be 0 or 1. "
            "To decimate, set codec.kind to lossless.",
            "codec.kind",
            "decimation",
        )
    if kind.is_custom:
        return replace(design, custom_codec=CustomCodec(settings, len(design.sampler.channels)))
    if (codec_class := kind.load_class()) is None:
        return design
    context = CodecContext(
        settings=settings,
        parts=design.parts,
        adc_bits=design.sampler.bits,
        step_uv=design.sampler.step_uv,
        rate_hz=scenario.sampler.rate_hz,
        channels=design.sampler.channels,
        active=np.flatnonzero(rates[0]),
        frame_overhead_bits=overhead_bits(rates[0]),
        energy_per_bit_uj=scenario.radio.energy_per_bit_uj,
    )
    codec, channels = codec_class(context), len(design.sampler.channels)
    if (body_bytes := max_body_bytes(channels, codec)) > MAX_BODY_BYTES:
        raise SettingError(
            f"a segment of {channels} channels could take {body_bytes:,} bytes, "
            f"and a frame holds {MAX_BODY_BYTES:,}; use fewer channels, or codec.segment = 128",
            "codec.segment",
            "sampler.channels",
        )
    lower = codec.step_down(scenario.link_aware) if scenario.link_aware.enabled else ()
    return replace(design, segment_codec=codec, lower_codecs=tuple(lower))
