"""`transform`, `cs` and the knob on a board, and boards that lack them."""

import io
import shutil
import subprocess
import zipfile
from itertools import pairwise
from pathlib import Path

import pytest

from eegtwin.firmware_model.c.build import SOURCES, build_firmware
from eegtwin.host.board.process import running_board
from eegtwin.tools import hil_test, load_scenario
from eegtwin.tools.hil.board import stress
from eegtwin.tools.hil.board.fields import frame_fields
from eegtwin.tools.hil.board.model import BoardModel
from eegtwin.traces import InputError
from tests.support import design_of, write_trace
from tests.tools.hil.board.test_board import PATIENT, failures, needs_cross_tools
from tests.tools.hil.board.test_stress import edited_copy, stressed

GROUPS = "transform", "cs", "knob"
SCENARIOS = (
    {"codec.kind": "transform", "decimation.rates.O1": 0},
    {"codec.kind": "transform", "codec.max_error_uv": 2, "codec.bands_hz.F3": [7, 14]},
    {"codec.kind": "cs", "codec.matrix": "gaussian", "seed": 5},
    {"codec.kind": "adaptive-cs", "decimation.rates.F3": 0},
    {"codec.kind": "transform", "codec.segment": 512, "sampler.channels": 1, "sampler.bits": 24},
)


@pytest.fixture
def only_lossy_groups(monkeypatch):
    monkeypatch.setattr(stress, "_GROUPS", {name: stress._GROUPS[name] for name in GROUPS})


@pytest.mark.parametrize(
    "target",
    [
        pytest.param("host", marks=pytest.mark.slow),
        pytest.param("cortex-m4", marks=[pytest.mark.toolchain, needs_cross_tools]),
    ],
)
def test_a_scenario_of_each_codec_passes_through_an_outage(tmp_path, target, only_lossy_groups):
    outage = {
        "channel.trace": write_trace(tmp_path / "away.csv", (2.5, 1, 0), (4, 0, 1), (9, 1, 0)),
        "radio.supervision_timeout_ms": 500,
        "duration_s": 13.3,
    }
    with running_board(target) as port:
        for chosen in SCENARIOS:
            scenario, is_last = load_scenario(None, outage | chosen), chosen is SCENARIOS[-1]
            result = hil_test(f"twin:{port}", scenario, stress=is_last, **PATIENT)
            assert not failures(result), chosen
            assert result.board.outages == 1
            computes_matrix = target == "cortex-m4" and chosen["codec.kind"] != "transform"
            assert (
                any("store the sensing matrix" in one for one in result.warnings) == computes_matrix
            )
            has_knob = is_last or chosen["codec.kind"] == "adaptive-cs"
            assert ("knob" in [check.name for check in result.checks]) == has_knob
    assert result.unjudged == []
    assert [group.name for group in result.board.stress] == list(GROUPS)


@pytest.mark.slow
def test_a_feature_that_is_one_off_fails_although_every_frame_is_right(tmp_path):
    folder = edited_copy(tmp_path, ("knob.c", ">> 1) + ONE;", ">> 1) + ONE + (lag == 4);"))
    chosen = {"codec.kind": "adaptive-cs", "duration_s": 2, "sampler.channels": "O1"}
    scenario, out = load_scenario(None, chosen), tmp_path / "out"
    result = hil_test("emulated:board", scenario, source_dir=folder, out=out, **PATIENT)
    assert list(failures(result)) == ["knob"]
    assert failures(result)["knob"].startswith("for rows 0 to 127, the feature for lag 4 of O1 is")
    saved = (out / "failure-rows.csv").read_text().splitlines()[1:]
    assert [int(line.split(",")[0]) for line in saved] == list(range(128))


