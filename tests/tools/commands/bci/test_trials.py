import shutil
from collections import Counter

import edfio
import mne
import numpy as np
import pytest

from eegtwin.tools.commands.bci.trials import read_trials
from eegtwin.traces.base.errors import InputError

HEADER = "file,start_s,stop_s,label\n"
TWO_SPANS = "a.edf,1,21,open\na.edf,30,51,shut\n"


def cues(labels, step_s=2.5):
    return [(1 + step_s * number, 0, label) for number, label in enumerate(labels)]


@pytest.fixture
def write(tmp_path):
    """Write a minute whose first channel is its own clock, in hundredths of a second."""
    random = np.random.default_rng(0)

    def write_edf(name="a.edf", marks=(), channels=("Cz", "O1"), rate_hz=100):
        values = random.normal(0, 10, (len(channels), round(60 * rate_hz)))
        values[0] = np.arange(values.shape[1]) * 100 / rate_hz
        signals = [
            edfio.EdfSignal(row, rate_hz, label=label, physical_dimension="uV")
            for label, row in zip(channels, values, strict=True)
        ]
        (tmp_path / name).parent.mkdir(exist_ok=True)
        annotations = [edfio.EdfAnnotation(*mark) for mark in marks]
        edfio.Edf(signals, annotations=annotations).write(tmp_path / name)
        return tmp_path / name

    return write_edf


@pytest.fixture
def table(tmp_path):
    def write_table(text, encoding="utf-8"):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        return tmp_path / "labels.csv"

    return write_table


def starts_s(trials):
    return np.rint(trials.signal_uv[:, 0, 0].astype(float)) / 100


def test_motor_imagery_equals_the_epochs_of_mne(data):
    paths = sorted((data / "motor-imagery").glob("*.edf"))
    trials = read_trials(paths, channels=["c4", "C3"], classes=["T2", "t1"])
    for group, path in enumerate(paths[1:]):
        raw = mne.io.read_raw_edf(path, verbose="error")
        events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")
        epochs = mne.Epochs(raw, events, None, -0.5, 1.5 - 1 / 160, None, verbose="error")
        expected_uv = epochs.get_data(["C4..", "C3.."], units="uV", verbose="error")
        np.testing.assert_allclose(trials.signal_uv[trials.groups == group], expected_uv, atol=1e-3)
        assert trials.labels[trials.groups == group].tolist() == events[:, 2].tolist()
    assert (trials.classes, trials.cues) == (("T1", "T2"), ("T1", "T2"))
    assert (trials.channels, trials.split_by) == (("C4", "C3"), "recording")
    assert trials.notes == ("A recording that gives no trial is left out: S001R01.edf.",)
    assert read_trials(paths, channels=["C3"]).cues == ("T0", "T1", "T2")


def test_oddball_loses_only_the_cues_at_the_ends(data):
    trials = read_trials(sorted((data / "oddball").glob("*.csv")))
    expected = Counter()
    for path in (data / "oddball").glob("*.csv"):
        expected.update(np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1)[128:-383])
    assert np.bincount(trials.labels).tolist() == [expected[1], expected[2]]
    assert trials.channels == ("TP9", "AF7", "AF8", "TP10")
    assert trials.interval_s == pytest.approx(0.6, abs=0.02)


def test_a_state_column_is_cut_into_windows(data):
    trials = read_trials([data / "epoc-eye-state" / "eeg-eye-state.csv"])
    assert (trials.classes, trials.cues, trials.interval_s) == (("0", "1"), (), 2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + TWO_SPANS + "other.edf,900,0,\n", "utf-8"),
        (HEADER + ",s,s,\n" + TWO_SPANS, "utf-8"),
        ("Label;Start (s);Stop (s)\r\nopen;1,0;11\r\n;;\r\nOpen;11;21,5\r\nshut;30;51", "utf-16"),
        (HEADER + '"A",1,21," open"\n.\\a.edf,30,51,shut\na,5,20,open\n', "utf-8-sig"),
    ],
)
def test_spans_are_cut_back_to_back_and_each_block_has_both(write, table, text, encoding):
    trials = read_trials([write(marks=cues("xy" * 10))], labels=table(text, encoding))
    assert starts_s(trials).tolist() == [*range(1, 21, 2), *range(30, 50, 2)]
    assert trials.labels.tolist() == [0] * 10 + [1] * 10
    assert trials.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4] * 2
    assert (trials.classes, trials.cues, trials.split_by) == (("open", "shut"), (), "time block")
    assert "learn slow drift instead of the class" in trials.notes[-1]


def test_time_blocks_keep_a_stretch_of_one_class_whole_where_they_can(write):
    stretches = ["aaaaa", "bb", "aa", "bbbbb", "a", "bbbb"]
    trials = read_trials([write(marks=cues("".join(stretches)))])
    assert trials.groups.tolist() == [0] * 7 + [1] * 7 + [2] * 5
    assert not trials.notes


def test_time_blocks_share_no_sample(write):
    trials = read_trials([write(marks=cues("aab" * 30, step_s=0.6))])
    apart_s = np.abs(np.subtract.outer(starts_s(trials), starts_s(trials)))
    assert apart_s[np.not_equal.outer(trials.groups, trials.groups)].min() >= 2
    assert len(trials.labels) == 90 - 4 * 3
    assert (np.diff(trials.groups) >= 0).all()


def test_recordings_of_one_class_are_paired_into_groups(write):
    paths = [write(f"{label}{n}.edf", [(0, 20, label)]) for label in "ab" for n in range(3)]
    trials = read_trials(paths)
    assert trials.split_by == "recording"
    assert trials.groups.tolist() == np.repeat([0, 1, 2, 0, 1, 2], 10).tolist()


