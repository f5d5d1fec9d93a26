"""`eegtwin parts` gives a short list, and figures for what is named."""

import pytest

from eegtwin import tools
from eegtwin.tools.cli.calculate import parts
from eegtwin.traces.base.errors import InputError


def test_the_library_is_one_line_a_part_and_its_result_has_every_figure(capsys):
    parts()
    lines, listed = capsys.readouterr().out.splitlines(), tools.parts().parts
    *table, explanation = lines
    assert explanation.startswith("The knob:")
    assert [line.split()[:2] for line in table[-len(listed) :]] == [
        [part.name, part.kind] for part in listed
    ]
    assert len(lines) < len(listed) + 8
    assert all(part.figures for part in listed)


@pytest.mark.parametrize("name", ["cell", "Cells"])
def test_a_kind_gives_the_figures_of_its_parts(name, capsys):
    assert [part.name for part in tools.parts([name]).parts] == ["cr2032", "lipo"]
    parts([name])
    assert capsys.readouterr().out.count("\ncapacity_mah ") == 2


def test_no_part_is_hidden_by_the_name_of_a_kind():
    for part in tools.parts().parts:
        assert tools.parts([part.name]).parts == [part]


def test_an_unknown_name_gets_a_part_or_a_kind_that_is_near():
    with pytest.raises(InputError, match="the nearest is converter"):
        tools.parts(["convertor"])
    with pytest.raises(InputError, match=r"library\. Name a part"):
        tools.parts(["antenna"])