@pytest.mark.slow
def test_a_transform_that_overflows_32_bits_is_found_and_named(tmp_path, only_lossy_groups):
    result = stressed(edited_copy(tmp_path, ("transform.c", "(44 - 2", "(47 - 2")))
    assert result.first_mismatch.case.startswith('stress case "transform')
    assert result.first_mismatch.field.endswith("of channel 0")


def assert_passes_without_the_lossy_codecs(folder):
    result = stressed(folder)
    assert not failures(result)
    assert result.unjudged == [
        f"The board does not support the codec {codec}, so --stress left it out."
        for codec in stress.SEGMENT_CODECS
    ]
    assert "the codec transform" in result.warnings[0]
    with pytest.raises(InputError, match=r"refuses codec\.kind = cs: its firmware lacks"):
        stressed(folder, {"codec.kind": "cs"})


@pytest.mark.slow
def test_a_board_with_the_released_firmware_still_passes(tmp_path):
    command = ["git", "archive", "--format=zip", "8d03b71", "firmware_model/c"]
    root = Path(__file__).parents[4]
    done = shutil.which("git") and subprocess.run(command, cwd=root, capture_output=True)
    if not done or done.returncode:
        pytest.skip("needs the history of the repository")
    with zipfile.ZipFile(io.BytesIO(done.stdout)) as archive:
        archive.extractall(tmp_path)
    assert_passes_without_the_lossy_codecs(tmp_path / "firmware_model/c")


@pytest.mark.slow
def test_the_firmware_builds_without_their_files(tmp_path, monkeypatch):
    edits = (("framer.h", f"HAS_{name} 1", f"HAS_{name} 0") for name in ("TRANSFORM", "SENSING"))
    folder = edited_copy(tmp_path, *edits)
    for name in ("transform", "dct", "cosines", "levels", "sensing", "knob"):
        assert (SOURCES / f"{name}.c").exists()
        (folder / f"{name}.c").unlink()
    monkeypatch.setattr(stress, "_GROUPS", {"protocol": stress._GROUPS["protocol"]})
    assert_passes_without_the_lossy_codecs(folder)


@pytest.mark.toolchain
@needs_cross_tools
def test_a_linker_script_with_too_little_flash_gets_a_way_out(tmp_path):
    folder = edited_copy(tmp_path, ("ports/cortex_m4.ld", "LENGTH = 32K", "LENGTH = 16K"))
    with pytest.raises(InputError, match=r"too large for the region FLASH .* the lossy codecs"):
        build_firmware("cortex-m4", source_dir=folder)


@pytest.mark.toolchain
@needs_cross_tools
def test_a_scenario_that_does_not_fit_is_told_what_would_help():
    with running_board("cortex-m4") as port:
        for chosen, message in (
            ({"codec.segment": 512}, r"512 rows and 14 channels.*, or codec\.segment = 128\.$"),
            ({"sampler.bits": 24, "codec.band_hz": [1, 30]}, r"Use fewer sampler\.channels\.$"),
            ({"buffer.size_kib": 129}, r"128 KiB\. Lower buffer\.size_kib\.$"),
        ):
            scenario = load_scenario(None, {"codec.kind": "transform", **chosen})
            with pytest.raises(InputError, match=message):
                hil_test(f"twin:{port}", scenario, **PATIENT)


@pytest.mark.slow
def test_the_fields_of_a_lossy_frame_cover_it_once():
    parts, lossy = design_of().parts, stress.SEGMENT_CODECS
    board = stress.Abilities(codecs=["raw"], segment_codecs=lossy, methods=[], buffer_bytes=0)
    series = stress.stress_series(0, board)
    for stress_case in (one for group in GROUPS for one in series[group][::3]):
        model = BoardModel(case := stress_case.as_case("test", parts), parts)
        model.inject(case.rows)
        fields = list(frame_fields(model.on_air.data, case.source.channels))
        assert all(one.start < one.stop == later.start for one, later in pairwise(fields[:-1]))
        assert 0 <= fields[-2].stop - fields[-2].start < 8  # the padding
