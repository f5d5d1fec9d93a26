import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.tables.reader import open_table


@pytest.fixture
def table_of(tmp_path):
    def make(text):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return open_table(path)

    return make


def everything(table):
    return table.read(range(table.width)).tolist()


@pytest.mark.slow
@given(
    rows=st.integers(1, 5).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(-1e6, 1e6), min_size=width, max_size=width), min_size=1, max_size=8
        )
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    cell=st.sampled_from(["{}", '"{}"', " {} "]),
    title=st.sampled_from(["", "Export of 3 May 2024\n\n", "# one, two\n"]),
    filler=st.sampled_from(["", "\n", "  \n", "# 1,2\n"]),
)
@settings(max_examples=300)
def test_every_dialect_gives_the_same_numbers(table_of, rows, dialect, cell, title, filler):
    delimiter, mark = dialect
    names = tuple(f"c{index}" for index in range(len(rows[0])))
    lines = [names] + [[f"{value:.17e}".replace(".", mark) for value in row] for row in rows]
    table = table_of(
        title + "".join(delimiter.join(map(cell.format, line)) + "\n" + filler for line in lines)
    )
    assert table.columns == names
    assert everything(table) == rows


@given(st.text('0123456789,,;;\t\n\n\n ."#-eax', max_size=60))
@settings(max_examples=500)
def test_any_text_gives_finite_numbers_or_an_input_error(table_of, text):
    with contextlib.suppress(InputError):
        assert np.isfinite(everything(table_of(text))).all()


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1.5,2\n-3,4", ()),
        ("My recording\n1.5,2\n-3,4\n", ()),
        ("#a,b\n1.5,2\n-3,4\n", ("a", "b")),
        ("sep=;\nTitle;\n;\na;b\n1,5;2\n;\n−3;4\n", ("a", "b")),
        ("Rate,128\na,b\n1.5,2\n-3,4\n", ("a", "b")),
        ("a,b,\n1.5,2,\n-3,4,\n\x1a", ("a", "b")),
        ('a,b\n"1,5",2\n-3,4\n', ("a", "b")),
        ("a,b\ns,mV\n1.5,2\n-3,4\n", ("a (s)", "b (mV)")),
        ("a_s,b\ns,-\n1.5,2\n-3,4\n", ("a_s", "b")),
        ("a,b\n-,-\n1.5,2\n-3,4\n", ("a", "b")),
        ("```csv\na,b\n1.5,2\n-3,4\n```\n", ("a", "b")),
        ("a,b\n1.5,2\n\ufeffa,b\n-3,4\n", ("a", "b")),
        ("a, b\n1,5, 2\n-3,0, 4\n", ("a", "b")),
        ("a;b\n\xa01,5\xa0;2\n-3;\u202f4\n", ("a", "b")),
        pytest.param(
            "# note\n" * 500 + " " * 2**19 + "\n" * 9 + "a,b\n1.5,2\n-3,4\n", ("a", "b"), id="long"
        ),
    ],
)
def test_headers_and_titles(table_of, text, columns):
    table = table_of(text)
    assert table.columns == columns
    assert everything(table) == [[1.5, 2], [-3, 4]]


