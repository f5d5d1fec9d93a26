import json

import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.cortex import CortexDecoder

INFO = {"eeg_columns": "Pz,INTERPOLATED,COUNTER,RAW_CQ,T7,MARKERS", "rate_hz": "128"}


def sample(row, interpolated=0, pz_uv=4200.0):
    return Packet("", json.dumps({"eeg": [pz_uv, interpolated, row % 128, 0, row, []]}).encode())


def decoded(packets, info=INFO):
    decoder = CortexDecoder(info)
    return decoder.feed(packets) + decoder.finish(), decoder


def test_columns_go_by_name_and_made_up_samples_are_missing():
    made_up = {0, 1, 10, *range(100, 400)}
    rows, decoder = decoded([sample(row, row in made_up) for row in range(500) if row != 50])
    measured = sorted(set(range(500)) - made_up - {50})
    assert decoder.layout.channels == ("Pz", "T7")
    assert (rows.index + 2).tolist() == measured
    assert decoder.layout.microvolts(rows.codes)[1] == pytest.approx(np.array(measured), abs=0.07)


@pytest.mark.parametrize(
    "junk",
    [b"", b"\xff", b"[1]", b"[" * 9999, b'{"eeg": 1}', b'{"dev": 1}', b'{"eeg": [1, 2]}']
    + [sample(1, pz_uv=value).data for value in (None, "1", float("nan"), 10**400)],
    ids=range(11),
)
def test_a_malformed_message_is_left_out(junk):
    rows, _ = decoded([sample(0), Packet("", junk), sample(2), sample(3)])
    assert rows.index.tolist() == [0, 2, 3]


def test_clipping_is_told():
    rows, decoder = decoded([sample(0, pz_uv=-5), sample(1, pz_uv=9000)])
    assert rows.codes[0].tolist() == [0, 65535]
    assert any("clipped" in note for note in decoder.status.notes)


@pytest.mark.parametrize("info", [{}, {**INFO, "eeg_columns": "COUNTER,Pz"}])
def test_samples_that_cannot_be_read_are_a_problem(info):
    rows, decoder = decoded([sample(row) for row in range(300)], info)
    assert not rows
    assert "columns" in decoder.problem
