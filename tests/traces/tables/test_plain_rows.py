"""The compiled parser must agree with Python's own, or leave the rows to the table reader."""

import csv

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from eegtwin.traces.tables.plain_rows import scan_rows


@given(
    st.lists(st.floats(1e-12, 1e12) | st.floats(-1e12, -1e-12), min_size=1),
    st.sampled_from(["{!r}", "{:.3f}", "{:g}", "{:.18e}", "{:.2E}", "{:.25f}"]),
)
def test_the_scanner_reads_numbers_as_python_does(values, form):
    cells = [form.format(value) for value in values]
    block = scan_rows("".join(f"X-;{cell}\n" for cell in cells), ";", 2, [1])
    assert block[:, 0] == pytest.approx(list(map(float, cells)), rel=5e-16, abs=0)


@given(st.text('0123456789,,\n\n.-+e#" ', max_size=12))
@settings(max_examples=1000)
def test_the_scanner_refuses_what_is_not_two_numbers_a_line(text):
    block = scan_rows(text + "\n", ",", 2, [1, 0])
    if block is not None:
        rows = [[float(cell) for cell in line.split(",")] for line in text.split("\n")]
        assert block[:, ::-1] == pytest.approx(np.array(rows), rel=5e-16, abs=0)


@given(st.integers(-(10**19), 10**19), st.integers(-30, 30))
@example(9007199254740993, -2)  # the first mantissa that a float does not hold
@example(3, 23)  # and the first power of ten
@example(390717948717949, -11)
def test_an_exact_scan_gives_pythons_float_or_nothing(mantissa, power):
    cell = f"{mantissa}e{power}"
    block = scan_rows(cell + "\n", ",", 1, [0], is_exact=True)
    if block is None:
        assert abs(mantissa) >= 10**15 or abs(power) > 22
    else:
        assert block[0, 0] == float(cell)


@given(st.text('1,"\n', max_size=10))
@example('"1,1",1')
@example('"1,1')
@example('1,"1\n1",1')
@settings(max_examples=500)
def test_quotes_in_a_skipped_cell_are_read_as_csv_does(text):
    block = scan_rows(text + "\n", ",", 2, [1])
    if block is not None:
        rows = csv.reader((text + "\n").splitlines(keepends=True), strict=True)
        assert block[:, 0].tolist() == [float(second) for _, second in rows]


def test_quoted_row_names_are_simple_and_a_column_asked_for_twice_is_not():
    assert scan_rows('"1",2.5\n"",3\n', ",", 2, [1]).tolist() == [[2.5], [3]]
    assert scan_rows("1,2\n", ",", 2, [1, 1]) is None
