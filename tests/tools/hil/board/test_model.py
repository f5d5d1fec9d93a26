"""The model that a board is compared with sends what the simulated headset does."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.tools.hil.board.corners import Corner, corners_of_frame
from eegtwin.tools.hil.board.lockstep import Lockstep
from eegtwin.tools.hil.board.model import BoardModel
from eegtwin.tools.hil.board.stress_case import StressCase
from eegtwin.tools.results import quietly
from tests.support import design_of, write_trace


@pytest.fixture(scope="module")
def patchy(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "patchy.csv"
    trace = write_trace(path, (2.5, 1, 0.1), (4, 0, 1), (3.5, 1, 0))
    return {"channel.trace": trace, "radio.supervision_timeout_ms": 500, "duration_s": 14}


class ModelAlone:
    """Takes the place of a `Comparison`, and keeps the frames."""

    def __init__(self, model):
        self.model, self.frames = model, []
        self.grant, self.set_link = model.grant, model.set_link

    def inject(self, stop_row):
        if (stop_row := min(stop_row, self.rows)) > self.model.rows:
            self.model.inject(stop_row)

    def send_frame(self, pieces):
        self.frames.append(self.model.grant(2**17))


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 2**40),
            "sampler.channels": st.integers(1, 4),
            "sampler.clock_error_ppm": st.sampled_from([0, -300]),
            "decimation.default_rate": st.sampled_from([0.4, 1]),
            "codec.frame_ms": st.sampled_from([9, 130, 1000]),
            "buffer.size_kib": st.sampled_from([0, 0.2, 1, 128]),
            "buffer.drop": st.sampled_from(["oldest", "newest"]),
            "radio.kind": st.sampled_from(["ble", "per-bit"]),
            "radio.bitrate_kbps": st.sampled_from([4, 1000]),
        }
    )
)
def test_its_frames_and_counters_are_the_headsets(patchy, chosen):
    design = design_of(patchy | chosen)
    lockstep, delivered = Lockstep(design), []
    headset, run = lockstep.headset, ModelAlone(BoardModel(lockstep.case, design.parts))
    run.rows = lockstep.case.rows

    def listen():
        while True:
            one = yield headset.delivered
            delivered.extend(one.data[a:b].tobytes() for a, b in pairwise([0, *one.ends]))

    headset.env.process(listen())
    lockstep.play(run, quietly)
    assert run.frames == delivered
    counters, buffer = run.model.counters(), headset.buffer
    assert [counters[name] for name in ("dropped_samples", "used_bytes", "peak_bytes")] == [
        buffer.overflowed_samples,
        buffer.used_bytes,
        buffer.peak_bytes,
    ]


def case_of(codes, **more):
    chosen = {"bits": 8, "codec": "raw", "frame_rows": 4} | more
    return StressCase(codes=np.array(codes, np.int32, ndmin=2), **chosen).as_case(
        "test", design_of().parts
    )


@pytest.mark.parametrize(
    ("drops_oldest", "expected"),
    [(True, [(8, True), (12, False)]), (False, [(0, False), (4, False)])],
)
def test_a_frame_has_wrapped_only_if_it_lay_across_the_end(drops_oldest, expected):
    # Frames have 30 bytes. In 70, the third lies from 60 to 20, and the fourth from 20 to 50.
    case = case_of(range(16), buffer_bytes=70, drops_oldest=drops_oldest)
    model, sent = BoardModel(case, design_of().parts), []
    model.set_link(False)
    model.inject(16)
    model.set_link(True)
    while frame := model.on_air:
        sent.append((frame.first_row, frame.has_wrapped))
        assert len(model.grant(99)) == 30
    assert sent == expected


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ([0, 1, 127, 254, 254, 254, 254, 254], set()),
        ([0, 100, 200, 255, 255, 255, 255, 255], {Corner.RAILS}),
        ([1, 129, 129, 129, 129, 129, 129, 129], {Corner.STEP}),
        ([9] * 8, {Corner.FLAT}),
    ],
)
def test_a_corner_counts_only_if_the_rows_reach_it(codes, expected):
    assert corners_of_frame(case_of(codes, frame_rows=8), bytes(34), 0, 8) == expected
