"""A parser for liberty (.lib) files: nested groups of attributes, and Boolean expressions.

As in other tools, a semicolon may be left out at the end of a line.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_GAP = r"[\s\\]*+"  # a backslash joins two lines
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|/\*.*?(?:\*/|\Z)|//[^\n]*", re.DOTALL)
_BETWEEN_STATEMENTS = re.compile(r"[\s\\;]*+")
_STATEMENT = re.compile(
    rf"""\}} | (?P<name>[\w.]++) {_GAP} (?:
        : {_GAP} (?P<value>{_STRING} | [^;\n{{}}"]++)
        | \( (?P<arguments>(?:{_STRING} | [^()"{{}};]++)*+) \) {_GAP} (?P<opens>\{{)?
    )""",
    re.DOTALL | re.VERBOSE,
)
_ARGUMENT = re.compile(rf'{_STRING}|[^\s,"\\]+', re.DOTALL)
_TERM = re.compile(r"[\w.\[\]]+|\S")
_MAX_NESTING = 100


@dataclass(slots=True, eq=False)
class Group:
    """One `kind (names) { ... }` block of a liberty file, such as a library, a cell or a pin.

    An attribute may be repeated, so `attributes` keeps a list of words for each time it appears.
    """

    kind: str
    names: list[str]
    location: str  # the file and line, for messages
    attributes: dict[str, list[list[str]]] = field(default_factory=dict)
    groups: list["Group"] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The first name in the group's brackets, or an empty string."""
        return self.names[0] if self.names else ""

    def all(self, *kinds: str) -> list["Group"]:
        """Return the groups of these kinds that are directly inside this one."""
        return [group for group in self.groups if group.kind in kinds]

    def text(self, name: str, default: str = "") -> str:
        """Return an attribute's last value, with its words joined by commas."""
        return ",".join(self.attributes[name][-1]) if name in self.attributes else default

    def numbers(self, name: str, text: str | None = None) -> list[float]:
        """Return the numbers in an attribute, or in `text` if that is one of its repeats."""
        words = re.findall(r"[^\s,\\]+", self.text(name) if text is None else text)
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = []
        if not numbers or not all(map(math.isfinite, numbers)):
            raise self.error(f"needs {name} as a number")
        return numbers

    def non_negative(self, name: str, default: float) -> float:
        """Return an attribute that is one number and cannot be negative."""
        numbers = self.numbers(name) if name in self.attributes else [default]
        if len(numbers) > 1 or numbers[0] < 0:
            raise self.error(f"needs {name} as one number of 0 or more")
        return numbers[0]

    def error(self, problem: str) -> InputError:
        """Return an error to raise, which names this group, its file and its line."""
        return InputError(
            f"{self.location}: {self.kind} ({self.name}) {problem}; correct it, or copy the file "
            "again"
        )


def parse_liberty(text: str, source: str) -> Group:
    """Return the file's library group. `source` names the file in messages."""
    text = _STRING_OR_COMMENT.sub(
        lambda found: found[0] if found[0][0] == '"' else " " + "\n" * found[0].count("\n"), text
    )
    stack = [Group("file", [], source)]
    start, end, line = 0, 0, 1
    while True:
        gap = _BETWEEN_STATEMENTS.match(text, end)
        previous, start = start, gap.end() if gap else end
        line += text.count("\n", previous, start)
        found = _STATEMENT.match(text, start)
        if not found or (found[0] == "}" and len(stack) == 1):
            break
        end = found.end()
        if found[0] == "}":
            stack.pop()
            continue
        words = [found["value"]] if found["value"] else _ARGUMENT.findall(found["arguments"])
        words = [word.strip().strip('"').replace("\\\n", "") for word in words]
        if found["opens"]:
            stack.append(Group(found["name"], words, f"{source}, line {line}"))
            stack[-2].groups.append(stack[-1])
        else:
            stack[-1].attributes.setdefault(found["name"], []).append(words)

    libraries = stack[0].all("library")
    if not libraries:
        raise InputError(
            f"{source} is not a liberty file: it does not begin with `library (NAME) {{`. "
            "Name the .lib text file of a standard-cell library."
        )
    if len(stack) > 1 and "}" not in text[start:]:
        raise InputError(
            f"{source} is cut short: it ends inside {stack[-1].kind} ({stack[-1].name}) "
            f"at line {line}; copy it again"
        )
    if start < len(text):
        shown = text[start : start + 40].partition("\n")[0]
        raise InputError(
            f"{source}, line {line}: {shown!r} is not liberty syntax; correct that line"
        )
    if len(libraries) > 1:
        raise InputError(f"{source} holds {len(libraries)} libraries; give a file with one")
    return libraries[0]


def evaluate(expression: str, variables: Mapping[str, Flags]) -> Flags:
    """Return a Boolean expression's value in each state. Raise ValueError if it is malformed.

    The operators, from the highest precedence: not (! before, ' after), xor (^), and (& * or a
    space), or (| +).
    """
    terms = ["", *reversed(_TERM.findall(expression))]
    if terms.count("(") + terms.count("!") > _MAX_NESTING:
        raise ValueError("it is too long")
    true = np.ones_like(next(iter(variables.values()), np.ones(1, np.bool_)))
    known = {"0": ~true, "1": true, **variables}

    def take(*wanted: str) -> bool:
        return terms[-1] in wanted and bool(terms.pop())

    def parse_or() -> Flags:
        value = parse_and()
        while take("|", "+"):
            value = value | parse_and()
        return value

    def parse_and() -> Flags:
        value = parse_xor()
        while take("&", "*") or terms[-1] not in ("|", "+", ")", ""):
            value = value & parse_xor()
        return value

    def parse_xor() -> Flags:
        value = parse_operand()
        while take("^"):
            value = value ^ parse_operand()
        return value

    def parse_operand() -> Flags:
        if take("!"):
            return ~parse_operand()
        if take("("):
            value = parse_or()
            if not take(")"):
                raise ValueError("a bracket is not closed")
        elif terms[-1] in known:
            value = known[terms.pop()]
        else:
            raise ValueError(f"a pin's name was expected at {terms[-1] or 'its end'}")
        while take("'"):
            value = ~value
        return value

    result = parse_or()
    if terms[-1]:
        raise ValueError("a bracket is not opened")
    return result
