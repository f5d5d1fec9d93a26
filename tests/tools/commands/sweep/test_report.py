"""A sweep's report: its title, its tables, and plots that are labelled and never flat."""

import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from eegtwin.tools import load_scenario, sweep_designs
from eegtwin.tools.commands.sweep import command

SHORT = {"duration_s": 4, "sampler.channels": 2}


@pytest.fixture
def report_of(tmp_path, monkeypatch):
    """Return a function that sweeps, and gives the result, the document and the plots by title."""
    written = []
    monkeypatch.setattr(command, "write_report", lambda _, *content: written.append(content))

    def report(settings, vary, source=None, **options):
        base = load_scenario(source, SHORT | settings)
        result = sweep_designs(base, vary, tmp_path, jobs=1, **options)
        document, plots = written[-1]
        return result, document, {plot.title: plot for plot in plots}

    return report


def test_it_names_the_best_design_and_lists_all_that_pass(report_of):
    vary = {"battery.capacity_mah": [*range(10, 170, 10)]}
    limit = {"require.min_battery_life_h": 9}
    result, document, plots = report_of(limit, vary, "ads1299", minimise="battery.capacity_mah")
    passing = range(best_mah := result.best.settings["battery.capacity_mah"], 170, 10)
    assert 12 < len(passing) < 16
    assert document.title == f"Sweep: ads1299 preset (ADS1299, nRF52840, {best_mah} mAh LiPo)"
    assert document.headlines[0] == ("Lowest battery.capacity_mah", str(best_mah))
    tables = [table for table in document.tables if "that pass" in table.title]
    assert [row[0] for table in tables for row in table.rows] == [
        f"#{mah // 10 - 1} battery.capacity_mah={mah}" for mah in passing
    ]
    assert [table.brief for table in tables] == [True, False]
    assert tables[0].header[-1] == "Worst latency, ms"
    assert tables[0].rows[0][-1] == f"{result.best.result.latency_ms.max:,.0f}"
    assert plots["Battery life against battery.capacity_mah"].draw
    assert plots["Battery life against error"].draw is None


def test_designs_that_are_all_alike_get_a_line_and_no_plot(report_of):
    _, _, plots = report_of({}, {"require.max_lost_percent": [1, 2], "radio.mtu": [247]})
    (plot,) = plots.values()
    assert plot.draw is None
    assert "Every design has an error of about" in plot.caption


@pytest.mark.slow
@pytest.mark.parametrize("width_in", [4.0, 9.6])
def test_each_design_of_the_front_has_a_label_that_can_be_read(report_of, width_in):
    vary = {"codec.max_error_uv": [0.2, 0.3, 0.5, 1, 2, 5, 8], "sampler.rate_hz": [128, 256]}
    result, _, plots = report_of({"codec.kind": "transform", "radio.kind": "per-bit"}, vary)
    plot = plots["Battery life against error"]
    canvas = Figure((width_in, plot.height_in), layout="constrained")
    renderer = FigureCanvasAgg(canvas).get_renderer()
    plot.draw(canvas)
    canvas.draw(renderer)
    labels = canvas.axes[0].texts
    assert len(labels) > 6
    assert [(one.get_text().split()[0], one.xy) for one in labels] == [
        (f"#{one.design}", (one.battery_life_h, one.error_percent)) for one in result.front
    ]
    boxes = [Text.get_window_extent(one, renderer) for one in labels]  # without their lines
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(canvas.bbox.contains(*corner) for box in boxes for corner in box.corners())
