"""No report has an empty or flat plot: a line says what happened instead."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from eegtwin import tools
from tests.support import write_trace

SHORT = {"duration_s": 20, "sampler.channels": 2}


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Call a command. Return the text of its page, and the axes of each plot that was drawn."""
    drawn = {}

    def render(plot):
        if plot.draw:
            plot.draw(canvas := Figure())
            drawn[plot.title] = canvas.axes
        return []

    def call(command, *arguments, **options):
        drawn.clear()
        command(*arguments, **options, out=tmp_path / "out")
        page = (tmp_path / "out/report.html").read_text("utf-8")
        return html.unescape(re.sub("<[^>]*>", "", page)), drawn

    monkeypatch.setattr("eegtwin.tools.report.page._render", render)
    return call


@pytest.mark.parametrize("settings", [{}, {"radio.kind": "none"}, {"radio.kind": "epoc"}])
def test_a_clean_run_says_that_nothing_was_lost(report, settings):
    text, drawn = report(tools.run, tools.load_scenario(None, {"duration_s": 20, **settings}))
    assert "Nothing was lost." in text
    assert "arrived exactly as it was sampled" in text
    assert not [title for title in drawn if "over time" in title or "received" in title]


def test_an_outage_draws_only_the_panels_that_change(report, tmp_path):
    trace = write_trace(tmp_path / "t.csv", (5, 1, 0), (8, 0, 1), (7, 1, 0))
    settings = {**SHORT, "channel.trace": trace, "buffer.size_kib": 1}
    text, drawn = report(tools.run, tools.load_scenario(None, settings))
    labels = [axes.get_ylabel() for axes in drawn["Buffer, link and loss over time"]]
    assert {"Buffer, KiB", "Connected, %", "Lost so far, %"} <= set(labels)
    assert "Battery, %" not in labels
    assert "Sent and received" in drawn
    assert "Nothing was lost" not in text


def test_a_link_that_never_comes_up_is_not_called_lossless(report, tmp_path):
    trace = write_trace(tmp_path / "t.csv", (30, 0, 1))
    text, drawn = report(tools.run, tools.load_scenario(None, {**SHORT, "channel.trace": trace}))
    for line in ("100 % of the samples were still in", "never came up", "Nothing arrived."):
        assert line in text
    assert "Sent and received" not in drawn


def test_a_battery_that_runs_down_is_drawn(report):
    scenario = tools.load_scenario(None, {**SHORT, "battery.capacity_mah": 0.01})
    (axes,) = report(tools.run, scenario)[1]["Battery over time"]
    assert np.ptp(axes.lines[0].get_ydata()) > 5


def test_compare_charts_each_battery_life_and_no_loss(report):
    lives_h = [
        tools.run(tools.load_scenario(one, SHORT)).battery_life_h for one in ("default", "patch")
    ]
    text, drawn = report(tools.compare, ["default", "patch"], settings=SHORT)
    assert [bar.get_width() for bar in drawn["Battery life"][0].patches] == lives_h
    assert "and patch (ADS1292, nRF52832, 225 mAh CR2032)" in text
    assert "Nothing was lost in any design." in text
    assert "Loss" not in drawn


def test_compare_names_the_parts_of_three_designs_in_its_title(report):
    text, _ = report(tools.compare, ["default", "ads1299", "patch"], settings=SHORT)
    assert "LiPo), ads1299 (ADS1299, nRF52840, 300 mAh LiPo) and patch (" in text


def test_a_clean_trace_has_no_plot(report):
    text, drawn = report(tools.trace, tools.load_scenario(None, {"duration_s": 20}))
    assert ("Nothing was lost" in text, drawn) == (True, {})


def test_a_dead_recording_has_no_plot(report, tmp_path):
    (path := tmp_path / "dead.csv").write_text("F3,F4\n" + "4200.1,7.3\n" * 600, encoding="utf-8")
    text, drawn = report(tools.inspect, path, rate_hz=128)
    assert ("No channel ever changes" in text, drawn) == (True, {})
