"""Print docs/reference/python.md, from the signatures and docstrings of eegtwin's exports.

`make docs` runs this. A docstring explains each parameter under `Args:`, or each field of a class
under `Attributes:`, and may have `Returns:` and `Raises:`. A new export needs a row in `GROUPS`.
"""

import ast
import dataclasses
import importlib
import inspect
import re
import sys
import textwrap
import typing
from collections.abc import Iterator
from typing import Any

from eegtwin.tools.results import Result

PACKAGES = "tools", "traces", "firmware_model", "host", "radio", "hdl"
# For each export: the command that does the same, and the page that explains its subject.
GROUPS = {
    "Scenarios, results and errors": {
        "load_scenario": ("", "reference/scenario"),
        "Scenario": ("", "reference/scenario"),
        "write_scenario": ("init", "reference/scenario"),
        "RunResult": ("", "guides/running"),
        "write_junit": ("", "guides/ci"),
        "InputError": ("", "guides/running"),
    },
    "Simulate a design": {
        "run": ("run", "guides/running"),
        "compare": ("compare", "guides/budgets"),
        "serve": ("serve", "guides/workbench"),
        "sync_nodes": ("sync", "guides/sync"),
    },
    "Improve a design": {
        "advise": ("advise", "guides/advice"),
        "sweep_designs": ("sweep", "guides/sweeps"),
        "plan_energy": ("plan energy", "guides/planning"),
        "plan_buffer": ("plan buffer", "guides/planning"),
    },
    "Radio link and parts": {
        "link": ("link", "guides/budgets"),
        "Traffic": ("", "guides/budgets"),
        "trace": ("trace", "guides/running"),
        "parts": ("parts", "guides/parts"),
        "part_template": ("parts --new", "guides/parts"),
        "calibrate": ("calibrate", "guides/calibration"),
        "validate": ("validate", "guides/budgets"),
    },
    "Test firmware": {
        "hil_test": ("hil", "guides/hil"),
        "run_board": ("board", "guides/hil"),
        "export_firmware": ("firmware export", "guides/porting"),
        "build_firmware_image": ("firmware build", "guides/nrf52840"),
        "profile": ("profile", "guides/profiling"),
    },
    "Test the Verilog": {
        "verify_rtl": ("rtl verify", "guides/rtl"),
        "prove_rtl": ("rtl prove", "guides/rtl"),
        "synthesise_rtl": ("rtl synth", "guides/rtl"),
        "rtl_energy": ("rtl energy", "guides/rtl-energy"),
        "export_rtl": ("rtl export", "guides/rtl-kit"),
    },
    "Record from a device": {
        "list_devices": ("devices", "guides/devices"),
        "record": ("record", "guides/devices"),
        "decode": ("decode", "guides/devices"),
        "emulate": ("emulate", "guides/devices"),
    },
    "Analyse EEG and train models": {
        "inspect": ("inspect", "reference/recordings"),
        "segment": ("segment", "guides/segmentation"),
        "pareto": ("pareto", "guides/compression"),
        "train_knob": ("knob train", "guides/compression"),
        "select_features": ("bci select", "guides/bci"),
        "basis_pursuit": ("", "guides/compression"),
    },
    "Write your own policy or application": {
        "HeadsetControls": ("", "guides/own-policy"),
        "Application": ("", "guides/planning"),
    },
}
# The methods of the other classes are for eegtwin's own use.
CLASSES_WITH_METHODS = ("HeadsetControls",)
INTRODUCTION = """\
# Python reference

<!-- `make docs` writes this page from the docstrings. Edit those, and not this file. -->

Every `eegtwin` command is also a Python function. Use the functions when you want to loop over
designs, make your own plots, or call eegtwin from a test. This page lists every name that you can
import. Only these names are kept stable from one release to the next.

```python
from eegtwin.tools import load_scenario, run

scenario = load_scenario("ads1299", {"battery.capacity_mah": 500, "duration_s": 10})
result = run(scenario)
print(f"{result.battery_life_h:.0f} hours at {result.mean_current_ma:.1f} mA")
```

## What all functions have in common

**Errors.** Bad input or a bad set-up raises [`InputError`](#inputerror). A broken limit or a failed
test raises nothing, so check `result.passed`.

**Results.** A result's attributes are the keys of the JSON that the command prints with `--json`.
The guide that is linked under each function explains them. Every result also has these:

| Attribute | Meaning |
| --- | --- |
| `passed` | True unless a check failed |
| `checks` | Each limit or test that was checked, with its `name`, `passed` and `message` |
| `warnings` | Things that you should look at, as text |
| `unjudged` | The warnings about checks that could not be made. These do not count as failed. |
| `version` | The version of eegtwin |
| `format` | The version of the JSON format. For `inspect`, it is the recording's file format. |
| `to_json()` | Returns the text that `--json` prints |

**Terms.** A *scenario* is all the settings of one design. A *recording* is an EEG file. The *knob*
is the small classifier that chooses the compression settings for each segment of EEG.
[The glossary](glossary.md) has more.
"""


