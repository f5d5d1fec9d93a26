"""Small files, each with the condition of a real recording or of a public bug report."""

import numpy as np
import pytest

from eegtwin.tools import inspect, load_scenario, run, segment
from eegtwin.traces.base.errors import InputError
from tests.support import eegtwin, eegtwin_json

STATES_NO_RATE = {"r06": 250, "b19": 512}


@pytest.fixture
def case(data):
    return lambda name: sorted((data.parent / "cases/recordings").glob(f"{name}_*"))[-1]


@pytest.mark.parametrize(
    ("name", "channels", "rate_hz", "rows", "warning"),
    [
        ("r01", 14, 128, 768, "HighBitFlex (16), SaturationFlag (17)"),
        ("r03", 4, 200, 1600, "impedance"),
        ("r04", 8, 250, 800, "started again"),
        ("r05", 8, 250, 750, "cut off"),
        ("r06", 8, 250, 750, "BAT (15), VALID (17), DT (18)"),
        ("r07", 8, 250, 750, ""),
        ("r10", 4, 256, 1024, ""),
        ("r11", 4, 250, 1000, ""),
        ("r12", 4, 128, 1024, "analogue"),
        ("r16", 8, 250, 750, "columns 1 to 8"),
        ("r17", 4, 128, 1024, "POL DC01 (5), POL $A1 (6)"),
        ("b02", 4, 128, 1024, "'.V'"),
        ("b06", 4, 128, 19 * 128, "19 s of its 20 s"),
        ("b11", 4, 256, 2048, "VNS (7)"),
        ("b16", 8, 250, 750, "gain"),
        ("b17", 4, 256, 1024, "the header lacks"),
        ("b19", 1, 512, 2048, ": 4 in all"),
    ],
)
def test_a_case_is_read_as_it_should_be(case, name, channels, rate_hz, rows, warning):
    found = inspect(case(name), rate_hz=STATES_NO_RATE.get(name))
    assert (len(found.channels), found.sample_rate_hz, found.rows) == (channels, rate_hz, rows)
    assert found.missing_rows == 0
    assert warning in " ".join(found.warnings)
    assert np.median(list(found.band_rms_uv.values())) == pytest.approx(14, abs=1)


def test_the_marks_and_counters_of_the_cases(case):
    assert inspect(case("r12")).marks == {"cue": 1}
    assert inspect(case("r15")).start == "2024-03-14T09:26:53"
    assert inspect(case("r16")).has_counter


@pytest.mark.parametrize("name", ["r08", "r09"])
def test_mind_monitor_at_an_interval_is_refused(case, name):
    with pytest.raises(InputError, match="recording interval"):
        inspect(case(name))


@pytest.mark.slow
def test_one_stated_layout_serves_every_kind_of_command(tmp_path):
    counts = np.random.default_rng(0).integers(-500, 500, (1280, 3))
    rows = (f"{n % 9}:{a}:{b},0:{c}" for n, (a, b, c) in enumerate(counts))
    (tmp_path / "odd.txt").write_text("\n".join(["1:2:3:4", "x:left:right:y", *rows, ""]))
    keys = "delimiter=:", "decimal_mark=,", "header_row=2", "columns=left,3", "unit=0.1uV"
    flags = ["--rate-hz", 128, *(word for key in keys for word in ("--set", f"recording.{key}"))]

    found = eegtwin_json("inspect", "odd.txt", *flags, cwd=tmp_path)
    assert found["max_uv"] == pytest.approx(
        {"left": counts[:, 0].max() / 10, "right": counts[:, 1].max() / 10}
    )
    assert eegtwin_json("segment", "odd.txt", *flags, cwd=tmp_path)["channel"] == "left"
    first = eegtwin_json("run", "--eeg", "odd.txt", *flags, "--out", "out", cwd=tmp_path)
    again = eegtwin_json("run", "out/result.json", cwd=tmp_path)
    assert first["channels"] == again["channels"] == ["left", "right"]
    refused = eegtwin("inspect", "odd.txt", "--set", "codec.kind=raw", cwd=tmp_path)
    assert (refused.returncode, "no scenario" in refused.stderr) == (2, True)


def test_a_column_that_is_picked_by_name_is_eeg(case):
    scenario = load_scenario(None, {"recording.path": case("b11"), "sampler.channels": "vns,F7-T7"})
    assert list(run(scenario).channels) == ["VNS", "F7-T7"]
    assert segment(case("b11"), channel="VNS").channel == "VNS"
