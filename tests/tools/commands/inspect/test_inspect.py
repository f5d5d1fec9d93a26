import csv
import re
from xml.etree import ElementTree

import edfio
import mne
import numpy as np
import pytest

from eegtwin.tools import inspect
from eegtwin.tools.commands.inspect.report import inspect_document
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.labels import EPOC_CHANNELS
from tests.support import eegtwin, eegtwin_json


def write_table(path, labels, signal_uv):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([labels, *np.round(np.transpose(signal_uv), 4).tolist()])
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("plain.csv", "table"),
        ("plain.edf", "edf"),
        ("bent-header.edf", "edf"),
        ("emotivpro.csv", "emotivpro"),
        ("testbench.csv", "testbench"),
    ],
)
def test_five_layouts_are_understood_alike(data, name, kind):
    found = eegtwin_json("inspect", data / "formats" / name)
    plain_uv = np.loadtxt(data / "formats/plain.csv", delimiter=",", skiprows=1)
    keys = "format", "channels", "sample_rate_hz", "rows", "missing_rows", "gaps"
    assert [found[key] for key in keys] == [kind, list(EPOC_CHANNELS), 128, 512, 0, 0]
    means_uv = dict(zip(EPOC_CHANNELS, plain_uv.mean(axis=0), strict=True))
    assert found["mean_uv"] == pytest.approx(means_uv, abs=0.01)


@pytest.mark.slow
def test_gaps_and_the_use_of_each_column(data, tmp_path):
    found = inspect(data / "epoc/signal-28.csv.gz", out=tmp_path)
    assert (found.missing_rows, found.gaps) == (83, 16)
    uses = {column.label: column.use for column in found.columns}
    assert [uses[label] for label in ("COUNTER", "O1", "GYROX")] == [
        *("packet counter", "EEG", "left out")
    ]
    assert (tmp_path / "report.html").read_text().count("<img") == 3


def test_marks_and_extremes_agree_with_mne(data):
    raw = mne.io.read_raw_edf(data / "motor-imagery/S001R04.edf", verbose="error")
    found = inspect(data / "motor-imagery/S001R04.edf")
    assert (found.format, found.marks) == ("edf+", raw.annotations.count())
    assert list(found.max_uv.values()) == pytest.approx(raw.get_data().max(axis=1) * 1e6)
    assert list(found.min_uv.values()) == pytest.approx(raw.get_data().min(axis=1) * 1e6)


def test_the_rms_counts_only_its_band_and_wrong_scales_are_named(tmp_path):
    turns = 2 * np.pi * np.arange(5000) / 250
    tones_uv = 4000 + 20 * np.sin(10 * turns) + 90 * np.sin(60 * turns)
    path = write_table(tmp_path / "a.csv", ["Cz", "O1"], [tones_uv, 0 * turns])
    found = inspect(path, rate_hz=250)
    assert found.band_rms_uv == pytest.approx({"Cz": 20 / np.sqrt(2), "O1": 0}, rel=0.01)
    assert found.warnings == ["These channels never change: O1."]
    write_table(path, ["Cz"], [100 * tones_uv])
    assert "ADC counts" in inspect(path, rate_hz=250).warnings[0]


@pytest.mark.parametrize(("rows", "rate_hz"), [(1, 128), (3, 1), (40, 1e6)])
def test_the_smallest_recordings_have_a_report(tmp_path, rows, rate_hz):
    path = write_table(tmp_path / "a.csv", ["Cz", "O1"], np.arange(2 * rows).reshape(2, rows) * 3.5)
    assert inspect(path, rate_hz=rate_hz, out=tmp_path).rows == rows
    assert (tmp_path / "report.html").exists()


def test_the_report_never_replaces_its_recording(tmp_path):
    path = write_table(tmp_path / "result.json", ["Cz"], [np.arange(9.0)])
    with pytest.raises(InputError, match="its own input"):
        inspect(path, rate_hz=128, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["inspect"],
        ["segment"],
        ["run", "--junit=out/j.xml", "--set=require.max_prd_percent=5", "--eeg"],
        ["sweep", "--junit=out/j.xml", "--vary=radio.phy=1M,2M", "--jobs=1", "--eeg"],
    ],
    ids=lambda words: words[0],
)
def test_names_and_labels_stay_text(tmp_path, words):
    labels = ["<script>q()", "[/red]$\\frac$", "=HYPERLINK(A1)", "\x1b[2Jq"]
    noise_uv = np.random.default_rng(0).normal(0, 20, (4, 1280))
    signals = [
        edfio.EdfSignal(values, 128, label=label.replace("\x1b", "^"), physical_dimension="uV")
        for label, values in zip(labels, noise_uv, strict=True)
    ]
    notes = [edfio.EdfAnnotation(1, None, "<script>\x1b[2J")]
    content = edfio.Edf(signals, annotations=notes).to_bytes().replace(b"^[2J", b"\x1b[2J")
    name = "=1+1<script>&[bold]\x1b[2J\udcff.edf"
    (tmp_path / name).write_bytes(content)

    done = eegtwin(*words, name, "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    assert "<script>&[bold]" in done.stdout
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search("<script|\x1b", page)
    for path in (tmp_path / "out").glob("*.xml"):
        assert ElementTree.parse(path).find("testsuite/testcase") is not None
    for path in (tmp_path / "out").glob("*.csv"):
        assert not re.search(r'(^|,)"?=', path.read_text(), re.M)


def test_gaps_that_are_marked_in_the_file_are_told(tmp_path):
    signal = edfio.EdfSignal(np.sin(np.arange(400.0)), 100, label="Cz", physical_dimension="uV")
    gaps = [edfio.EdfAnnotation(onset_s, 0.1, "BAD_gap") for onset_s in (1, 2)]
    edfio.Edf([signal], annotations=gaps).write(tmp_path / "own.edf")
    assert "It has 2 gaps, marked" in inspect_document(inspect(tmp_path / "own.edf")).lead