def exports() -> dict[str, tuple[str, Any]]:
    """Return the package and the object of each exported name."""
    packages = [importlib.import_module(f"eegtwin.{name}") for name in PACKAGES]
    return {
        name: (package.__name__, getattr(package, name))
        for package in packages
        for name in getattr(package, "__all__", ())
    }


def page() -> str:
    """Return the whole page. Raise ValueError if an export or a parameter would be left out."""
    found = exports()
    if differing := found.keys() ^ {name for group in GROUPS.values() for name in group}:
        raise ValueError(f"GROUPS and the exports differ in {sorted(differing)}")
    rows = ["| Name | Command | What it is for |", "| --- | --- | --- |"]
    entries = []
    for title, group in GROUPS.items():
        rows.append(f"| **{title}** | | |")
        entries.append(f"## {title}")
        for name, (command, guide) in group.items():
            package, thing = found[name]
            summary = _sections(thing)[0][0]
            shown = command and f"`{command}`"
            rows.append(f"| [`{name}`](#{name.lower()}) | {shown} | {summary} |")
            entries += [f"### {name}", *_entry(package, name, thing)]
            entries.append(f"See also [{guide}.md](../{guide}.md).")
    return "\n\n".join([INTRODUCTION.strip(), "## All names", "\n".join(rows), *entries]) + "\n"


def _entry(package: str, name: str, thing: Any) -> Iterator[str]:
    """Yield the paragraphs about one export."""
    paragraphs, sections = _sections(thing)
    yield from paragraphs
    is_called = inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
    code = [f"from {package} import {name}", *([_signature(thing)] if is_called else [])]
    yield "\n".join(["```text", "\n\n".join(code), "```"])
    meanings = _items(sections.get("Args") or sections.get("Attributes", ""))
    names = inspect.signature(thing).parameters if is_called else _result_fields(thing)
    if differing := meanings.keys() ^ set(names):
        raise ValueError(f"{name} and its docstring differ in {sorted(differing)}")
    if meanings:
        yield _table("Parameter" if is_called else "Attribute", meanings)
    if name in CLASSES_WITH_METHODS:
        yield _table("Member", dict(_members(thing)))
    if "Returns" in sections:
        yield f"**Returns:** {_joined(sections['Returns'])}"
        returned = thing.__annotations__["return"]
        for kind in typing.get_args(returned) or [returned]:
            if (fields := _result_fields(kind)) and kind.__name__ not in exports():
                listed = ", ".join(f"`{field}`" for field in fields)
                yield f"Attributes of `{kind.__name__}`: {listed}."
    for error, cause in _items(sections.get("Raises", "")).items():
        yield f"**Raises `{error}`:** {cause}"


def _sections(thing: Any) -> tuple[list[str], dict[str, str]]:
    """Return a docstring's opening paragraphs, and the text of each section by its heading."""
    headings = r"\n\n(Args|Attributes|Returns|Raises):\n"
    opening, *rest = re.split(headings, inspect.getdoc(thing) or "")
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    return [_joined(paragraph) for paragraph in opening.split("\n\n")], sections


def _items(section: str) -> dict[str, str]:
    """Return the meaning of each name in a section of lines such as `name: meaning`."""
    _, *rest = re.split(r"(?m)^    (\w+): ", section)
    return dict(zip(rest[::2], map(_joined, rest[1::2]), strict=True))


def _joined(text: str) -> str:
    return " ".join(text.split())


def _table(heading: str, meanings: dict[str, str]) -> str:
    rows = (f"| `{name}` | {meaning} |" for name, meaning in meanings.items())
    return "\n".join([f"| {heading} | Meaning |", "| --- | --- |", *rows])


def _result_fields(kind: Any) -> list[str]:
    """Return the fields of a result class, without those that every result has."""
    if typing.get_origin(kind) or not (inspect.isclass(kind) and issubclass(kind, Result)):
        return []
    return [name for name in kind.model_fields if name not in Result.model_fields]


def _members(kind: type) -> Iterator[tuple[str, str]]:
    """Yield each public method and property of a class, with its docstring."""
    for name, member in vars(kind).items():
        if not name.startswith("_"):
            if inspect.isfunction(member):
                name += f"({', '.join([*inspect.signature(member).parameters][1:])})"
            yield name, " ".join(_sections(member)[0])


def _signature(thing: Any) -> str:
    """Return how to call a function or a dataclass, with each type as short as in its source."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    if isinstance(tree, ast.FunctionDef):
        types = {one.arg: one.annotation for one in (*tree.args.args, *tree.args.kwonlyargs)}
        returns = f" -> {ast.unparse(tree.returns)}"
    else:
        fields = (one for one in tree.body if isinstance(one, ast.AnnAssign))
        types, returns = {ast.unparse(one.target): one.annotation for one in fields}, ""
    words = []
    for name, parameter in inspect.signature(thing).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(f"{name}: {ast.unparse(types[name])}")
        if parameter.default is not parameter.empty:
            words[-1] += f" = {'...' if callable(parameter.default) else repr(parameter.default)}"
    line = f"{thing.__name__}({', '.join(words)}){returns}"
    lines = [f"{thing.__name__}(", *(f"    {word}," for word in words), f"){returns}"]
    return line if len(line) <= 100 else "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
