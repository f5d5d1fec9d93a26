import contextlib
import gzip
import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.hdl.energy.arcs import Arcs
from eegtwin.hdl.energy.library import read_library
from eegtwin.hdl.energy.syntax import evaluate, parse_liberty
from eegtwin.traces.base.errors import InputError
from tests.hdl.energy.toy_cells import TOY, toy_library

STATES = np.array(list(itertools.product([False, True], repeat=3)))
PINS = dict(zip("ABC", STATES.T, strict=True))


def test_units_and_the_choice_of_cells():
    library = toy_library()
    assert set(library.cells) == {"BUF", "INV", "NAND", "NOR", "XOR", "DFF"}
    assert (library.supply_v, library.buffer.name) == (2, "BUF")
    assert library.pin_loads_pf(library.cells["NAND"]) == pytest.approx([0.003, 0.003])
    leakages = [library.leakage_nw(library.cells[name]) for name in ("INV", "DFF", "XOR")]
    assert leakages == pytest.approx([1, 5, 1500])


def test_wires_follow_the_default_model_or_an_assumption():
    fanouts = np.array([0, 1, 2, 5])
    assert 1e3 * toy_library().wire_pf(fanouts) == pytest.approx([0, 1, 2.5, 8])
    bare = toy_library(TOY.replace('default_wire_load : "small";', ""))
    assert 1e3 * bare.wire_pf(fanouts) == pytest.approx([0, 2, 4, 10])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("A + B C", lambda a, b, c: a or (b and c)),
        ("A & B ^ C", lambda a, b, c: a and b != c),
        ("!A * B | C'", lambda a, b, c: (not a and b) or not c),
        ("(A + B)'(C + 0) 1", lambda a, b, c: not (a or b) and c),
        ("A !B", lambda a, b, c: a and not b),
    ],
)
def test_expressions(expression, expected):
    assert evaluate(expression, PINS).tolist() == [expected(*row) for row in STATES.tolist()]


@given(st.text("AB1!'^&*|+() Z", max_size=12))
def test_any_expression_has_a_value_or_a_value_error(expression):
    with contextlib.suppress(ValueError):
        assert evaluate(expression, PINS).shape == (8,)


@given(
    st.lists(st.text("ab 1;:,(){}/*", max_size=8), min_size=1, max_size=4),
    st.sampled_from([" ", "\n", " \\\n", '/* " } */', " // {\n"]),
)
def test_strings_come_through_any_layout(words, gap):
    quoted = [f'"{word}"' for word in words]
    terms = ["library", "(", "x", ")", "{", "one", ":", quoted[0], ";", "many", "("]
    library = parse_liberty(gap.join([*terms, f",{gap}".join(quoted), ")", "}"]), "x.lib")
    assert library.attributes == {"one": [words[:1]], "many": [words]}


@given(st.integers(0, len(TOY) - 3))
def test_a_file_cut_anywhere_is_refused(length):
    with pytest.raises(InputError, match=r"toy\.lib is (cut short|not a liberty file)"):
        toy_library(TOY[:length])


@given(st.data())
def test_damage_gives_a_library_or_an_input_error(data):
    terms = re.findall(r"[\w.]+|\W", TOY)
    place = data.draw(st.sampled_from([n for n, term in enumerate(terms) if term.strip()]))
    terms[place] = data.draw(st.sampled_from(["", "x", "-1", "nan", *'0"(){};,']))
    with contextlib.suppress(InputError):
        library = toy_library("".join(terms))
        library.wire_pf(np.arange(4))
        for cell in library.cells.values():
            Arcs(cell, library)
            library.leakage_nw(cell)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TOY, "time,AF3\n0,1\n", "is not a liberty file"),
        (TOY, TOY + TOY, "holds 2 libraries"),
        ("internal_power", "other", "has no power tables"),
        ("cell (DFF) {", "cell (DFF) { dont_use : true;", "has no usable D flip-flop"),
        ("pin (A, B)", "dont_use : true; pin (A, B)", "has no usable AND, OR"),
        ("nom_voltage : 2;", "", "states no supply voltage"),
        ("nom_voltage : 2;", "nom_voltage = 2;", "line 5: 'nom_voltage = 2"),
        ('"1uW"', '"1 horse"', "needs a leakage_power_unit"),
        ('"A ^ B"', '"A ^ Z"', "name was expected at Z"),
        ('"110, 120"', '"110"', "has 3 values for 4 points"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named(old, new, message):
    def load():
        library = toy_library(TOY.replace(old, new))
        Arcs(library.cells["INV"], library)

    with pytest.raises(InputError, match=message):
        load()


def test_a_packed_windows_file_reads_the_same(tmp_path):
    path = tmp_path / "toy.lib.gz"
    path.write_bytes(gzip.compress(TOY.replace("\n", "\r\n").encode("utf-16")))
    assert set(read_library(path).cells) == set(toy_library().cells)
