"""Two causes of BLE packet loss beside the radio channel's own: a weak signal, and Wi-Fi."""

import math
from typing import NamedTuple

import numpy as np

from eegtwin.radio.ble.hopping import DATA_CHANNELS, centre_mhz
from eegtwin.radio.ble.timing import MAX_PAYLOAD_BYTES, MIC_BYTES
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.kernels import Floats, Integers, kernel
from eegtwin.traces.base.units import MS_NS

_ERROR_RATE_AT_SENSITIVITY = 1e-3  # how the specification defines sensitivity
_PACKET_OVERHEAD_BYTES = 9  # access address, header and CRC
_ADDRESS_BITS = 32  # a packet with an error in these is not detected
_WIFI_HALF_WIDTH_MHZ = 10
_WIFI_BURST_NS = 1 * MS_NS  # assumed


class Propagation(NamedTuple):
    """Lookup tables, fixed for a run, of how a weak signal and Wi-Fi affect BLE packets."""

    uplink_survival: Floats  # the probability that noise spares a packet, by its payload bytes
    downlink_survival: Floats
    detection: float  # the probability that it spares the access address of both
    used_channels: Integers  # the BLE channel map, as an ascending list
    wifi_busy: Floats  # the share of time that Wi-Fi occupies each BLE data channel


def new_propagation(
    radio: RadioSettings, channel: ChannelSettings, sensitivity_dbm: float
) -> Propagation:
    """Compute the tables for a scenario. Both ends are taken to have the same sensitivity."""
    wifi_centres_mhz = [2407 + 5 * number for number in channel.wifi_channels]
    busy = [
        any(abs(centre_mhz(n) - wifi_mhz) <= _WIFI_HALF_WIDTH_MHZ for wifi_mhz in wifi_centres_mhz)
        for n in range(DATA_CHANNELS)
    ]
    payload_bytes = np.arange(MAX_PAYLOAD_BYTES + 1)
    mic_bytes = MIC_BYTES * radio.encrypted * (payload_bytes > 0)
    bits = np.append(8 * (payload_bytes + mic_bytes + _PACKET_OVERHEAD_BYTES), _ADDRESS_BITS)
    uplink, downlink = (
        _noise_survival(power_dbm - sensitivity_dbm, channel, bits)
        for power_dbm in (radio.tx_power_dbm, radio.central_tx_power_dbm)
    )
    return Propagation(
        uplink[:-1],
        downlink[:-1],
        float(uplink[-1] * downlink[-1]),
        np.array(sorted(set(radio.channel_map or range(DATA_CHANNELS))), np.int64),
        np.array(busy) * channel.wifi_busy_fraction,
    )


def _noise_survival(budget_db: float, channel: ChannelSettings, bits: Integers) -> Floats:
    """Return the probability of no bit error, for each of these numbers of bits.

    `budget_db` is the TX power minus the sensitivity. The bit error rate is that of non-coherent
    FSK, exp(-SNR/2)/2, and the result is averaged over log-normal fading.
    """
    if channel.path_loss_db is None:
        return np.ones(bits.size)
    deviations = np.linspace(-5, 5, 201)
    margin_db = budget_db - channel.path_loss_db + channel.fading_db * deviations
    bit_error = 0.5 * (2 * _ERROR_RATE_AT_SENSITIVITY) ** 10 ** (margin_db / 10)
    weights = np.exp(-(deviations**2) / 2)
    survival: Floats = np.average((1 - bit_error) ** bits[:, None], axis=1, weights=weights)
    return survival


@kernel
def wifi_survival(busy: float, duration_ns: int) -> float:
    """Return the probability that Wi-Fi is silent for a whole exchange of `duration_ns`.

    `busy` is the share of time that Wi-Fi is on the air.
    """
    if busy >= 1.0:
        return 0.0
    return (1.0 - busy) * math.exp(-duration_ns * busy / ((1.0 - busy) * _WIFI_BURST_NS))
