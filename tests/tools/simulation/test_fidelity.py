"""Fidelity from what really arrived, and the firmware that protects it."""

import numpy as np
import pytest

from eegtwin.host.rows import Origin
from eegtwin.tools import load_scenario, run
from eegtwin.traces import InputError
from tests.support import design_of, eegtwin_json, simulate, write_trace

BOTH = {"applications": ["mci", "depression"]}


def test_all_data_gives_every_decision_and_the_median_is_announced():
    result = run(load_scenario(None, BOTH | {"thresholds.mci": 1}))
    assert result.fidelity == {"mci": 1, "depression": 1}
    assert [one.due for one in result.decisions.values()] == [16, 28]
    assert [text for text in result.warnings if "median" in text] == [
        f"thresholds.depression is not set, so the median score on this recording is used: "
        f"{result.decisions['depression'].threshold:.4g}."
    ]


def test_unused_thresholds_are_told_in_the_scenarios_order():
    unused = list("fedcba")
    chosen = {"applications": ["depression"], "thresholds": dict.fromkeys(unused, 1)}
    notes = [note for note in design_of(chosen).notes if "is not used" in note]
    assert [note.split()[0] for note in notes] == [f"thresholds.{name}" for name in unused]


def test_a_missing_decision_is_a_wrong_one(tmp_path):
    path = write_trace(tmp_path / "t.csv", (200, 1, 0), (20, 0, 1), (99, 1, 0))
    result = run(load_scenario("epoc", BOTH | {"channel.trace": path}))
    # The epochs that end at 210 to 240 s have a hole. Every later mci decision uses one of them.
    assert result.fidelity == {"mci": 6 / 16, "depression": 24 / 28}
    off = run(load_scenario(None, BOTH | {"decimation.rates.F4": 0}))
    assert off.fidelity == {"mci": 1, "depression": 0}


def test_a_users_application_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "apps.py").write_text(
        "from eegtwin.host import Application\n"
        "jitter = Application(channels=['o1'], epoch_s=10,\n"
        "    score=lambda uv, rate_hz: abs(uv[:, 0, 1:] - uv[:, 0, :-1]).mean(axis=1))\n"
    )
    (tmp_path / "s.toml").write_text('applications = ["apps.py:jitter"]')
    full, smooth = (
        run(load_scenario(tmp_path / "s.toml", {"decimation.rates.O1": rate})) for rate in (1, 0.1)
    )
    assert (full.fidelity, smooth.fidelity) == ({"jitter": 1}, {"jitter": 0.5})


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"applications": "mcl"}, "nearest is mci"),
        ({"applications": "mci,mci"}, "two applications"),
        ({"applications": "absent.py:mine"}, "cannot load"),
        ({"applications": "math:pi"}, "needs an eegtwin.host.Application"),
        (BOTH | {"sampler.channels": "F3,F4"}, "mci reads .* no channel 'AF3'"),
        (BOTH | {"duration_s": 149}, "too little data"),
        (BOTH | {"sampler.rate_hz": 50}, "too low"),
    ],
)
def test_an_application_that_cannot_run_is_refused(chosen, message):
    with pytest.raises(InputError, match=message):
        design_of(chosen)


def outage(tmp_path, *spans, **chosen):
    chosen = {"link_aware.enabled": True, "buffer.size_kib": 64, **chosen}
    chosen |= {"channel.trace": write_trace(tmp_path / "t.csv", *spans)}
    design = design_of(chosen | {"duration_s": sum(span[0] for span in spans)})
    return design, *simulate(design)


def kept_by_second(rows):
    return (rows.origins == Origin.SENT).mean(axis=0).reshape(-1, 128).mean(axis=1)


@pytest.mark.parametrize("method", ["random", "even", "filtered"])
@pytest.mark.parametrize("away_s", [100, 2500])
def test_the_whole_outage_stays_covered_and_evenly(tmp_path, method, away_s):
    spans = (60, 1, 0), (away_s, 0, 1), (60, 1, 0)
    _, result, rows = outage(tmp_path, *spans, **{"decimation.method": method})
    assert (result.samples.lost, result.samples.pending) == (0, 0)
    assert rows.index.size == 128 * (120 + away_s)
    assert result.buffer.peak_kib > 0.8 * 64
    kept = kept_by_second(rows)
    early, late = np.split(kept[65 : 55 + away_s], 2)
    assert early.mean() == pytest.approx(late.mean(), rel=0.05)
    assert (kept[:59] == 1).all()
    assert (kept[-50:] == 1).all()