def test_bad_spans_housekeeping_and_rare_labels_give_no_trials(write):
    others = [(2.5, 0.5, "BAD_blink"), (5, 1, "BAD_blink"), (9, 0, "boundary"), (11, 0, "cough")]
    trials = read_trials([write(marks=[*cues("ab" * 10), *others, (1, 0, "Recording starts")])])
    assert starts_s(trials)[:4].tolist() == [0.5, 3, 10.5, 13]
    assert trials.cues == ("a", "b")
    assert trials.notes == (
        "Labels with fewer than 6 trials are left out: 'cough' has 1.",
        "2 trial(s) that touch a BAD_ mark or a boundary are left out.",
    )


def test_labels_are_merged(write):
    trials = read_trials([write(marks=cues(["1", "2", "c+"] * 7))], classes=["c+", "1.0 + 2"])
    assert (trials.classes, trials.cues) == (("1+2", "c+"), ("1", "2", "c+"))
    assert trials.labels.tolist() == [0, 0, 1] * 7


def test_rates_and_channels_are_made_alike(write):
    first = write("a.edf", cues("ab" * 4), ("Cz", "O1", "O2"))
    trials = read_trials([first, write("b.edf", cues("ab" * 4), ("Cz", "O2", "F3"), rate_hz=250)])
    assert (trials.channels, trials.rate_hz) == (("Cz", "O2"), 100)
    np.testing.assert_allclose(trials.signal_uv[8:, 0], trials.signal_uv[:8, 0], atol=0.5)


def test_files_of_one_name_are_told_apart_by_their_folders(write, table):
    paths = [write("x/a.edf"), write("y/a.edf"), write("b.edf")]
    trials = read_trials(paths, labels=table(HEADER + "y/a.edf,0,20,p\nx\\a.edf,0,30,q\n"))
    assert trials.labels.tolist() == [1] * 15 + [0] * 10
    assert "no row in labels.csv" in trials.notes[-1]
    with pytest.raises(InputError, match=r"line 2: 'a\.edf' can be .* give its folder"):
        read_trials(paths, labels=table(HEADER + TWO_SPANS))
    with pytest.raises(InputError, match="no column file"):
        read_trials(paths, labels=table("start_s,stop_s,label\n1,2,a\n"))


@pytest.mark.parametrize(
    ("marks", "options", "message"),
    [
        ([(0, 1, "BAD_padding")], {}, "no labels.*--labels"),
        (cues("a" * 9), {}, "only one class, 'a'"),
        (cues("ab" * 9), {"classes": ["a+b"]}, "only one class.*--classes"),
        (cues("aab" * 4), {}, "too few trials: 'b' has 4.* at least 6"),
        (cues("ab" * 6 + "c"), {"classes": ["a", "b", "c"]}, "'c' has 1"),
        (cues("ab" * 6, 0.1), {}, "too few trials: they overlap"),
        (cues("ab" * 9), {"classes": ["a", "z"]}, "'z'.*choose from a, b"),
        (cues("ab" * 9), {"classes": ["a", "a+b"]}, "'a' twice"),
        (cues("ab" * 9), {"channels": ["Pz"]}, "no channel 'Pz'; choose from Cz, O1"),
        (cues("abcdefghijklmnopq" * 6, 0.5), {}, "17 classes.* at most 16"),
        (cues("a" * 9) + cues("b" * 9), {}, "'a' at 1 s overlaps 'b' at 1 s"),
    ],
)
def test_marks_that_cannot_be_learned_are_refused(write, marks, options, message):
    with pytest.raises(InputError, match=message):
        read_trials([write(marks=marks)], **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + TWO_SPANS + "a.edf,55,70,open\n", "line 4: .* outside a.edf, which lasts 60 s"),
        (HEADER + TWO_SPANS + "a.edf,20,25,shut\n", "'open' from 1 s to 21 s overlaps 'shut'"),
        (HEADER + TWO_SPANS + "a.edf,55,3,open\n", "line 4: a span cannot run from 55 s to 3 s"),
        (HEADER + TWO_SPANS + "a.edf,55,58,\n", "line 4: the span has no label"),
        (HEADER + TWO_SPANS + ",55,58,open\n", "line 4: the span names no file"),
        (HEADER + "aa.edf,1,21,open\n", "no row for a.edf"),
        ("file,start_ms,stop_ms,label\n" + TWO_SPANS, "no column start_s"),
    ],
)
def test_a_wrong_table_is_refused(write, table, text, message):
    with pytest.raises(InputError, match=message):
        read_trials([write()], labels=table(text))


def test_recordings_that_do_not_go_together_are_refused(write, tmp_path):
    path = write(marks=cues("ab" * 9))
    with pytest.raises(InputError, match="the same recording"):
        read_trials([path, shutil.copy(path, tmp_path / "copy.edf")])
    with pytest.raises(InputError, match="none of the channels"):
        read_trials([path, write("b.edf", cues("ab" * 9), ("F3", "F4"))])


def test_lost_rows_under_a_label_table_are_warned_of(tmp_path, table):
    rows = np.column_stack([np.r_[0:50, 150:6100], np.random.default_rng(0).normal(0, 9, 6000)])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="counter,Cz", comments="")
    labels = table(HEADER + TWO_SPANS.replace(".edf", ".csv"))
    notes = read_trials([tmp_path / "a.csv"], labels=labels, rate_hz=100).notes
    assert "lacks 1 s of rows" in notes[0]
