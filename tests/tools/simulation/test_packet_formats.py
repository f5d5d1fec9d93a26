"""Any packet format travels on any kind of radio."""

from dataclasses import replace

import numpy as np
import pytest

from eegtwin.tools.simulation.packet_formats import PACKET_FORMATS
from tests.support import design_of, simulate

# A report is 32 bytes a row. A frame has 26 bytes around a second of 14 codes of 14 bits a row.
BYTES_PER_S = {"epoc-reports": 128 * 32, "frames": 26 + 128 * 14 * 14 // 8}


@pytest.mark.parametrize("name", PACKET_FORMATS)
@pytest.mark.parametrize("radio", ["ble", "epoc", "per-bit"])
def test_every_code_arrives(name, radio):
    settings = {"radio.kind": radio, "codec.kind": "raw", "radio.interval_ms": 7.5, "duration_s": 4}
    design = replace(design_of(settings), packet_format=PACKET_FORMATS[name])
    result, rows = simulate(design)
    assert np.array_equal(rows.codes, design.sampler.read(0, 4 * 128))
    assert result.link.offered_kbps == pytest.approx(8e-3 * BYTES_PER_S[name])
