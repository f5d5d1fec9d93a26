import re

import pytest

from eegtwin.firmware_model.power.parts.files import KINDS, library, load_part, part_toml
from eegtwin.firmware_model.power.parts.kinds import template
from eegtwin.tools import load_scenario, parts, run
from eegtwin.tools.scenario.paths import PART_KEYS
from eegtwin.traces import InputError
from tests.support import eegtwin

KEYS = PART_KEYS | {"load": "loads.mine.part"}


@pytest.mark.parametrize("part", library(), ids=lambda part: part.name)
def test_each_part_has_sources_runs_and_survives_a_copy(part, tmp_path):
    assert all(figure.source != "not given" for figure in (part.figures | part.tables).values())
    (tmp_path / "copy.toml").write_text(part_toml(part), encoding="utf-8")
    by_name, by_file = (
        run(load_scenario(None, {KEYS[part.kind]: name, "duration_s": 2, "sampler.channels": 2}))
        for name in (part.name, tmp_path / "copy.toml")
    )
    assert by_file.energy_j == by_name.energy_j


@pytest.mark.parametrize(
    ("name", "mw"), [("ads1292", 4.7), ("ads1298", 2 * 2.2 + 14 * 0.475), ("ads1299", 69)]
)
def test_fourteen_channels_cost_what_the_data_sheets_give(name, mw):
    result = run(load_scenario(None, {"sampler.front_end": name, "duration_s": 1}))
    assert 1e3 * result.energy_j.parts["front_end"] == pytest.approx(mw, rel=0.01)


def test_a_users_part_changes_one_figure_of_its_base(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "nrf52840"\n[figures]\nsleep_ua = 100')
    (tmp_path / "s.toml").write_text('duration_s = 10\nradio.chip = "mine.toml"')
    assert run(load_scenario(tmp_path / "s.toml")).energy_j.parts["sleep"] == pytest.approx(3e-3)
    listed = parts([str(tmp_path / "mine.toml")]).parts[0].figures
    assert (listed["sleep_ua"].grade, listed["cpu_ma"].grade) == ("assumed", "datasheet")


def test_a_coin_cell_is_called_out_beyond_its_makers_curves():
    settings = {"battery.cell": "cr2032", "duration_s": 2, "loads.x.current_ma": 1}
    result = run(load_scenario(None, settings))
    assert any("2.7 mA at which the cell cr2032 is rated" in warning for warning in result.warnings)


@pytest.mark.parametrize("options", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_template_runs_as_it_is_and_with_every_line_switched_on(kind, options, tmp_path):
    text = template(kind)
    if options:
        text = re.sub(r"^# (\w+ = |\[)", r"\1", text, flags=re.MULTILINE)
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    result = run(load_scenario(None, {KEYS[kind]: tmp_path / "mine.toml", "duration_s": 2}))
    assert result.samples.delivered or options


def test_a_chip_needs_only_its_data_sheets_figures(tmp_path):
    (tmp_path / "mine.toml").write_text(template("chip").replace("rx_1m_ma = 5.0", "rx_1m_ma = 10"))
    figures = load_part(str(tmp_path / "mine.toml")).figures
    assert (figures["turnaround_ma"].value, figures["turnaround_ma"].grade) == (7, "assumed")


def test_a_changed_figure_takes_its_bases_other_figures_with_it(tmp_path):
    def part(text):
        (tmp_path / "mine.toml").write_text(text)
        return load_part(str(tmp_path / "mine.toml"))

    assert "lp_per_channel_mw" not in part("base = 'ads1298'\nfigures.per_channel_mw = 1").figures
    half = part("base = 'lipo'\nfigures.nominal_v = 1.85")
    assert (half["cutoff_v"], half.tables["open_circuit_v"].rows[0]) == (1.5, (0, 4.177 / 2))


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
        ("base = 'buck'\ntables.efficiency.rows = [[1, 0.9]]", "has no table efficiency"),
        ("base = 'buck'\ntables.efficiency_by_load.rows = [[1, 90]]", "at most 1"),
        ("base = 'buck'\ntables.efficiency_by_load.rows = [[1, 0.9, 0.8]]", "needs 2 numbers"),
        ("base = 'buck'\ntables.efficiency_by_load.rows = [[2, 0.9], [1, 0.8]]", "in rising order"),
        ("base = 'lipo'\ntables.open_circuit_v.rows = [[0, 4], [1, 3]]", "from 0 to 100"),
        ("base = 'lipo'\ntables.open_circuit_v.rows = [[0, 3], [100, 4]]", "must be the full cell"),
    ],
)
def test_a_bad_part_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "part.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_part(str(tmp_path / "part.toml"))


@pytest.mark.slow
def test_the_command_prints_a_template():
    assert eegtwin("parts", "--new", "front-end").stdout == template("front_end")
    refused = eegtwin("parts", "--new", "radio")
    assert (refused.returncode, "use one of chip" in refused.stderr) == (2, True)


def test_a_cell_of_ones_own_is_as_sure_of_its_usable_fraction_as_the_librarys(tmp_path):
    figures = "capacity_mah = 120\nnominal_v = 3.6\nrated_load_ma = 24"
    (tmp_path / "cell.toml").write_text(f'format = 1\nkind = "cell"\n[figures]\n{figures}')
    for name in (str(tmp_path / "cell.toml"), "lipo"):
        assert load_part(name, "cell").figures["usable_fraction"].tolerance_percent == 10