def test_the_header_settles_what_a_lone_comma_is(table_of):
    assert everything(table_of("a\n1,5\n2,25\n")) == [[1.5], [2.25]]
    assert everything(table_of("Export of 3 May 2024\n\nc0\n1,5\n")) == [[1.5]]
    assert everything(table_of("a,b\n1,5\n2,25\n")) == [[1, 5], [2, 25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,x\n5,6\n", r"line 4, column 2 \(b\): 'x'"),
        ("a,b\nx,2\n3,4\n5,6\n", "line 2, column 1"),
        ("a,b\nNaN,NaN\n3,4\n5,6\n", "line 2, column 1"),
        ("x,2\n3,4\n5,6\n", "line 1, column 1"),
        ("a,b\n1,2\n#N/A,4\n5,6\n", "line 3, column 1"),
        ("a,b\n1,2\n3,1e999\n", "line 3, column 2"),
        ("a,b\n1,2\n3,\n5,6\n", "line 3, column 2.*empty"),
        ("a,b,c\n1,2,3\n1,2,3\n1,2,3\n1,2", "line 5, column 3.*cut off"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3.*3 cells"),
        ("a,b\n" + "1,2.125\n" * 30 + "1,12.12", "line 32, column 2.*cut off"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "names 2 columns but the rows have 4"),
        ("a;b\n1,5;2\n1.234;4,5\n", "line 3, column 1.*thousands"),
        ('a,b\n"4,329",2\n"4,330",2\n', "line 2.*decimals or thousands"),
        ("1,5\n2,25\n", "two columns or one number"),
        ("a,b\n", "no rows of numbers"),
        ("EXG Channel 0, EXG Channel 1\n", "no rows of numbers"),
        ("a;b\n1;2\n#WERT!;4\n5;6\n", "line 3, column 1"),
        ("a;b\n1;2\n#NV;4\n5;6\n", "line 3, column 1"),
        ("a;b\n1;2\n#####;4\n5;6\n", "line 3, column 1"),
        ("a\n3\xa0452,5\n3\xa0453,5\n", "line 2.*thousands"),
        ("a\n3,452.5\n3,453.5\n", "line 2.*thousands"),
        ("a;b\n3.452,5;1.000,5\n3.453,5;1.000,5\n", "line 2.*thousands"),
        ("a,b\n1,2\n3,9.9e37\n", "line 3, column 2.*too large"),
        ("a" + " " * 9999 + "a,b\n1,2\n", "name of 10,001 characters"),
        ("1.25, 2.25\n1.25, 2.25\n1,5, 2\n3, 4\n", "line 1.*decimal mark"),
    ],
    ids=range(25),
)
def test_what_cannot_be_read_for_sure_is_refused(table_of, text, message):
    with pytest.raises(InputError, match=message):
        everything(table_of(text))


def test_unwanted_columns_may_hold_anything(table_of):
    table = table_of('a,note,b\n1,"x, y",2\n3,,4\n5,é€,6\n')
    assert table.read([2, 0]).tolist() == [[2, 1], [4, 3], [6, 5]]


def test_tabs_keep_empty_cells_and_labels_in_their_columns(table_of):
    assert table_of("a\tnote\tb\n1\t\t2\n3\tS 1\t4\n5\t\t6\n").read([2]).tolist() == [[2], [4], [6]]


def test_an_unclosed_quote_swallows_no_rows(table_of):
    assert table_of('a,note\n1,"x\n2,y\n3,z"\n4,w\n').read([0]).tolist() == [[1], [2], [3], [4]]


def test_words_stand_for_numbers(table_of):
    table = table_of("t,up\n0,TRUE\n1,false\n2,1\n")
    assert table.read([1], words={"true": 1, "false": 0}).tolist() == [[1], [0], [1]]


@pytest.mark.slow
def test_a_long_table_streams_in_little_memory(table_of):
    rows = 250_000
    text = "".join(f"{n},{n % 7}.25,{'x' * 80}\n" for n in range(rows))
    table = table_of(f"t,i,note\n{text}")
    seen = 0
    tracemalloc.start()
    try:
        for block in table.blocks([0, 1]):
            assert np.array_equal(block[:, 0], seen + np.arange(len(block)))
            seen += len(block)
        assert tracemalloc.get_traced_memory()[1] < len(text) / 2
    finally:
        tracemalloc.stop()
    assert seen == rows


def test_lines_are_counted_across_blocks(table_of):
    table = table_of("title\nt,note\n\n" + f"1,{'x' * 98}\n" * 25_000 + "bad,row\n")
    assert table.preamble == ("title",)
    assert table.line_of(20_000) == 20_004
    with pytest.raises(InputError, match="line 25004, column 1"):
        table.read([0])


def test_row_numbers_need_no_name_at_either_end(table_of):
    assert table_of("a,b,\n5,6,1\n5,6,2\n5,6,3\n").columns == ("a", "b", "")


def test_a_table_too_long_to_hold_is_refused_unparsed(table_of):
    with pytest.raises(InputError, match="over 16,777,216 lines"):
        table_of("a\n" + "1\n" * 300 + "x\n" * 2**24).read([0])
