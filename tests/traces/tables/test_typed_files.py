"""Loss traces, label tables and TOML, as people type and save them."""

import unicodedata
from pathlib import Path

import pytest

from eegtwin.tools.commands.bci.label_table import read_label_table
from eegtwin.tools.scenario.load import load_scenario, parse_value
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.loss import read_loss_trace


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return save


def test_a_loss_trace_with_a_header_in_words(saved):
    header = "Start (s);Duration S;Connected;Lost Fraction\n"
    trace = read_loss_trace(saved(header + "0;1,5;WAHR;0,25\n1,5;2;FALSCH;1\n"))
    assert (trace.end_ns, trace.connected.tolist()) == (3_500_000_000, [True, False])
    with pytest.raises(InputError, match="line 2, column 2"):
        read_loss_trace(saved(header + "0;yes;1;0,25\n"))


def test_accents_match_however_they_are_composed(saved):
    row = "zoë.edf,1,2,fermé\n"
    text = "file,start_s,stop_s,label\n" + row + unicodedata.normalize("NFD", row)
    for form in ("NFC", "NFD"):
        table = read_label_table(saved(text), [Path(unicodedata.normalize(form, "zoë.edf"))])
        assert [mark.label for mark in table.rows[0].values()] == ["fermé"] * 2


def test_a_huge_label_table_is_refused(saved):
    with pytest.raises(InputError, match="the limit is"):
        read_label_table(saved("start_s,stop_s,label\n1,2,a\n" + "\n" * 2**24), [Path("a")])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (r'recording.path = "C:\Users\anna.edf"', "line 2.*backslash"),
        (r'recording.path = "data\new.edf"', "recording.path.*backslash"),
        ("radio.kind = “ble”", "line 2.*straight quotes"),
        ("radio.interval_ms = 7,5", "line 2.*decimal point"),
        ("radio.kind = ble", "line 2.*text in quotes"),
        ("```", "line 2.*fence"),
        ("a." * 3000 + "a = 1", "nested"),
    ],
    ids=range(7),
)
def test_a_slip_in_toml_is_named(saved, line, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(saved(f"seed = 1\n{line}\n"))


def test_no_break_spaces_and_windows_folders_work(saved, tmp_path):
    scenario = load_scenario(saved("seed\xa0=\xa03\nrecording.path = 'data\\rest.edf'"))
    assert (scenario.seed, scenario.recording.path) == (3, str(tmp_path / "data" / "rest.edf"))


def test_odd_text_stays_text(saved, tmp_path):
    assert load_scenario(saved("channel.trace = '~$a.csv'")).channel.trace.endswith("~$a.csv")
    assert parse_value("[" * 5000) == "[" * 5000
