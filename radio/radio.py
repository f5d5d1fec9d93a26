"""The radio as the headset uses it: `offer` hands it a message, and `step_radio` advances it.

There are four kinds. `ble` is a Bluetooth Low Energy connection (ble/). `epoc` is a link that
sends each message once, with no acknowledgement, and `per-bit` is an ideal link with a fixed energy
per bit (both in simple.py). `none` writes to a memory instead (log.py).
"""

from eegtwin.radio.air import ChannelSpans, ChannelState, new_channel_state, update_channel_state
from eegtwin.radio.ble.config import ble_config
from eegtwin.radio.ble.connection import step_ble
from eegtwin.radio.ble.propagation import Propagation, new_propagation
from eegtwin.radio.ble.state import Ble, BleState, new_ble
from eegtwin.radio.link import Link, LinkOutcome, RadioChip, new_link
from eegtwin.radio.log import Log, step_log
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.radio.simple import SimpleLink, step_simple
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.meter import Meter


class Radio(Record):
    """All the state of one radio, of any kind, and of the radio channel that it sends through."""

    is_ble: bool
    is_log: bool
    link: Link  # what every kind of radio shares
    air: ChannelState
    ble: Ble  # used if `is_ble`
    log: Log  # used if `is_log`. Its owner fills in the memory's figures.
    simple: SimpleLink  # used otherwise


def new_radio(
    settings: RadioSettings, channel: ChannelSettings, chip: RadioChip, seed: int, *, in_reach: bool
) -> tuple[Radio, Propagation]:
    """Return a radio at time zero, and the tables of BLE propagation that `step_radio` takes.

    `settings` are those that the central granted. A BLE radio starts connected if `in_reach`, and
    advertising otherwise.
    """
    radio = Radio.new(
        is_ble=settings.kind == "ble",
        is_log=settings.kind == "none",
        link=new_link(chip, settings.phy),
        air=new_channel_state(seed, channel.missed_fraction),
        ble=new_ble(ble_config(settings, chip, seed, has_wifi=bool(channel.wifi_channels))),
        simple=SimpleLink.new(
            sends_once=settings.kind == "epoc",
            bit_ns=1e6 / settings.bitrate_kbps,
            bit_j=settings.energy_per_bit_uj * 1e-6,
        ),
    )
    if radio.is_ble and in_reach:
        radio.link.next_ns = radio.ble.anchor_ns
    elif radio.is_ble:
        radio.link.up = radio.link.takes_data = False
        radio.ble.state = BleState.ADVERTISING
    return radio, new_propagation(settings, channel, chip.sensitivity_dbm[settings.phy])


@kernel
def offer(radio: Radio, message_bytes: int, now_ns: int) -> None:
    """Give the radio a message of this length to send.

    The link must take data (`link.takes_data`) and have no other message. BLE sends it in its next
    exchange, and the other kinds start at once.
    """
    radio.link.message_bytes = message_bytes
    if not radio.is_ble:
        radio.link.next_ns = now_ns


@kernel
def step_radio(
    radio: Radio, spans: ChannelSpans, propagation: Propagation, meter: Meter
) -> LinkOutcome:
    """Do the one action that is due at `radio.link.next_ns`, and add its energy to `meter`.

    `spans` has the radio channel's reach and packet loss over time, and must cover that moment.
    Afterwards, `radio.link.next_ns` is the time of the next action.
    """
    update_channel_state(radio.air, spans, radio.link.next_ns)
    if radio.is_ble:
        return step_ble(radio.link, radio.ble, radio.air, propagation, meter)
    if radio.is_log:
        return step_log(radio.link, radio.log, meter)
    return step_simple(radio.link, radio.simple, radio.air, meter)


@kernel
def is_in_event(radio: Radio) -> bool:
    """Return whether a BLE connection event is open. For the other kinds it never is."""
    return radio.ble.state == BleState.EXCHANGING or radio.ble.state == BleState.INTER_FRAME
