"""The order of things in a report, and its layout on a narrow screen."""

import base64
import re
import struct
import sys

import pytest
import typer

from eegtwin.tools.cli.terminal import show
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.report.drawing import draw_png
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import COLOURS, Plot, write_report
from eegtwin.tools.report.table_layout import lay_out
from eegtwin.tools.results import Check, Problem, Result

DOCUMENT = Document(
    title="A title",
    lead="",
    tables=[Table("Wide", ['"><b>', *["heading"] * 8], [["1,234.5 mW"] * 9], range(9))],
    headlines=[("Life", "1 h")],
    problems=[Problem(key="k", message="mild", only_warns=True), Problem(key="k", message="grave")],
    warnings=["careful"],
    checks=[
        Check(name="one", passed=True, message="fine"),
        Check(name="two", passed=False, message="broken"),
    ],
)


def page_of(folder, plots=()):
    write_report(folder, DOCUMENT, plots)
    return (folder / "report.html").read_text("utf-8")


def test_a_failed_check_is_first_on_the_page_and_marked_by_more_than_colour(tmp_path):
    page = page_of(tmp_path)
    found = re.findall("broken|grave|mild|Life|fine|careful", page)
    assert found == ["broken", "grave", "mild", "Life", "fine", "careful"]
    assert '<p class="note failed"><b>✕ Failed</b> two: broken' in page
    assert '"><b>"' not in page
    assert 'data-label="&#34;&gt;&lt;b&gt;"' in page


def test_a_term_is_explained_once_where_it_is_first_used(tmp_path, capsys):
    tables = [Table("First", (), [("PRD", "1 %")]), Table("Second", ["Fidelity"], [["PRD"]])]
    document = Document(title="A title", lead='From "SVM Fidelity".', tables=tables)
    write_report(tmp_path, document, [])
    show(Result(), document, as_json=False, out=None)
    for text in ((tmp_path / "report.html").read_text("utf-8"), capsys.readouterr().out):
        found = re.findall("First|Second|PRD:|Fidelity:|SVM:", text)
        assert found == ["First", "PRD:", "Second", "Fidelity:"]


def test_a_failed_check_is_first_in_the_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr", sys.stdout)
    with pytest.raises(typer.Exit):
        show(Result(), DOCUMENT, as_json=False, out=None)
    found = re.findall("broken|grave|mild|Life|fine|careful|1 of 2", capsys.readouterr().out)
    assert found == ["broken", "grave", "mild", "careful", "Life", "fine", "1 of 2"]


@pytest.mark.slow
@pytest.mark.no_shortcuts
def test_a_plot_has_a_narrow_image_for_phones_and_a_line_has_none(tmp_path):
    plots = [Plot("Drawn", "", lambda canvas: canvas.subplots().plot([1, 2])), Plot("Not", "None.")]
    page = page_of(tmp_path, plots)
    images = re.findall(r'(srcset|src)="data:image/png;base64,([^"]+)', page)
    widths = {kind: struct.unpack(">I", base64.b64decode(one)[16:20])[0] for kind, one in images}
    assert (len(images), widths) == (2, {"srcset": 720, "src": 1440})
    assert "<p>None.</p>" in page


@pytest.mark.slow
def test_a_legend_wraps_to_the_figure():
    widths = []

    def draw(canvas):
        lines = canvas.subplots().plot([range(9), range(9)])
        legend = canvas.legend(
            lines, ["Wake-up and crystal"] * 9, ncols=9, loc="outside upper center"
        )
        widths.append(legend.get_window_extent().width)

    draw_png(draw, (4, 2), 100, COLOURS)
    assert 200 < widths[0] < 400


@pytest.mark.parametrize(
    ("columns", "fits"), [(3, "phone"), (6, "tablet"), (10, "laptop"), (20, "none")]
)
def test_a_table_becomes_cards_on_the_screens_that_cannot_hold_it(columns, fits):
    assert lay_out(Table("", (), [["1,234.5 mW"] * columns], range(columns))).fits == fits


def test_bold_headings_count_as_wider():
    header = "Name", "Method", "Samples", "Required", "Fidelity", "Worst person"
    assert lay_out(Table("", header, [["1 %"] * 6], range(6))).fits == "tablet"


def test_a_short_cell_in_a_column_of_prose_gets_the_room_of_prose():
    layout = lay_out(Table("", (), [("a", "--set sampler.channels=6"), ("b", "words " * 9)]))
    assert [cell.classes for cell in layout.rows[0]] == ["", "prose"]


def test_a_long_path_is_broken_rather_than_making_its_table_wide():
    layout = lay_out(Table("", (), [("  recording.path", "/a" * 200)]))
    name, path = layout.rows[0]
    assert (layout.fits, "long" in path.classes, name.indent_em > 0) == ("phone", True, True)


def test_what_is_flat():
    assert is_flat([])
    assert is_flat([[1, 1], [5, float("nan")]])
    assert is_flat([100, 99], 0.02)
    assert not is_flat([100, 97], 0.02)
    assert not is_flat([[1, 1], [0, 1e-9]])
