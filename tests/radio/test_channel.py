import numpy as np
import pytest

from eegtwin.tools import load_scenario, run, trace
from eegtwin.traces import InputError
from eegtwin.traces.loss import read_loss_trace
from tests.support import design_of, simulate, write_trace

WEEK_S = 7 * 86_400


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["office", "kitchen"])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.long
def test_a_week_has_the_published_statistics(kind, seed):
    result = trace(load_scenario(None, {"channel.kind": kind, "duration_s": WEEK_S, "seed": seed}))
    assert result.lossy_seconds_percent == pytest.approx(6.05, rel=0.1)
    assert result.light_loss_share == pytest.approx(0.8, rel=0.1)
    assert result.lost_percent == pytest.approx(1.18, rel=0.1)
    if kind == "office":
        assert result.connected_fraction == 1
    else:
        assert result.connected_fraction == pytest.approx(1 / 3, rel=0.1)
        assert 16 <= result.connections.shortest_s < 16 * 1.1
        assert 21 * 60 * 0.9 < result.connections.longest_s <= 21 * 60


@pytest.mark.slow
def test_a_written_trace_replays_as_the_channel_it_came_from(tmp_path):
    kitchen = {"channel.kind": "kitchen", "duration_s": 4000, "sampler.channels": ["O1"]}
    measured = trace(load_scenario(None, kitchen), out=tmp_path)
    replay = kitchen | {"channel.kind": "trace", "channel.trace": tmp_path / "loss-trace.csv"}
    direct, replayed = (run(load_scenario("epoc", chosen)) for chosen in (kitchen, replay))
    lost_percent = 100 - measured.connected_fraction * (100 - measured.lost_percent)
    assert direct.lost_percent == pytest.approx(lost_percent)
    assert replayed.samples == direct.samples
    assert direct.link.connected_fraction == measured.connected_fraction


def test_a_longer_run_meets_the_same_channel_first():
    chosen = {"channel.kind": "office", "sampler.channels": ["O1"]}
    short, long = (simulate(design_of(chosen | {"duration_s": s}, "epoc"))[1] for s in (100, 4000))
    assert short.index.size < 12_800
    assert np.array_equal(short.index, long.index[long.index < 12_800])


def test_a_trace_repeats_and_keeps_its_edges(tmp_path):
    path = write_trace(tmp_path / "t.csv", (1.5, 1, 0), (0.5, 0, 0))
    _, rows = simulate(design_of({"channel.trace": path, "duration_s": 10}, "epoc"))
    assert rows.index.tolist() == [row for row in range(1280) if row % 256 < 192]
    trace(load_scenario(None, {"channel.trace": path}), out=tmp_path)
    lines = (tmp_path / "loss-trace.csv").read_text().splitlines()
    assert lines == ["start_s,duration_s,connected,lost_fraction", "0,1.5,1,0", "1.5,0.5,0,1"]


@pytest.mark.parametrize(("number", "missing"), [(28, 83), (85, 43), (68, 0)])
def test_a_recordings_counter_gives_its_losses(data, tmp_path, number, missing):
    result = trace(load_scenario(), eeg=data / f"epoc/signal-{number}.csv.gz", out=tmp_path)
    written = read_loss_trace(tmp_path / "loss-trace.csv")
    assert result.lost_percent / 100 * result.duration_s * 128 == pytest.approx(missing)
    assert np.diff(written.edges_ns) @ written.lost_fraction * 128e-9 == pytest.approx(missing)


def test_a_recording_with_no_counter_is_refused(data):
    with pytest.raises(InputError, match="no packet counter"):
        trace(load_scenario(), eeg=data / "formats/plain.csv")


HEADER = "start_s,duration_s,connected,lost_fraction\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_s,duration_s,connected\n0,1,1\n", "no column lost_fraction"),
        (HEADER + "0,1,1,0\n1,1,1,12\n", "line 3.*between 0 and 1"),
        (HEADER + "0,1,2,0\n", "line 2.*0 or 1"),
        (HEADER + "0,-1,1,0\n", "line 2.*duration_s"),
        (HEADER + "0,1,1,0\n5,1,1,0\n", "line 3.*starts where"),
        (HEADER + "0,9,1,0\n5,1,1,0\n", "line 3.*starts where"),
        (HEADER + "0,1,1,0\n1,1,1", "line 3"),
        (HEADER.strip() + ",format\n0,1,1,0,2\n", "format 2"),
        (HEADER, "t.csv"),
    ],
)
def test_a_bad_trace_names_its_fault(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_loss_trace(tmp_path / "t.csv")


def test_a_trace_from_a_spreadsheet_is_the_same(tmp_path):
    text = "Connected;Start_s;Duration_s;Lost_fraction\r\nTRUE;10;1,5;0,25\r\nFALSE;11,5;2;1\r\n"
    (tmp_path / "t.csv").write_text(text, encoding="utf-16")
    read = read_loss_trace(tmp_path / "t.csv")
    assert read.edges_ns.tolist() == [0, 1_500_000_000, 3_500_000_000]
    assert (read.connected.tolist(), read.lost_fraction.tolist()) == ([True, False], [0.25, 1])
