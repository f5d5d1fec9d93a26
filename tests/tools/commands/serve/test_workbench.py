import asyncio
import contextlib
import gzip
import shutil
import threading
import zipfile

import pytest

from eegtwin.tools import load_scenario, run
from eegtwin.tools.commands.serve import preview, results, uploads
from eegtwin.tools.commands.serve.workbench import Workbench
from eegtwin.traces.base.errors import InputError


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "uploads").mkdir()
    scenario = load_scenario("ads1299", {"duration_s": 5})
    with contextlib.closing(Workbench(scenario, tmp_path / "uploads")) as bench:
        yield bench


def do(bench, *steps):
    """Take the steps at once on an event loop, and wait until the workbench is idle."""

    async def take():
        for method, *arguments in steps:
            getattr(bench, method)(*arguments)
        while any(job.is_running for job in (bench.running, bench.tracing, bench.advising)):
            await asyncio.sleep(0.002)

    asyncio.run(take())


@pytest.fixture
def table(tmp_path):
    """A recording that states no sample rate."""
    (tmp_path / "table").write_text("".join(f"{n % 50}.5,{n % 7}.5\n" for n in range(500)))
    return tmp_path / "table"


def upload(bench, source, name):
    shutil.copy(source, path := bench.uploads.new_path(name))
    bench.uploads.check(path)
    do(bench, ("use_recording", path))
    return path


def test_only_the_last_of_several_quick_changes_is_shown(bench):
    shown = []
    bench.listeners.append(lambda topic: topic == "result" and shown.append(bench.shown))
    do(bench, *(("enter", "battery.capacity_mah", text) for text in ("6", "60", "600")))
    (last,) = shown
    assert last.result.battery_life_h == pytest.approx(2 * bench.pinned.result.battery_life_h, 0.01)


def test_work_that_is_stopped_ends_at_its_next_step(bench):
    began, stopped, steps = threading.Event(), threading.Event(), []

    def work(progress):
        began.set()
        stopped.wait()
        progress(0.5)
        steps.append("went on")

    async def start_and_stop():
        bench.running.start(work, steps.append)
        await asyncio.to_thread(began.wait)
        bench.running.stop()
        stopped.set()

    asyncio.run(start_and_stop())
    bench.close()
    assert not steps


def test_a_difference_says_whether_it_is_better(bench):
    def changed(headline, **update):
        pinned = bench.pinned.result.model_copy(update={headline.key: 20.0})
        return results.change(headline, pinned.model_copy(update=update), pinned)

    life, current, *_ = results.HEADLINES
    assert changed(life, battery_life_h=25.0) == ("+5.0 h (+25\xa0%)", "better")
    assert changed(current, mean_current_ma=25.0)[1] == "worse"
    assert changed(current, mean_current_ma=15.0) == ("−5.0 mA (−25\xa0%)", "better")
    assert changed(current) == ("same as pinned", "")


def test_a_bad_value_keeps_the_figures_and_the_other_changes(bench):
    do(bench, ("enter", "radio.interval_ms", "100"))
    before = bench.shown
    do(bench, ("enter", "sampler.bits", "many"), ("add", "loads", "mic"))
    assert (set(bench.mistakes), bench.shown) == ({"sampler.bits"}, before)
    do(bench, ("enter", "sampler.bits", "24"))
    assert not bench.mistakes
    assert bench.shown.scenario.radio.interval_ms == 100
    assert set(bench.shown.scenario.loads) == {"mic"}


def test_it_knows_when_the_figures_lack_a_change(bench):
    states = []
    bench.listeners.append(lambda topic: topic == "settings" and states.append(bench.is_behind))
    for text in ("1", "x", "2"):
        do(bench, ("enter", "seed", text))
    assert states == [True, False, True, True, True, False]


def test_the_fields_show_what_a_packet_format_sets(tmp_path):
    def texts():
        return [bench.draft.text(key) for key in ("sampler.rate_hz", "sampler.bits", "codec.kind")]

    scenario = load_scenario(None, {"packet.format": "unicorn", "duration_s": 2})
    with contextlib.closing(Workbench(scenario, tmp_path)) as bench:
        assert texts() == ["250", "24", "raw"]
        do(bench, ("enter", "packet.format", None))
        assert texts() == ["128", "14", "lossless"]
        do(bench, ("enter", "packet.format", "biogap"))
        assert texts() == ["500", "24", "raw"]


def test_the_pinned_design_can_be_gone_back_to(bench):
    do(bench, ("add", "loads", "mic"))
    do(bench, ("pin",), ("remove", "loads", "mic"), ("enter", "seed", "x"))
    do(bench, ("return_to_pinned",))
    assert (bench.mistakes, bench.draft.text("seed")) == ({}, "0")
    assert bench.shown.result == bench.pinned.result
    assert set(bench.shown.scenario.loads) == {"mic"}


@pytest.mark.parametrize(
    "settings", [{"duration_s": "86401"}, {"sampler.rate_hz": "16000", "duration_s": "2000"}]
)
@pytest.mark.slow
def test_a_long_run_is_refused(bench, settings):
    do(bench, *(("enter", *item) for item in settings.items()))
    assert "the workbench allows up to" in bench.mistakes["duration_s"]


def test_a_slow_run_is_stopped(bench, monkeypatch):
    monkeypatch.setattr(preview, "MAX_WALL_S", -1)
    do(bench, ("enter", "seed", "1"))
    assert "was stopped" in bench.mistakes["duration_s"]


