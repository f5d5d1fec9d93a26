"""The table of packet formats: how samples become the radio's messages, and how they come back.

A format knows nothing of the radio that carries it. `packet_format_name` says which one a
scenario has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.frames import epoc_report
from eegtwin.firmware_model.frames.custom_framer import CustomFramer
from eegtwin.firmware_model.frames.framer import (
    Framer,
    ReportFramer,
    SampleFramer,
    fitting_frame_rows,
)
from eegtwin.firmware_model.frames.packet_framer import PacketFramer
from eegtwin.firmware_model.frames.segment_framer import SegmentFramer
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.host.decoders.custom_frames import CustomFrameDecoder
from eegtwin.host.decoders.epoc_reports import ReportDecoder
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.packets.simulated import SimulatedReceiver
from eegtwin.host.receiver import Decoder
from eegtwin.tools.scenario.schema import PacketFormatName
from eegtwin.tools.simulation.packet_design import check_fits_notification, packets_per_frame
from eegtwin.traces.base.errors import InputError

if TYPE_CHECKING:
    from eegtwin.tools.simulation.design import Design

_MAX_EPOC_HZ = 256


@dataclass(frozen=True, slots=True)
class PacketFormat:
    """One packet format: the functions that make its framer and its decoder.

    `check` raises InputError for a design that the format cannot carry.
    """

    new_framer: Callable[["Design", SampleSource], Framer]
    new_decoder: Callable[["Design", SampleSource], Decoder]
    check: Callable[["Design"], None] = lambda design: None


def _new_framer(design: "Design", source: SampleSource) -> Framer:
    """Return the framer of the twin's own frames that suits the design's codec or BCI model."""
    scenario, rates, parts = design.scenario, design.rate_table, design.parts
    if design.bci:
        return design.bci.new_framer(scenario, design.sampler, parts.cycles)
    if design.segment_codec:
        return SegmentFramer(source, rates, design.codecs_by_level, parts, scenario.seed)
    if design.custom_codec:
        return CustomFramer(source, rates.rates[0], design.custom_codec, parts.cycles)
    return SampleFramer(source, rates, scenario.codec, parts.cycles, scenario.seed)


def _new_frame_decoder(design: "Design", source: SampleSource) -> Decoder:
    """Return the decoder of the twin's own frames, with a solver if the codec has segments."""
    if codec := design.custom_codec:
        rows = fitting_frame_rows(codec.settings, source)
        return CustomFrameDecoder(len(source.channels), rows, codec.new_decoder())
    if design.segment_codec is None:
        return FrameDecoder(len(source.channels))
    from eegtwin.host.sensing.decoders import Reconstructor

    solver = Reconstructor(design.scenario.codec.decoder, design.segment_codec.priors or {})
    return FrameDecoder(len(source.channels), solver.rebuild)


def _check_epoc_reports(design: "Design") -> None:
    """Raise InputError unless the design's samples fit the stock EPOC's report."""
    scenario = design.scenario
    for is_wrong, need in (
        (scenario.codec.kind != "raw", "codec.kind = raw"),
        (scenario.sampler.bits != epoc_report.BITS, "sampler.bits = 14"),
        (scenario.sampler.rate_hz > _MAX_EPOC_HZ, "a sampler.rate_hz of 256 or less"),
        (len(design.sampler.channels) > epoc_report.SLOTS, "at most 14 sampler.channels"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (any(load.bytes_per_s for load in scenario.loads.values()), "no load with bytes_per_s"),
        (design.rate_table.rates.min() < FULL_RATE, "every decimation rate at 1"),
    ):
        if is_wrong:
            raise InputError(
                f"radio.kind = epoc sends the stock 32-byte report, which needs {need}. "
                "Change that, or set radio.kind = ble."
            )


def _described(design: "Design") -> DescribedFormat:
    assert design.described is not None
    return design.described


def _new_packet_framer(design: "Design", source: SampleSource) -> Framer:
    packets = packets_per_frame(design.scenario, design.radio, _described(design))
    return PacketFramer(source, _described(design), design.parts.cycles, packets)


def _check_packets(design: "Design") -> None:
    first_packet = design.sampler.read(0, _described(design).file.rows_per_packet)
    check_fits_notification(_described(design), design.radio, first_packet)


PACKET_FORMATS: dict[PacketFormatName, PacketFormat] = {
    "frames": PacketFormat(_new_framer, _new_frame_decoder),
    "epoc-reports": PacketFormat(
        lambda design, source: ReportFramer(source, design.parts.cycles),
        lambda design, source: ReportDecoder(source.channels, source.clock.rate_hz),
        _check_epoc_reports,
    ),
    "described": PacketFormat(
        _new_packet_framer, lambda design, _: SimulatedReceiver(_described(design)), _check_packets
    ),
}
