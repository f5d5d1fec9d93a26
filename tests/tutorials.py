"""Follow a tutorial as its reader would, and compare what it shows with what eegtwin does.

A tutorial is read by its code blocks and pictures:

- A block whose first line is the comment `File: NAME` or `Add to NAME` is written to that file.
- A `diff` block that begins `# Edit NAME` replaces each `-` line with the `+` line after it.
- An `sh` block is run. `sh status=1` is expected to end with that exit status.
- Each line of a `text` block must be in the last `sh` block's output. In `text varies`, the
  numbers may differ, as they do with real time or another compiler.
- A picture's title, `"PLOT, from REPORT"`, names a plot in a report that the commands wrote.
"""

import base64
import html
import re
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).parents[1]
TUTORIALS = [
    ROOT / "docs/tutorials" / name
    for name in ("budget-your-board.md", "your-own-packets.md", "your-own-codec.md")
]

_BLOCK = re.compile(r"(?ms)^```(\w+) ?([^\n]*)\n(.*?)^```$")
_FILE = re.compile(r"(?:#|/\*) (File:|Add to|Edit) (\S+)")
_PICTURE = re.compile(r'!\[[^]]*\]\((\S+) "(.+), from (\S+)"\)')
_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")

Shell = Callable[[str, Path, int], str]
"""Runs a script in a folder, checks its exit status, and returns all that it printed."""


def follow(page: Path, folder: Path, shell: Shell) -> tuple[list[str], dict[Path, bytes]]:
    """Do a tutorial, starting in `folder`.

    Return a complaint for each block of output that is out of date, and the pictures as they are
    drawn today.
    """
    text, printed, complaints = page.read_text(encoding="utf-8"), "", []
    for language, option, block in _BLOCK.findall(text):
        if named := _FILE.match(block):
            _write(folder / named[2], named[1], block)
        elif language == "sh":
            printed = shell(block, folder, int(option.removeprefix("status=") or 0))
            folder = folder.joinpath(*re.findall(r"(?m)^cd (\S+)$", block))
        elif language == "text":
            if missing := missing_lines(block, printed, numbers_vary=option == "varies"):
                complaints.append(f"{page.name} shows {missing}, but the output is:\n{printed}")
        else:
            assert language == "c", f"this block is neither saved, run nor compared:\n{block}"
    pictures = {
        (page.parent / path).resolve(): _plot(folder / report, title)
        for path, title, report in _PICTURE.findall(text)
    }
    return complaints, pictures


def missing_lines(shown: str, printed: str, *, numbers_vary: bool) -> list[str]:
    """Return the shown lines that were not printed. Spaces and line breaks do not count."""

    def words(text: str) -> str:
        return f" {' '.join((_NUMBER.sub('0', text) if numbers_vary else text).split())} "

    return [
        line for line in shown.splitlines() if line.strip() and words(line) not in words(printed)
    ]


def _write(path: Path, action: str, block: str) -> None:
    if action == "File:":
        text = block
    elif action == "Add to":
        text = path.read_text(encoding="utf-8") + block
    else:
        text = path.read_text(encoding="utf-8")
        for old, new in re.findall(r"(?m)^-(.*\n)\+(.*\n)", block):
            assert text.count(old) == 1, f"{path.name} should have this line once: {old}"
            text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def _plot(report: Path, title: str) -> bytes:
    pattern = r'<img alt="([^"]*)" src="data:image/png;base64,([^"]*)"'
    plots = {html.unescape(alt): png for alt, png in re.findall(pattern, report.read_text("utf-8"))}
    assert title in plots, f"{report} has only {[*plots]}"
    return base64.b64decode(plots[title])