def test_a_zoom_stays_within_the_run_and_outlasts_a_change(bench):
    do(bench, ("zoom_to", (4 * 10**9, 6 * 10**9)))
    assert list(bench.trace.edges_s[[0, -1]]) == [3, 5]
    before_ma = bench.trace.mean_ma.mean()
    do(bench, ("add", "loads", "mic"))
    assert list(bench.trace.edges_s[[0, -1]]) == [3, 5]
    # 1 mA at 3 V, through a buck converter from about 3.85 V
    assert bench.trace.mean_ma.mean() - before_ma == pytest.approx(0.85, abs=0.07)


@pytest.mark.slow
def test_advice_that_is_applied_gives_its_battery_life(bench):
    do(bench, ("advise",))
    advice = bench.advice
    assert len(advice.changes) > 2
    for change in advice.changes:
        do(bench, ("return_to_pinned",), ("apply", change.settings))
        assert bench.shown.result.battery_life_h == change.battery_life_h
        assert bench.advice is None


@pytest.mark.slow
def test_the_download_runs_beside_its_recording(bench, data, tmp_path):
    upload(bench, data / "formats/plain.edf", 'my "rest".edf')
    name, text = bench.download()
    (tmp_path / name).write_text(text, encoding="utf-8")
    shutil.copy(data / "formats/plain.edf", tmp_path / "my _rest_.edf")
    again = run(load_scenario(tmp_path / name))
    assert name == "ads1299.toml"
    assert not again.recording.synthetic
    skipped = {"scenario", "warnings"}
    assert again.model_dump(exclude=skipped) == bench.shown.result.model_dump(exclude=skipped)


def test_a_bad_upload_is_marked_by_its_name_and_replaced_ones_are_deleted(bench, tmp_path):
    (tmp_path / "notes").write_text("no numbers here")
    first = upload(bench, tmp_path / "notes", "../../notes.csv")
    assert first.parent.parent == tmp_path / "uploads"
    assert "notes.csv" in bench.mistakes["recording.path"]
    assert str(tmp_path) not in bench.mistakes["recording.path"]
    do(bench, ("use_recording", None))
    assert not bench.mistakes
    assert not first.exists()


def test_a_table_with_no_rate_marks_the_field_for_it(bench, table):
    upload(bench, table, "rest.csv")
    assert "give it with recording.rate_hz" in bench.mistakes["recording.rate_hz"]
    do(bench, ("enter", "recording.rate_hz", "250"))
    assert set(bench.mistakes) == {"sampler.channels"}
    do(bench, ("enter", "sampler.channels", ""))
    assert (bench.mistakes, bench.shown.result.recording.name) == ({}, "rest.csv")
    upload(bench, table, "another.csv")
    assert "recording.rate_hz" in bench.mistakes  # the last file's rate says nothing of this one


def play(bench, table):
    path = upload(bench, table, "rest.csv")
    do(bench, ("enter", "recording.rate_hz", "250"), ("enter", "sampler.channels", ""))
    assert not bench.mistakes
    return path


def test_the_pinned_designs_upload_is_kept(bench, table):
    path = play(bench, table)
    do(bench, ("pin",), ("use_recording", None))
    play(bench, table)
    do(bench, ("return_to_pinned",))
    assert (bench.mistakes, bench.shown.scenario.recording.path) == ({}, str(path))


def test_a_recording_is_not_resampled_to_too_many_samples(bench, table, monkeypatch):
    play(bench, table)
    monkeypatch.setattr(preview, "MAX_SAMPLES", 900)
    do(bench, ("enter", "sampler.rate_hz", "500"))
    assert "rest.csv has over 900 samples" in bench.mistakes["sampler.rate_hz"]


def test_an_upload_cannot_name_a_file_outside_it(bench, tmp_path):
    (outside := tmp_path / "outside.eeg").write_bytes(bytes(range(200)) * 20)
    header = (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={outside}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=1\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Cz,,1,uV\n"
    )
    (tmp_path / "header").write_text(header)
    with zipfile.ZipFile(tmp_path / "archive", "w") as archive:
        archive.writestr("a.vhdr", header)
    do(bench, ("enter", "sampler.channels", ""))
    for source, name in (("header", "a.vhdr"), ("archive", "a.zip")):
        upload(bench, tmp_path / source, name)
        assert "is missing" in bench.mistakes["recording.path"]


@pytest.mark.parametrize(
    "name", ["", ".", "..", "a/..", "C:\\x\\nul.edf", "é" * 999, "a\x00\ud800"]
)
def test_any_name_gives_a_file_among_the_uploads(bench, name, tmp_path):
    (path := bench.uploads.new_path(name)).write_bytes(b"")
    assert path.resolve().parent.parent == (tmp_path / "uploads").resolve()
    assert not path.name.startswith("nul")


def test_an_upload_may_not_unpack_to_too_much(bench, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_UNPACKED_BYTES", 1000)
    packed, archive = bench.uploads.new_path("a.csv.gz"), bench.uploads.new_path("a.zip")
    packed.write_bytes(gzip.compress(b"1\n" * 501))
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.csv", "1\n" * 501)
    for path in (packed, archive):
        with pytest.raises(InputError, match="the limit is 1,000"):
            bench.uploads.check(path)
        assert not path.exists()
