"""Checks as JUnit XML, which CI servers read."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from eegtwin.tools.report.document import printable
from eegtwin.tools.results import Check
from eegtwin.traces.output import staged


def write_junit(
    path: str | Path, suite_name: str, checks: Sequence[Check], unjudged: Sequence[str]
) -> None:
    """Write a test case for each check of a result, and a skipped one for each that is missing."""
    failures = sum(not check.passed for check in checks)
    counts = {"tests": str(len(checks) + len(unjudged)), "failures": str(failures)}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        counts,
        name=printable(suite_name),
        errors="0",
        skipped=str(len(unjudged)),
    )
    for check in checks:
        name, message = printable(check.name), printable(check.message)
        case = ElementTree.SubElement(suite, "testcase", classname="eegtwin", name=name)
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=message)
        ElementTree.SubElement(case, "system-out").text = message
    for reason in map(printable, unjudged):
        case = ElementTree.SubElement(suite, "testcase", classname="eegtwin", name=reason)
        ElementTree.SubElement(case, "skipped", message=reason)
    ElementTree.indent(root)
    with staged(Path(path).parent) as folder:
        ElementTree.ElementTree(root).write(folder / Path(path).name, "utf-8", xml_declaration=True)
