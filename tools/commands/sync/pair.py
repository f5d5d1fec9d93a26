"""A scenario as the designs of two nodes, each with one electrode."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.two_node.free_sampler import Electrode
from eegtwin.firmware_model.two_node.interpolation import REACH
from eegtwin.radio.ble.timing import PACKET_NS
from eegtwin.radio.channel import open_channel
from eegtwin.radio.link import RadioChip
from eegtwin.radio.sync.data_link import with_multipath
from eegtwin.radio.sync.session import SyncSession
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.design import Design, prepare, with_codec
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace
from eegtwin.traces.recordings.recording import UnknownChannelError
from eegtwin.traces.recordings.resample import resample


@dataclass(frozen=True, slots=True)
class PairDesign:
    design: Design  # of both channels, the primary's first
    electrodes: tuple[Electrode, ...]

    @property
    def name(self) -> str:
        return "-".join(self.design.sampler.channels)

    @property
    def chip(self) -> RadioChip:
        return radio_chip(self.design.parts.chip, self.design.radio)

    @property
    def zero_uv(self) -> float:
        """What code 0 of the bipolar signal stands for."""
        sampler = self.design.sampler
        return float(
            sampler.zero_uv[0] - sampler.zero_uv[1] - sampler.step_uv * 2**sampler.bits / 2
        )

    def node(self, channel: int) -> Design:
        """Return the design of the primary (0) or of the secondary (1)."""
        design, rate_table, own = self.design, self.design.rate_table, [channel]
        if design.segment_codec and channel == 0:
            # Its error would add to the secondary's, and could dwarf the difference of the two.
            lossless = design.scenario.codec.model_copy(update={"kind": "lossless"})
            design = with_codec(design, lossless)
        # The primary goes on until the secondary's last row has all its partners.
        extra_ns = 0 if channel else (REACH + 2) * SECOND_NS // design.sampler.clock.rate_hz
        return replace(
            design,
            rate_table=RateTable(
                rate_table.rates[:, own], rate_table.at_random[own], rate_table.filtered[own]
            ),
            duration_ns=design.duration_ns + extra_ns,
        )

    def new_session(self, duration_ns: int, sync: SyncSettings | None = None) -> SyncSession:
        """Start the protocol afresh, by default with the scenario's own settings."""
        scenario = self.design.scenario
        return SyncSession(
            sync or scenario.sync, self.chip, self.between_nodes(), scenario.seed, duration_ns
        )

    def between_nodes(self) -> Iterator[LossTrace]:
        """Two nodes on one head meet the channel's bursts of loss, but never leave each other."""
        scenario = self.design.scenario
        for piece in open_channel(scenario.channel, random_key(scenario.seed, "between nodes")):
            lost = np.where(piece.connected, piece.lost_fraction, 0)
            yield LossTrace.merged(piece.edges_ns, np.ones_like(piece.connected), lost)

    def to_sink(self) -> Iterator[LossTrace]:
        scenario, radio = self.design.scenario, self.design.radio
        return with_multipath(
            open_channel(scenario.channel, scenario.seed),
            scenario.sync,
            symbol_rate_hz=8 * SECOND_NS / PACKET_NS["2M" if radio.phy == "2M" else "1M"][1],
            packet_bytes=radio.dle_bytes,
            seed=scenario.seed,
        )


def prepare_pair(scenario: Scenario) -> PairDesign:
    for is_wrong, need in (
        (packet_format_name(scenario) != "frames", "radio.kind = ble or per-bit"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (scenario.applications or scenario.bci.model, "no applications and no bci.model"),
        (scenario.sampler.channels, "its channels in --pair, not in sampler.channels"),
        (scenario.sampler.clock_error_ppm, "sync.skew_ppm, not sampler.clock_error_ppm"),
    ):
        if is_wrong:
            raise InputError(f"a run of two nodes needs {need}; change that")
    try:
        design = prepare(load_scenario(scenario, {"sampler.channels": scenario.sync.pair}))
    except UnknownChannelError as error:
        raise InputError(f"{error}. Name two with --pair A,B.") from None
    if not design.rate_table.rates.all():
        raise InputError("a bipolar signal needs both channels; raise the decimation rate above 0")
    signals_uv = resample(design.recording, scenario.sampler.rate_hz).signal_uv
    electrodes = (Electrode.of(design.sampler, *channel) for channel in enumerate(signals_uv))
    return PairDesign(replace(design, scenario=scenario), tuple(electrodes))
