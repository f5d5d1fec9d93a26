"""Any packet format travels on any kind of radio."""

from dataclasses import replace

import numpy as np
import pytest

from eegtwin.tools.simulation.packet_formats import PACKET_FORMATS
from tests.firmware_model.packets.support import format_of
from tests.support import design_of, simulate

# A report is 32 bytes a row. A frame has 26 bytes around a second of 14 codes of 14 bits a row.
BYTES_PER_S = {"epoc-reports": 128 * 32, "frames": 26 + 128 * 14 * 14 // 8}
BYTES_PER_S["described"] = 32 * (1 + 4 * 14 * 2)
DESCRIBED = format_of(
    sample_rate_hz=128,
    channels=14,
    adc_bits=14,
    framing="notification",
    header=[{"counter": "u8"}],
    rows_per_packet=4,
    row=[{"samples": "u16le"}],
)


@pytest.mark.parametrize("name", PACKET_FORMATS)
@pytest.mark.parametrize("radio", ["ble", "epoc", "per-bit"])
def test_every_code_arrives(name, radio):
    settings = {"radio.kind": radio, "codec.kind": "raw", "radio.interval_ms": 7.5, "duration_s": 4}
    design = replace(design_of(settings), packet_format=PACKET_FORMATS[name], described=DESCRIBED)
    result, rows = simulate(design)
    assert np.array_equal(rows.codes, design.sampler.read(0, 4 * 128))
    assert result.link.offered_kbps == pytest.approx(8e-3 * BYTES_PER_S[name])
