import pytest

from eegtwin.firmware_model.power.parts.files import library, load_part, part_toml
from eegtwin.tools import load_scenario, parts, run
from eegtwin.tools.scenario.load import PART_KEYS
from eegtwin.traces import InputError


@pytest.mark.parametrize("part", library(), ids=lambda part: part.name)
def test_each_part_has_sources_runs_and_survives_a_copy(part, tmp_path):
    assert all(figure.source != "not given" for figure in part.figures.values())
    (tmp_path / "copy.toml").write_text(part_toml(part), encoding="utf-8")
    by_name, by_file = (
        run(load_scenario(None, {PART_KEYS[part.kind]: name, "duration_s": 2}))
        for name in (part.name, tmp_path / "copy.toml")
    )
    assert by_file.energy_j == by_name.energy_j


@pytest.mark.parametrize(("name", "mw"), [("ads1292", 4.7), ("ads1298", 10.5), ("ads1299", 69)])
def test_fourteen_channels_cost_what_the_data_sheets_give(name, mw):
    result = run(load_scenario(None, {"sampler.front_end": name, "duration_s": 1}))
    assert 1e3 * result.energy_j.parts["front_end"] == pytest.approx(mw, rel=0.01)


def test_a_users_part_changes_one_figure_of_its_base(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "nrf52840"\n[figures]\nsleep_ua = 100')
    (tmp_path / "s.toml").write_text('duration_s = 10\nradio.chip = "mine.toml"')
    assert run(load_scenario(tmp_path / "s.toml")).energy_j.parts["sleep"] == pytest.approx(3e-3)
    listed = parts([str(tmp_path / "mine.toml")]).parts[0].figures
    assert (listed["sleep_ua"].grade, listed["cpu_ma"].grade) == ("assumed", "datasheet")


def test_a_coin_cell_is_called_out_under_a_headsets_load():
    result = run(load_scenario(None, {"battery.cell": "cr2032", "duration_s": 2}))
    assert result.battery.capacity_j == pytest.approx(0.225 * 3600 * 3 * 0.9)
    assert any("cr2032 is rated" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "format 2"),
        ("description = 'x'", "needs a base"),
        ("kind = 'converter'\nfigures.efficiency = 0.8", "lacks quiescent_ua, linear"),
        ("base = 'buck'\nfigures.efficency = 0.8", "nearest is efficiency"),
        ("base = 'buck'\nfigures.efficiency = 80", "at most 1"),
        ("base = 'buck'\nfigures.efficiency = 0", "above 0"),
        ("base = 'ram'\nfigures.read_ma = -1", "0 or more"),
        ("base = 'ram'\nfigures.read_ma = 'low'", "figures.read_ma"),
        ("base = 'ram'\nfigures.read_ma = { value = 1, grade = 'guess' }", "grade"),
        (
            "base = 'ram'\nfigures.read_ma = { value = 1, sorce = 'me' }",
            "unknown key figures.read_ma.sorce",
        ),
        ("base = 'part.toml'", "not a file"),
    ],
)
def test_a_bad_part_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "part.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_part(str(tmp_path / "part.toml"))
