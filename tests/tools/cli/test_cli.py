"""The command line, as a script would use it."""

import contextlib
import gzip
import json
import signal
import subprocess
import time

import pytest

from eegtwin import tools
from eegtwin.tools.cli.terminal import progress_bar
from tests.support import command, eegtwin, eegtwin_json

pytestmark = pytest.mark.slow


@pytest.mark.no_shortcuts
def test_json_has_the_fixed_keys_and_says_that_the_signal_is_synthetic():
    done = eegtwin("run", "--json")
    result = json.loads(done.stdout)
    assert "synthetic" in done.stderr
    assert result["duration_s"] == 300
    assert result["samples"] == {
        "acquired": 537_600, "delivered": 537_600, "skipped": 0, "lost": 0, "pending": 0,
    }  # fmt: skip
    assert list(result["energy_j"]["parts"]) == [
        "front_end", "cpu", "memory", "radio", "sleep", "regulator",
    ]  # fmt: skip
    assert result["battery_life_h"] == pytest.approx(250 / result["mean_current_ma"], rel=0.01)
    assert (result["prd_percent"], result["link"]["connected_fraction"]) == (0, 1)
    assert 2 < result["bits_per_sample"] < 8


def test_a_saved_result_repeats_its_run_from_anywhere(data, tmp_path):
    flags = "--eeg", "signal-28.csv.gz", "--set", "channel.kind=office", "--out", tmp_path / "out"
    first = eegtwin_json("run", "epoc", *flags, cwd=data / "epoc")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "received.edf", "report.html", "result.json",
    ]  # fmt: skip
    assert json.loads((tmp_path / "out/result.json").read_text()) == first
    assert eegtwin_json("run", "out/result.json", cwd=tmp_path) == first
    assert (first["recording"]["missing_rows"], first["recording"]["gaps"]) == (83, 16)


def test_init_writes_the_default_and_never_overwrites(tmp_path):
    assert eegtwin("init", cwd=tmp_path).returncode == 0
    assert eegtwin_json("run", "scenario.toml", cwd=tmp_path) == eegtwin_json("run")
    (tmp_path / "scenario.toml").write_text("seed = 5")
    assert eegtwin("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "scenario.toml").read_text() == "seed = 5"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--eeg", "absent.csv"], "absent.csv"),
        (["--eeg", "empty.csv"], "empty"),
        (["--eeg", "cut.csv.gz", "--rate-hz", "128"], "cut.csv.gz"),
        (["--eeg", "no-rate.csv"], "--rate-hz"),
        (["no-rate.csv"], "--eeg"),
        (["absent.toml"], "presets"),
        (["--set", "radio.mut=23"], "radio.mtu"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(tmp_path, arguments, message):
    table = b"O1,O2\n" + b"".join(b"%d,%d\n" % (row, row * row % 97) for row in range(2000))
    (tmp_path / "empty.csv").touch()
    (tmp_path / "no-rate.csv").write_bytes(table)
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(table)[:-500])
    done = eegtwin("run", *arguments, "--json", "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_earlier_files_whole(tmp_path, number):
    tools.run(tools.load_scenario(None, {"duration_s": 2}), out=tmp_path)
    earlier = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with subprocess.Popen(
        command("run", "--set", "duration_s=400000", "--out", tmp_path),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not any(
            path.stat().st_size > 1e6 for path in tmp_path.glob(".unfinished-*/*")
        ):
            time.sleep(0.02)
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode in (128 + number, -number)
    assert {name: (tmp_path / name).read_bytes() for name in earlier} == earlier
    assert number == signal.SIGKILL or len(list(tmp_path.iterdir())) == 3


@pytest.mark.no_shortcuts
def test_users_text_stays_text(tmp_path):
    rows = "".join(f"{row % 17},{row % 5}\n" for row in range(300))
    (tmp_path / "[red]<i>&.csv").write_text("<script>x</script>,$\\oops$\n" + rows)
    done = eegtwin("run", "--eeg", "[red]<i>&.csv", "--rate-hz", 128, "--out", ".", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "[red]<i>&.csv" in done.stdout
    assert "<script>" not in page
    assert "&lt;script&gt;x" in page
    assert "[red]&lt;i&gt;&amp;.csv" in page
    assert "<img" in page


def test_init_takes_a_presets_name_for_that_preset(tmp_path):
    assert eegtwin_json("init", "sleep", cwd=tmp_path) == {"path": "sleep.toml"}
    assert "bits = 24" in (tmp_path / "sleep.toml").read_text()


def test_an_interrupt_that_a_library_swallows_is_raised_again():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with progress_bar("Working") as progress:
            progress(0.1)
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                progress(0.2)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
