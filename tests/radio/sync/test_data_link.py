"""The precoded hop to the sink, against the error rates of QPSK."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytest

from eegtwin.radio.channel import open_channel
from eegtwin.radio.settings import ChannelSettings
from eegtwin.radio.sync.data_link import send_bytes, with_multipath
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace

DATA = np.random.default_rng(1).bytes(2000)


def wrong_bits(seed: int, **keys: Any) -> float:
    received = send_bytes(DATA, SyncSettings(**keys), symbol_rate_hz=1e6, seed=seed)
    return (int.from_bytes(DATA) ^ int.from_bytes(received)).bit_count() / (8 * len(DATA))


def qpsk_wrong_bits(snr_db: float) -> float:
    return math.erfc(math.sqrt(10 ** (snr_db / 10) / 2)) / 2


def spoilt(pieces: Iterator[LossTrace], **keys: Any) -> Iterator[LossTrace]:
    return with_multipath(pieces, SyncSettings(**keys), symbol_rate_hz=1e6, packet_bytes=20, seed=1)


def lost_in_an_hour(**keys: Any) -> float:
    clean = open_channel(ChannelSettings(kind="clean"), 1)
    pieces = list(itertools.islice(spoilt(clean, **keys), 6))
    assert pieces[-1].end_ns == 3600 * SECOND_NS
    return float(sum(p.lost_fraction @ np.diff(p.edges_ns) for p in pieces) / pieces[-1].end_ns)


@pytest.mark.parametrize(("precoding", "neighbours"), [(False, 1), (True, 2)])
def test_one_path_gives_the_error_rate_of_qpsk(precoding: bool, neighbours: int) -> None:
    # The modulo gives each level a wrong neighbour on its other side too.
    rates = [
        wrong_bits(seed, delay_spread_ns=0, data_snr_db=7, precoding=precoding)
        for seed in range(20)
    ]
    assert np.mean(rates) == pytest.approx(neighbours * qpsk_wrong_bits(7), rel=0.2)


def test_packets_fail_when_any_bit_does() -> None:
    lost = lost_in_an_hour(delay_spread_ns=0, data_snr_db=9, precoding=False)
    assert lost == pytest.approx(1 - (1 - qpsk_wrong_bits(9)) ** 160, rel=0.2)


def test_precoding_carries_data_through_echoes_that_spoil_it() -> None:
    assert lost_in_an_hour(delay_spread_ns=2000, precoding=False) > 0.8
    assert lost_in_an_hour(delay_spread_ns=2000, precoding=True) == 0


def test_no_bytes_give_no_bytes() -> None:
    assert send_bytes(b"", SyncSettings(), symbol_rate_hz=1e6, seed=1) == b""


def test_loss_combines_with_the_channel_however_that_is_cut() -> None:
    def lost_each_second(*pieces: tuple[list[int], list[float]]) -> Floats:
        traces = (
            LossTrace(np.array(edges_s) * SECOND_NS, np.array(lost) < 1, np.array(lost))
            for edges_s, lost in pieces
        )
        out = list(spoilt(traces, delay_spread_ns=0, data_snr_db=9))
        assert all(a.end_ns == b.edges_ns[0] for a, b in itertools.pairwise(out))
        assert all(np.array_equal(p.connected, p.lost_fraction < 1) for p in out)
        return np.concatenate(
            [p.lost_fraction.repeat(np.diff(p.edges_ns) // SECOND_NS) for p in out]
        )

    alone = lost_each_second(([0, 1300], [0.0]))
    both = lost_each_second(([0, 45, 70], [0.5, 1.0]), ([70, 650, 1300], [0.0, 0.25]))
    own = np.repeat([0.5, 1, 0, 0.25], [45, 25, 580, 650])
    assert alone.std() > 0
    assert 1 - both == pytest.approx((1 - alone) * (1 - own))
