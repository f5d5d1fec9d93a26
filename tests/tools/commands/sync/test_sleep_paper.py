import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from eegtwin.host.segmentation import boundaries
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.commands.sync import paper_analysis as analysis
from eegtwin.tools.commands.sync.paper import paper_plots, paper_tables
from eegtwin.tools.commands.sync.paper_analysis import THREE_PATTERNS, through_link

OMEGAS = np.array([0.2, 0.4]) * np.pi


def test_the_printed_equations_give_their_known_values():
    assert analysis.printed_std(1e-6) == pytest.approx(0.00023, rel=0.002)
    assert analysis.printed_std(1e-3) == pytest.approx(0.23, rel=0.002)


def test_the_monte_carlo_runs_match_first_order_closed_forms():
    phases = OMEGAS * 100 * 1e-5
    modelled, sampled = analysis.modelled_energy(1e-5, 1), analysis.sampled_energy(1e-5, 1)
    assert modelled.std() == pytest.approx(np.linalg.norm(np.sin(2 * OMEGAS) * phases), rel=0.03)
    # The operator's three slopes are sin 2θ, and (sin 2θ ± sin 2Ω) / 2.
    variance = phases**2 @ (0.75 + np.sin(2 * OMEGAS) ** 2 / 2)
    assert sampled.std() == pytest.approx(np.sqrt(variance), rel=0.03)
    assert sampled.mean() == pytest.approx(np.sum(np.sin(OMEGAS) ** 2), rel=1e-3)


def test_the_tables_hold_the_clocks_the_run_and_the_quoted_values():
    settings = SyncSettings(jitter_ns=3, timer_resolution_ns=4 * 12**0.5, snr_db=100)
    propagation, energy = paper_tables(settings, 7.25, seed=1)
    assert [value for _, value in propagation.rows[-2:]] == ["5.00 ns", "7.25 ns"]
    assert {"0.0048", "0.477"} < {row[1] for row in energy.rows}


def test_the_three_patterns_have_the_papers_tones():
    spectra = abs(np.fft.rfft(THREE_PATTERNS.mixed(seed=1).reshape(3, -1)))
    tones_hz = np.sort(spectra.argsort()[:, -2:]) / 5
    assert tones_hz.tolist() == [[10, 18], [13, 20], [10, 15]]


def test_precoding_matters_only_where_there_are_echoes():
    signal = THREE_PATTERNS.mixed(seed=1, noise=0.05)
    received, wrong = through_link(signal, SyncSettings(), 1, precoding=True)
    assert wrong == 0
    assert boundaries(received, 100) == pytest.approx([500, 1000], abs=25)
    assert through_link(signal, SyncSettings(), 1, precoding=False)[1] > 0.1
    assert through_link(signal, SyncSettings(delay_spread_ns=0), 1, precoding=False)[1] == 0


def test_every_figure_is_drawn_but_the_reprinted_one():
    titles = []
    for plot in paper_plots(SyncSettings(), seed=1):
        plot.draw(canvas := Figure())
        titles += [axes.get_title() for axes in canvas.axes]
    assert set(map(int, re.findall(r"Figure (\d+)", " ".join(titles)))) == {*range(6, 18)} - {14}
