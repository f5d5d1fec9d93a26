"""The features in `rtl prove` and `rtl synth`."""

import pytest

from eegtwin import tools
from eegtwin.hdl.core import source_files
from eegtwin.hdl.formal.proof import FEATURE_RULES, RULES, prove_features
from tests.hdl.edits import core_without_features, edited_core

pytestmark = pytest.mark.toolchain


@pytest.mark.parametrize(("bits", "length"), [(2, 512), (24, 512)])
def test_the_rules_hold_at_the_least_and_greatest_width(bits, length):
    proved = prove_features(source_files(), {"SAMPLE_BITS": bits, "SEGMENT": length})
    assert proved == dict.fromkeys(FEATURE_RULES, True)


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ("if (step) ring_q", "ring_q", "feature_handshakes"),
        ("= !rst_i && offering", "= !rst_i && (offering || round_q == 5)", "feature_count"),
        ("sample_valid_i : !offering", "sample_valid_i : sampling", "feature_ending"),
        ("square_o = 0;", "square_o = 1 << (2 * BITS - 3);", "feature_overflow"),
        ("(starting ? HALF : total_q)", "total_q", "feature_overflow"),
    ],
)
def test_a_broken_circuit_is_not_proved(tmp_path, old, new, broken):
    sources = source_files(edited_core(tmp_path, old, new))
    assert not prove_features(sources, {"SAMPLE_BITS": 8, "SEGMENT": 128})[broken]


def test_a_folder_with_no_features_is_proved_without_them(tmp_path):
    result = tools.prove_rtl(rtl_dir=core_without_features(tmp_path))
    assert [check.name for check in result.checks if check.passed] == [*RULES]
    assert result.unjudged == result.warnings
    assert "no module knob_features" in result.unjudged[0]


def test_the_features_fit_an_up5k_beside_the_core():
    result = tools.synthesise_rtl()
    features = result.feature_circuit
    assert (features.latches, features.multipliers, features.memory_bits) == (0, 0, 0)
    # Five sums, eight samples and the total, at the least: none was optimised away.
    assert features.flip_flops > 5 * 35 + 8 * 14 + 21
    assert features.cells + result.cells < 5280 * 0.55
    assert features.clock_mhz > 12