def test_thinned_samples_are_still_the_signal(tmp_path):
    steps = {"link_aware.rates.O1": [1, 0.5, 0.25], "sampler.channels": ["O1"]}
    spans = (10, 1, 0), (90, 0, 1), (20, 1, 0)
    _, result, rows = outage(tmp_path, *spans, **steps, **{"buffer.size_kib": 4})
    assert result.buffer.thinned_samples > 0
    assert kept_by_second(rows)[50] == 0.25
    _, direct = simulate(design_of({"sampler.channels": ["O1"], "decimation.default_rate": 0.25}))
    thinned, at_once = (some.codes[0, 128 * 15 : 128 * 95] for some in (rows, direct))
    assert np.std(thinned - at_once) < 0.05 * np.std(at_once)


def test_the_firmware_learns_of_an_outage_only_by_its_timeout(tmp_path):
    spans = (20, 1, 0), (20, 0, 1), (20, 1, 0)
    chosen = {"radio.supervision_timeout_ms": 8000, "decimation.method": "even"}
    _, _, rows = outage(tmp_path, *spans, **chosen)
    kept = kept_by_second(rows)
    assert (kept[:28] == 1).all()
    assert kept[30:40] == pytest.approx(0.7, abs=0.01)


def test_many_retries_step_the_rates_down_without_a_drop(tmp_path):
    _, result, rows = outage(tmp_path, (20, 1, 0), (40, 1, 0.7), (40, 1, 0))
    kept = kept_by_second(rows)
    assert result.link.drops == 0
    assert (kept[10], kept[-1]) == (1, 1)
    assert kept[50] == pytest.approx(0.7, abs=0.01)


def test_thinning_is_paid_for_and_a_good_link_needs_none(tmp_path):
    spans, flash = [(10, 1, 0), (300, 0, 1), (10, 1, 0)], {"buffer.memory": "flash"}
    _, thinning, _ = outage(tmp_path, *spans, **flash)
    _, roomy, _ = outage(tmp_path, *spans, **flash, **{"buffer.size_kib": 4000})
    assert roomy.buffer.thinned_samples == 0
    assert thinning.energy_j.parts["cpu"] > 1.2 * roomy.energy_j.parts["cpu"]
    assert thinning.energy_j.parts["memory"] > roomy.energy_j.parts["memory"]
    _, clean, _ = outage(tmp_path, (60, 1, 0))
    assert (clean.samples.skipped, clean.prd_percent) == (0, 0)


def test_short_frames_are_thinned_and_joined_too(tmp_path):
    chosen = {"codec.frame_ms": 10, "buffer.size_kib": 16}
    _, result, _ = outage(tmp_path, (5, 1, 0), (100, 0, 1), (5, 1, 0), **chosen)
    assert result.gap_percent == 0


def test_the_time_of_thinned_frames_that_were_dropped_is_lost(tmp_path):
    chosen = {"buffer.size_kib": 1, "require.max_lost_percent": 5, "require.max_gap_percent": 5}
    _, result, rows = outage(tmp_path, (20, 1, 0), (400, 0, 1), (180, 1, 0), **chosen)
    assert result.gap_percent == pytest.approx(100 * (1 - rows.index.size / (600 * 128)))
    assert result.lost_percent == pytest.approx(result.gap_percent)
    assert [check.passed for check in result.checks] == [False, False]


@pytest.mark.slow
def test_an_application_may_print_and_import_its_neighbour(tmp_path):
    (tmp_path / "beside.py").write_text(
        "def score(uv, _):\n    print('hi')\n    return uv.std(axis=2)"
    )
    (tmp_path / "apps.py").write_text(
        "import beside, eegtwin.host as host\n"
        "x = host.Application(channels=['O1'], score=beside.score)"
    )
    assert eegtwin_json("run", "--set", f"applications={tmp_path}/apps.py:x")["fidelity"] == {
        "x": 1
    }
