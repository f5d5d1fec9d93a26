"""Write a result's checks as JUnit XML, which continuous integration (CI) servers read."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from eegtwin.tools.report.document import printable
from eegtwin.tools.report.ownership import REPORT, RESULT, is_output_name, is_plain_file
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import check_can_be_folder, staged

if TYPE_CHECKING:  # `eegtwin --help` imports this module, and must not load pydantic
    from eegtwin.tools.results import Check


def check_junit_path(path: Path, out: Path | None = None) -> None:
    """Raise InputError if the JUnit file must not, or cannot, be written to `path`.

    It must not replace a file of another kind, or clash with the folder `out` or the files in it.
    """
    is_output = path.name in (RESULT, REPORT, "runs.sqlite") or is_output_name(path.name)
    if out is not None and (
        out.resolve().is_relative_to(path.resolve())
        or (is_output and path.parent.resolve() == out.resolve())
    ):
        raise InputError(f"--junit {path} clashes with --out {out}; use {out / 'junit.xml'}")
    if os.path.lexists(path) and not _is_junit(path):
        raise InputError(
            f"--junit would replace {path}, which is not a JUnit file. "
            "Name another, such as junit.xml."
        )
    check_can_be_folder(path.parent)


def _is_junit(path: Path) -> bool:
    if not is_plain_file(path):
        return False
    if not path.stat().st_size:  # a CI job may have created an empty file in advance
        return path.suffix == ".xml"
    with path.open("rb") as file, suppress(ElementTree.ParseError, LookupError, ValueError):
        for _, root in ElementTree.iterparse(file, events=["start"]):
            return root.tag in ("testsuites", "testsuite")
    return False


def write_junit(
    path: str | Path, suite_name: str, checks: Sequence["Check"], unjudged: Sequence[str]
) -> None:
    """Write a result's checks as a JUnit XML file, for a CI server.

    Args:
        path: The file to write. An existing file is replaced only if it is a JUnit file.
        suite_name: The name that the CI server shows for this group of tests.
        checks: A result's `checks`. Each becomes a test case.
        unjudged: A result's `unjudged`: the checks that could not be made. Each becomes a skipped
            test.

    Raises:
        InputError: The file cannot be written, or exists and is not a JUnit file.
    """
    check_junit_path(Path(path))
    failures = sum(not check.passed for check in checks)
    counts = {"tests": str(len(checks) + len(unjudged)), "failures": str(failures)}
    root = ElementTree.Element("testsuites", counts)
    details = {"name": printable(suite_name), "errors": "0", "skipped": str(len(unjudged))}
    suite = ElementTree.SubElement(root, "testsuite", counts | details)
    for check in checks:
        name, message = printable(check.name), printable(check.message)
        case = ElementTree.SubElement(suite, "testcase", classname="eegtwin", name=name)
        if not check.passed:
            failure = ElementTree.SubElement(case, "failure", message=message)
            failure.text = "\n".join(map(printable, check.details)) or None
        ElementTree.SubElement(case, "system-out").text = message
    for reason in map(printable, unjudged):
        case = ElementTree.SubElement(suite, "testcase", classname="eegtwin", name=reason)
        ElementTree.SubElement(case, "skipped", message=reason)
    ElementTree.indent(root)
    with staged(Path(path).parent) as folder:
        ElementTree.ElementTree(root).write(folder / Path(path).name, "utf-8", xml_declaration=True)
