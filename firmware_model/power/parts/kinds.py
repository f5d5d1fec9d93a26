"""The figures and tables that each kind of part has, as kinds.toml declares them."""

import functools
import re
import textwrap
import tomllib
from pathlib import Path

from eegtwin.firmware_model.power.parts.part import PartKind
from eegtwin.traces.base.settings import Settings, toml_value

FORMAT = 1  # of a part file
TX_LEVEL = re.compile(r"tx_(-?\d+)_dbm_ma")  # a chip may give its current at any TX power
MODE_PREFIX = re.compile(r"^(lp|vlp)_")  # before a front end's figure that holds in one mode


class FigureRule(Settings):
    """How one figure is given. kinds.toml explains the fields."""

    about: str
    example: int | float | None = None
    default: int | float | None = None
    of: str | None = None
    optional: bool = False
    exact: bool = False

    @property
    def is_required(self) -> bool:
        """Whether a part file with no base must have the figure."""
        return self.default is None and not self.optional


class TableRule(Settings):
    """What one lookup table holds, with an example. A part may leave out any table."""

    about: str
    columns: tuple[int | float, ...] = ()
    rows: tuple[tuple[int | float, ...], ...]


class KindRules(Settings):
    """The figures and the tables of one kind of part."""

    about: str
    figures: dict[str, FigureRule]
    tables: dict[str, TableRule] = {}  # noqa: RUF012 (pydantic copies it)


@functools.cache
def rules_of(kind: PartKind) -> KindRules:
    """Return what a part of this kind has."""
    return KindRules.parse(_declared()[kind])


@functools.cache
def _declared() -> dict[str, dict[str, object]]:
    return tomllib.loads(Path(__file__).with_name("kinds.toml").read_text("utf-8"))


def declared_name(kind: PartKind, name: str) -> str:
    """Return the name under which a figure or table is declared, whatever its TX power or mode."""
    if kind == "chip" and TX_LEVEL.fullmatch(name):
        return "tx_0_dbm_ma"
    return MODE_PREFIX.sub("", name) if kind == "front_end" else name


def _comment(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 97, break_on_hyphens=False)]


def template(kind: PartKind) -> str:
    """Return the text of a part file that works as it is, with example values to replace."""
    rules = rules_of(kind)

    def line(name: str, rule: FigureRule) -> str:
        value = rule.example if rule.default is None else rule.default
        if rule.of:
            value = round((value or 0) * (rules.figures[rule.of].example or 0), 3)
        text = f"{'' if rule.is_required else '# '}{name} = {value}"
        return f"{text:<36}  # {rule.about}" if rule.about else text

    lines = [
        *_comment(rules.about),
        "## Replace the example values with yours. The end of each name gives its unit.",
        "## A plain number is graded as assumed. To record where a figure comes from, write:",
        '##   NAME = { value = 1.5, grade = "datasheet", source = "Table 7" }',
        *(f"format = {FORMAT}", f'kind = "{kind}"', 'description = "My part"', "", "[figures]"),
    ]
    figures = rules.figures.items()
    lines += [line(name, rule) for name, rule in figures if rule.is_required]
    for heading, group in (
        ("Optional figures. Remove the # to use one.", [one for one in figures if one[1].optional]),
        (
            "These figures are assumed unless you give them.",
            [one for one in figures if one[1].default is not None],
        ),
    ):
        lines += ["", f"## {heading}", *(line(*one) for one in group)] if group else []
    for name, table in rules.tables.items():
        lines += ["", *_comment(f"An optional table. {table.about}"), f"# [tables.{name}]"]
        lines += [f"# columns = {toml_value(table.columns)}"] if table.columns else []
        lines.append(f"# rows = {toml_value(table.rows)}")
    return "\n".join(lines) + "\n"
