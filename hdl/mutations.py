"""Small wrong edits to Verilog, made by rules that know nothing of the design or its benches."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_SWAPS = {
    "+": "-", "-": "+", "*": "+", "&": "|", "&&": "||", "||": "&&", "==": "!=", "!=": "==",
    "<": "<=", "<=": "<", ">": ">=", ">=": ">", "<<": ">>", ">>": "<<",
}  # fmt: skip

# An edit that makes no sense, as of an assignment's `<=`, is dropped when it does not compile.
_RULES: Sequence[tuple[str, Callable[[re.Match[str]], str]]] = (
    (rf"(?<= )({'|'.join(map(re.escape, _SWAPS))})(?= )", lambda found: _SWAPS[found[0]]),
    (r"(?<= )-(?=\w)|!(?=\w)|\$signed", lambda found: ""),
    (r"'([bd])(\d+)", lambda found: f"'{found[1]}{int(found[2]) ^ 1}"),
    (r"'h([0-9a-f]+)", lambda found: f"'h{int(found[1], 16) ^ 1:x}"),
    (r"(?<=[=+] )[A-Z][A-Z_0-9]+(?=[ ;)])", lambda found: f"({found[0]} + 1'b1)"),
    (r"\bif \(", lambda found: "if (1'b1 ? 1'b1 : "),
    (r"\bif \(", lambda found: "if (1'b1 ? 1'b0 : "),
    (r" \? ", lambda found: " == 1'b0 ? "),
    (r"\[(\d+):(\d+)\]", lambda found: f"[{int(found[1]) - 1}:{found[2]}]"),
    (r"(?<=\w)\[(\d+):(\d+)\]", lambda found: f"[{found[1]}:{int(found[2]) + 1}]"),
    (r"(?<=\w)\[(\d+)\]", lambda found: f"[{abs(int(found[1]) - 1)}]"),
)


@dataclass(frozen=True, slots=True)
class Mutation:
    file: str
    line: int  # from 1
    edited: str  # the whole line

    def apply(self, text: str) -> str:
        lines = text.split("\n")
        lines[self.line - 1] = self.edited
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {' '.join(self.edited.split())}"


def mutations(source: Path) -> Iterator[Mutation]:
    """Yield each rule's edit at each place where it applies."""
    for number, line in enumerate(source.read_text("utf-8").split("\n"), 1):
        code = line.partition("//")[0]
        for pattern, replace in _RULES:
            for found in re.finditer(pattern, code):
                edited = code[: found.start()] + replace(found) + code[found.end() :]
                yield Mutation(source.name, number, edited)
