"""A BLE peripheral's parameters and state, as its kernels see them."""

from enum import IntEnum

from eegtwin.radio.ble import timing
from eegtwin.radio.ble.parameters import PACKETS_PER_EVENT, supervision_timeout_ms
from eegtwin.radio.link import RadioChip
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.kernels import Record
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.units import MS_NS, NEVER_NS

_ADVERTISED_BYTES = 21  # flags and one 128-bit service


class Stage(IntEnum):
    """What the peripheral does at `link.next_ns`."""

    ANCHOR = 0
    END_EXCHANGE = 1
    GO_ON = 2
    TIME_OUT = 3
    ADVERTISE = 4


class Ble(Record):
    interval_ns: int
    event_length_ns: int
    most_exchanges: int
    latency: int
    timeout_ns: int
    drift: float  # both sleep clocks together
    empty_packet_ns: int
    byte_ns: int
    mic_bytes: int
    value_bytes: int  # in one notification
    payload_bytes: int  # in one packet
    longest_exchange_ns: int
    guard_ns: int
    access_address: int
    hops: bool  # only an interferer makes the channel matter

    advertising_ns: int
    connectable: bool
    advertising_receive_w: float
    fast_advertising_ns: int
    slow_advertising_ns: int

    stage: int
    anchor_ns: int
    synced_ns: int  # the last anchor at which the central was heard
    deadline_ns: int  # of the supervision timer
    dropped_ns: int
    counter: int
    wifi_busy: float
    may_skip: int
    setup_events: int  # left before notifications can flow
    exchanges: int
    errors: int  # in a row, in this event

    failed: bool  # the exchange on the air
    up_bytes: int
    down_bytes: int
    up_sent: int  # of the notification on the air, headers included
    down_sent: int
    downlink_bytes: int  # that the central has still to write


def new_ble(radio: RadioSettings, chip: RadioChip, seed: int, *, hops: bool) -> Ble:
    """Return a connection whose first event is half an interval away."""
    interval_ns = round(radio.interval_ms * MS_NS)
    timeout_ns = round(supervision_timeout_ms(radio) * MS_NS)
    empty_packet_ns, byte_ns = timing.PACKET_NS[radio.phy]
    value_bytes = min(radio.mtu - timing.ATT_HEADER_BYTES, timing.LARGEST_VALUE_BYTES)
    mic_bytes = timing.MIC_BYTES * radio.encrypted
    # On a coded PHY a full packet can outlast the interval, so the controller cuts it shorter.
    room_ns = (interval_ns - chip.guard_ns) // 2 - timing.INTER_FRAME_NS - empty_packet_ns
    fitting_bytes = max(room_ns // byte_ns - mic_bytes, timing.SMALLEST_PAYLOAD_BYTES)
    payload_bytes = min(radio.dle_bytes, value_bytes + timing.HEADER_BYTES, fitting_bytes)
    longest_ns = timing.air_time_ns(radio.phy, payload_bytes, encrypted=radio.encrypted)
    return Ble.new(
        interval_ns=interval_ns,
        event_length_ns=round(radio.event_length_ms * MS_NS) if radio.event_length_ms else NEVER_NS,
        most_exchanges=PACKETS_PER_EVENT.get(radio.central, 2**31),
        latency=radio.peripheral_latency,
        timeout_ns=timeout_ns,
        drift=(radio.sleep_clock_ppm + radio.central_clock_ppm) * 1e-6,
        empty_packet_ns=empty_packet_ns,
        byte_ns=byte_ns,
        mic_bytes=mic_bytes,
        value_bytes=value_bytes,
        payload_bytes=payload_bytes,
        longest_exchange_ns=2 * (longest_ns + timing.INTER_FRAME_NS),
        guard_ns=chip.guard_ns,
        access_address=random_key(seed, "access address"),
        hops=hops,
        advertising_ns=advertising_ns(_ADVERTISED_BYTES),
        connectable=True,
        advertising_receive_w=chip.receive_1m_w,
        fast_advertising_ns=round(radio.fast_advertising_ms * MS_NS),
        slow_advertising_ns=round(radio.slow_advertising_ms * MS_NS),
        anchor_ns=interval_ns // 2,
        synced_ns=interval_ns // 2 - interval_ns,
        deadline_ns=timeout_ns,
    )


def advertising_ns(data_bytes: int) -> int:
    """Return the air time of a legacy advertisement, which is always on the 1M PHY."""
    return timing.air_time_ns("1M", timing.ADDRESS_BYTES + data_bytes)
