"""What Python says of the lossy codecs' C is what that C does."""

import re

import pytest

from eegtwin.firmware_model.c.build import SOURCES
from eegtwin.firmware_model.c.parameters import parameters_of, sample_memory_bytes
from eegtwin.firmware_model.codecs.dct import Dct
from eegtwin.host.board.client import Board, TooLargeError
from eegtwin.host.board.process import running_board
from eegtwin.host.board.wires import open_wire
from eegtwin.tools.hil.board.lockstep import Lockstep
from tests.support import design_of
from tests.tools.hil.board.test_stress import edited_copy


def test_the_table_of_cosines_is_the_twins():
    table = [int(one) for one in re.findall(r"(\d+),", (SOURCES / "cosines.c").read_text())]
    half_turn = [*table, *(-one for one in table[-2:0:-1])]
    assert half_turn == Dct.new(512).cosines.tolist()
    assert half_turn[::4] == Dct.new(128).cosines.tolist()


@pytest.mark.slow
def test_a_board_takes_a_codec_in_exactly_the_memory_that_the_twin_counts(tmp_path):
    # With this edit, the buffer's size in Configure sets the memory for samples.
    limit = (
        "board.c",
        "used_bytes > memory->sample_bytes",
        "used_bytes > board->buffer.capacity_bytes",
    )
    folder = edited_copy(tmp_path, limit)
    with running_board("host", source_dir=folder) as port, open_wire(f"twin:{port}") as wire:
        board = Board(wire, timeout_s=60)
        board.identify()
        for chosen in (
            {"codec.kind": "transform"},
            {"codec.kind": "transform", "codec.segment": 512, "codec.bands_hz.O1": [0, 9]},
            {"codec.kind": "cs", "sampler.bits": 24},
            {"codec.kind": "adaptive-cs"},
        ):
            design = design_of({"duration_s": 1, **chosen})
            parameters, config = (
                parameters_of(design.segment_codec, 0),
                Lockstep(design).case.config,
            )
            needed = sample_memory_bytes(parameters, 14, design.sampler.bits)
            board.configure(config._replace(buffer_bytes=needed))
            rows = design.scenario.codec.segment
            with pytest.raises(TooLargeError, match=f"too little to encode frames of {rows} rows"):
                board.configure(config._replace(buffer_bytes=needed - 1))
