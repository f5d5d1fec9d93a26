"""One radio of any kind, behind one step function."""

from eegtwin.radio.air import ChannelSpans, ChannelState, new_channel_state, update_channel_state
from eegtwin.radio.ble.connection import step_ble
from eegtwin.radio.ble.propagation import Propagation, propagation
from eegtwin.radio.ble.state import Ble, Stage, new_ble
from eegtwin.radio.link import Link, LinkOutcome, RadioChip, new_link
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.radio.simple import SimpleLink, step_simple
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.meter import Meter


class Radio(Record):
    is_ble: bool
    link: Link
    air: ChannelState
    ble: Ble
    simple: SimpleLink


def new_radio(
    settings: RadioSettings, channel: ChannelSettings, chip: RadioChip, seed: int, *, in_reach: bool
) -> tuple[Radio, Propagation]:
    """Return a radio at time zero: connected if it is in reach. `settings` are the granted ones."""
    radio = Radio.new(
        is_ble=settings.kind == "ble",
        link=new_link(
            chip, receive_w=chip.receive_2m_w if settings.phy == "2M" else chip.receive_1m_w
        ),
        air=new_channel_state(seed),
        ble=new_ble(settings, chip, seed, hops=bool(channel.wifi_channels)),
        simple=SimpleLink.new(
            blind=settings.kind == "epoc",
            bit_ns=1e6 / settings.bitrate_kbps,
            bit_j=settings.energy_per_bit_uj * 1e-6,
        ),
    )
    if radio.is_ble and in_reach:
        radio.link.next_ns = radio.ble.anchor_ns
    elif radio.is_ble:
        radio.link.up = radio.link.takes_data = False
        radio.ble.stage = Stage.ADVERTISE
    return radio, propagation(settings, channel, chip.sensitivity_dbm[settings.phy])


@kernel
def offer(radio: Radio, message_bytes: int, now_ns: int) -> None:
    """Hand a message to a link that takes data and has none."""
    radio.link.message_bytes = message_bytes
    if not radio.is_ble:
        radio.link.next_ns = now_ns


@kernel
def step_radio(radio: Radio, spans: ChannelSpans, paths: Propagation, meter: Meter) -> LinkOutcome:
    """Do what is due at `radio.link.next_ns`."""
    update_channel_state(radio.air, spans, radio.link.next_ns)
    if radio.is_ble:
        return step_ble(radio.link, radio.ble, radio.air, paths, meter)
    return step_simple(radio.link, radio.simple, radio.air, meter)


@kernel
def is_in_event(radio: Radio) -> bool:
    return radio.ble.stage == Stage.END_EXCHANGE or radio.ble.stage == Stage.GO_ON
