"""Choose how a table is laid out on a page, so that no screen or sheet of paper cuts it off.

A page has no script to measure its text with, so the width that a table needs is estimated here.
On a screen that is narrower than that, the page's style shows each row as a card.
"""

from dataclasses import dataclass

from eegtwin.tools.report.document import Table

_CHAR_EM, _BOLD_CHAR_EM, _GUTTER_EM, _INDENT_EM = 0.58, 0.68, 0.75, 0.3
_LONGEST_FIGURE = 14  # in characters; a longer cell of a numeric column is prose, and may wrap
# A longer word, such as a path, may be broken anywhere.
_LONGEST_WORD, _LONGEST_HEADING_WORD = 26, 14
_LEAST_EM = {"long": 5.0, "prose": 7.5}  # as in page.html
# The narrowest screen of each class in page.html, and how wide a table may be on it.
_SCREENS_EM = {"phone": 27.5, "tablet": 48.0, "laptop": 76.0}


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell's text, the heading of its column, and its classes in the page's style."""

    text: str
    label: str
    classes: str
    indent_em: float


@dataclass(frozen=True, slots=True)
class TableLayout:
    """A table as the page shows it. `fits` is the smallest screen that holds it, or "none"."""

    title: str
    header: list[Cell]
    rows: list[list[Cell]]
    fits: str


def lay_out(table: Table) -> TableLayout:
    """Return the cells of a table, and the smallest screen that shows it as a table."""
    prose_columns = {
        column
        for row in table.rows
        for column, text in enumerate(row)
        if len(text.lstrip()) > _LONGEST_WORD
    }

    def cell(column: int, text: str, *, is_heading: bool = False) -> Cell:
        stripped, is_number = text.lstrip(), column in table.numeric
        classes = {
            "number": is_number,
            "whole": is_number and not is_heading and len(text) <= _LONGEST_FIGURE,
            "long": _longest_word(text) > (_LONGEST_HEADING_WORD if is_heading else _LONGEST_WORD),
            "prose": column in prose_columns and not is_heading,
        }
        return Cell(
            text=stripped,
            label=table.header[column] if column < len(table.header) else "",
            classes=" ".join(name for name, applies in classes.items() if applies),
            indent_em=round(_INDENT_EM * (len(text) - len(stripped)), 1),
        )

    header = [cell(column, text, is_heading=True) for column, text in enumerate(table.header)]
    rows = [[cell(*numbered) for numbered in enumerate(row)] for row in table.rows]
    columns_em: dict[int, float] = {}
    for row in (header, *rows):
        char_em = _BOLD_CHAR_EM if row is header else _CHAR_EM
        for column, one in enumerate(row):
            columns_em[column] = max(columns_em.get(column, 0), _least_width_em(one, char_em))
    width_em = sum(columns_em.values()) + _GUTTER_EM * (len(columns_em) - 1)
    fits = next((name for name, room_em in _SCREENS_EM.items() if width_em <= room_em), "none")
    return TableLayout(table.title, header, rows, fits)


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)


def _least_width_em(cell: Cell, char_em: float) -> float:
    classes = cell.classes.split()
    chars = len(cell.text) if "whole" in classes else _longest_word(cell.text)
    unbroken_em = 0 if "long" in classes else char_em * chars
    return cell.indent_em + max([unbroken_em, *(_LEAST_EM.get(name, 0) for name in classes)])
