"""The field that a report names is the one that holds the first wrong bit."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.tools.hil.board.comparison import WrongFrame
from eegtwin.tools.hil.board.evidence import describe_mismatch
from eegtwin.tools.hil.board.fields import first_wrong_field, frame_fields
from eegtwin.tools.hil.board.model import BoardModel
from eegtwin.tools.hil.board.stress import Abilities, stress_series
from eegtwin.tools.hil.board.stress_case import StressCase
from tests.support import design_of


@pytest.fixture(scope="module")
def first_frame():
    parts = design_of({"duration_s": 1}).parts

    def first_frame(stress_case):
        case = stress_case.as_case("test", parts)
        model = BoardModel(case, parts)
        model.inject(case.rows)
        return case, model.on_air

    return first_frame


def test_the_fields_of_a_frame_are_those_of_the_manual(first_frame):
    codes = np.full((2, 40), 100, np.int32)
    codes[1, 39] = 200
    case, frame = first_frame(StressCase(codes=codes, bits=8, codec="lossless", frame_rows=40))
    fields = {one.name: one for one in frame_fields(frame.data, case.source.channels)}
    payload = 8 * (9 + 13)
    second = payload + 8 * 6 + 8 + 5 + 39  # a residual of 0 takes one bit
    escape = second + 8 + 4 + 5 + 38
    for name, start, bits in (
        ("the count of rows", 8 * 15, f"{40:016b}"),
        ("reflection coefficient 2 of 8", payload + 6, f"{32:06b}"),
        ("the Rice code of sample 39 of channel 0", second - 1, "1"),
        ("sample 0 of channel 1", second, f"{100:08b}"),
        ("the reference and gain of channel 1", second + 8, "0000"),
        ("the escape code of sample 39 of channel 1", escape, "0" * 16 + f"{2 * 100:08b}"),
    ):
        assert (fields[name].start, fields[name].bits_in(frame.data)) == (start, bits)


def test_the_fields_of_any_frame_cover_it_once(first_frame):
    board = Abilities(codecs=["raw", "lossless"], methods=["even", "random"], buffer_bytes=0)
    for stress_case in stress_series(0, board)["decimators"]:
        case, frame = first_frame(stress_case)
        fields = list(frame_fields(frame.data, case.source.channels))
        assert all(one.stop == following.start for one, following in pairwise(fields))
        assert fields[-1].stop == 8 * len(frame.data)
        assert 0 <= fields[-2].stop - fields[-2].start < 8  # the padding


def test_a_checksum_is_named_only_if_nothing_else_differs(first_frame):
    codes = np.arange(8, dtype=np.int32)[None]
    case, frame = first_frame(StressCase(codes=codes, bits=8, codec="raw", frame_rows=8))

    def named(*places):
        wrong = bytes(byte ^ (at in places) for at, byte in enumerate(frame.data))
        return first_wrong_field(frame.data, wrong, case.source.channels).name

    assert named(5, 8, 25, 33) == "sample 3 of channel 0"
    assert named(33) == "the CRC"


@given(st.integers(0, 60), st.integers(0, 60), st.binary(max_size=30))
def test_any_bytes_from_a_board_can_be_described(first_frame, start, stop, other):
    codes = (np.arange(60, dtype=np.int32) // 3).reshape(2, 30)
    case, frame = first_frame(StressCase(codes=codes, bits=12, codec="lossless", frame_rows=30))
    actual = frame.data[:start] + other + frame.data[stop:]
    mismatch, lines = describe_mismatch(case, WrongFrame(0, frame, actual), 0)
    assert any(f"actual, {len(actual)} bytes" in line for line in lines)
    if (at := mismatch.byte) is not None:
        assert frame.data[at : at + 1] != actual[at : at + 1]
