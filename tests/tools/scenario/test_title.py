"""The name that a report gives a design."""

from pathlib import Path

import pytest

from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import design_title


@pytest.mark.parametrize(
    ("preset", "title"),
    [
        ("ADS1299", "ads1299 preset (ADS1299, nRF52840, 300 mAh LiPo)"),
        ("patch", "patch preset (ADS1292, nRF52832, 225 mAh CR2032)"),
    ],
)
def test_a_preset_is_named_with_its_parts(preset: str, title: str) -> None:
    assert design_title(load_scenario(preset)) == title


def test_a_file_keeps_its_name_through_overrides_and_its_parts_are_not_read(tmp_path: Path) -> None:
    path = tmp_path / "rev <b>.toml"
    path.write_text('[battery]\ncell = "parts/gone.toml"\n', encoding="utf-8")
    scenario = load_scenario(load_scenario(path), {"radio.chip": "NRF54L15"})
    assert design_title(scenario) == "rev <b>.toml (ADS1292, nRF54L15, gone.toml)"


def test_a_file_with_a_usual_name_comes_with_its_folder(tmp_path: Path) -> None:
    (path := tmp_path / "scenario.toml").write_text("seed = 1", encoding="utf-8")
    assert design_title(load_scenario(path)).startswith(f"{tmp_path.name}/scenario.toml (")


def test_a_scenario_from_no_file_is_named_by_its_parts() -> None:
    scenario = Scenario.parse({"battery": {"capacity_mah": 1200.5}})
    assert design_title(scenario) == "ADS1292, nRF52840, 1,200.5 mAh LiPo"
