"""What threatens a BLE packet beside the channel's own loss: a weak signal, and Wi-Fi."""

import math
from typing import NamedTuple

import numpy as np

from eegtwin.radio.ble.hopping import DATA_CHANNELS, centre_mhz
from eegtwin.radio.ble.timing import LARGEST_PAYLOAD_BYTES, MIC_BYTES
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.kernels import Floats, Integers, kernel
from eegtwin.traces.base.units import MS_NS

_ERROR_RATE_AT_SENSITIVITY = 1e-3  # how the specification defines sensitivity
_PACKET_OVERHEAD_BYTES = 9  # access address, header and CRC
_WIFI_HALF_WIDTH_MHZ = 10
_WIFI_BURST_NS = 1 * MS_NS  # assumed


class Propagation(NamedTuple):
    uplink_survival: Floats  # by payload bytes
    downlink_survival: Floats
    used_channels: Integers
    wifi_busy: Floats  # by data channel


def propagation(
    radio: RadioSettings, channel: ChannelSettings, sensitivity_dbm: float
) -> Propagation:
    """Both ends are taken to have the same sensitivity."""
    busy = [
        any(
            abs(centre_mhz(n) - 2407 - 5 * w) <= _WIFI_HALF_WIDTH_MHZ for w in channel.wifi_channels
        )
        for n in range(DATA_CHANNELS)
    ]
    return Propagation(
        _noise_survival(radio.tx_power_dbm - sensitivity_dbm, channel, radio.encrypted),
        _noise_survival(radio.central_tx_power_dbm - sensitivity_dbm, channel, radio.encrypted),
        np.array(sorted(set(radio.channel_map or range(DATA_CHANNELS))), np.int64),
        np.array(busy) * channel.wifi_busy_fraction,
    )


def _noise_survival(budget_db: float, channel: ChannelSettings, encrypted: bool) -> Floats:
    """Average non-coherent FSK's bit errors, exp(-SNR/2)/2, over log-normal fading."""
    payload_bytes = np.arange(LARGEST_PAYLOAD_BYTES + 1)
    if channel.path_loss_db is None:
        return np.ones(payload_bytes.size)
    deviations = np.linspace(-5, 5, 201)
    margin_db = budget_db - channel.path_loss_db + channel.fading_db * deviations
    bit_error = 0.5 * (2 * _ERROR_RATE_AT_SENSITIVITY) ** 10 ** (margin_db / 10)
    bits = 8 * (
        payload_bytes + MIC_BYTES * encrypted * (payload_bytes > 0) + _PACKET_OVERHEAD_BYTES
    )
    weights = np.exp(-(deviations**2) / 2)
    survival: Floats = np.average((1 - bit_error) ** bits[:, None], axis=1, weights=weights)
    return survival


@kernel
def wifi_survival(busy: float, duration_ns: int) -> float:
    """Return the chance that Wi-Fi is silent when an exchange starts, and stays so."""
    if busy >= 1.0:
        return 0.0
    return (1.0 - busy) * math.exp(-duration_ns * busy / ((1.0 - busy) * _WIFI_BURST_NS))
