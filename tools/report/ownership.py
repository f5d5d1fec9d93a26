"""Find out which command wrote each file in an output folder.

The folder's `report.html` ends with a list of the files and their authors, in an HTML comment. If
that list is missing, a file is recognised by its first bytes and by the `result.json` beside it.
"""

import contextlib
import json
import re
import tomllib
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

RESULT, REPORT = "result.json", "report.html"
FORMAT = 1

_EDF = rb"(?s).{88}Startdate (X|\d\d-[A-Z]{3}-\d{4}) X X eegtwin"
# The name of each file that a command may write beside its result and report, and its first bytes.
_HEADERS = {
    r"received\.[eb]df": _EDF,
    r"recording(-[0-9]+)?\.[eb]df": _EDF,
    r"segments\.edf": _EDF,
    r"capture\.jsonl": rb'{"kind": "eegtwin capture"',
    r"loss-trace(-[0-9]+)?\.csv": rb"start_s,duration_s,connected,lost_fraction",
    r"decisions\.csv": rb"time_s,class\n",
    r"current\.csv": rb"Timestamp\(ms\),Current\(uA\),D0-D7\n",
    r"results\.csv": rb"design,",
    r"scenario\.toml": rb"##? An eegtwin scenario",
    r"part\.toml": rb'format = 1\s+kind = "chip"',
    r"classifier\.toml": rb'format = 1\s+kind = "classifier"',
    r"(knob|model)\.json": rb'{\s+"format": 1,\s+"kind": "eegtwin ',
    r"(nodes|vectors|settings)\.hex": rb"// ",
    r"mismatch\.vcd": rb"\s*\$",
    r"failure-(expected|actual|commands)\.bin": rb"\xEE\x67",
    r"failure-rows\.csv": rb"row,",
    r"(cortex-m4|nrf52840-\w+)\.elf": rb"\x7fELF",
    r"(cortex-m4|nrf52840-\w+)\.hex": rb":[0-9A-F]{10}",
}
_RESULT_START = rb'{\s*"format": [^,]+,\s*"version": "[^"]*",\s*"warnings": \['
_REPORT_END = rb"<footer>eegtwin \S+\. "
_LIST_START = "<!-- eegtwin files: "
_PEEKED_BYTES = 1 << 18
# A file that was modified this long after the result and the report has been edited.
_EDITED_AFTER_S = 10
_SLOWEST_COPY_BYTES_PER_S = 1e6  # copying a folder gives a large file a later time stamp


class Author(NamedTuple):
    """The command that wrote a file, and the file's CRC-32 at that time if it is known."""

    command: str
    crc32: int | None = None

    def is_intact(self, path: Path) -> bool:
        """Return whether the file is unchanged. With no known CRC, it is assumed to be."""
        return self.crc32 is None or self.crc32 == crc32_of(path)

    def with_crc32(self, path: Path) -> "Author":
        """Return this author with the CRC filled in. The file must be intact.

        The file is read only if its CRC is not known yet.
        """
        return self if self.crc32 is not None else Author(self.command, crc32_of(path))


def is_output_name(name: str) -> bool:
    """Return whether any command writes a file of this name, beside its result and report."""
    return any(re.fullmatch(pattern, name) for pattern in _HEADERS)


def is_plain_file(path: Path) -> bool:
    """Return whether `path` is a regular file, and not a link, a folder or a device."""
    return path.is_file() and not path.is_symlink()


def crc32_of(path: Path) -> int:
    """Return the CRC-32 of a file, reading it in blocks."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc


def is_result_or_report(path: Path) -> bool:
    """Return whether a file named `result.json` or `report.html` was written by eegtwin."""
    if path.name == REPORT:
        return bool(re.search(_REPORT_END, _peek(path, at_end=True)))
    return bool(re.match(_RESULT_START, _peek(path)))


def append_author_list(report: Path, authors: Mapping[str, Author]) -> None:
    """Add the list of files and their authors to the end of `report.html`."""
    files = {name: author._asdict() for name, author in sorted(authors.items())}
    with report.open("a", encoding="utf-8") as file:
        file.write(f"{_LIST_START}{json.dumps({'format': FORMAT, 'files': files})} -->\n")


def find_authors(folder: Path) -> dict[str, Author]:
    """Return the author of each file that eegtwin is known to have written, by file name.

    This includes `result.json`, if it is from a command that can write other files too.
    """
    if not folder.is_dir():
        return {}
    paths = [one for one in folder.iterdir() if is_output_name(one.name) and is_plain_file(one)]
    listed, (command, names) = _read_author_list(folder / REPORT), _read_result(folder)
    authors = {RESULT: Author(command)} if command else {}
    accounted_for = {command, *(author.command for author in (listed or {}).values())}
    if "decode" in accounted_for:
        accounted_for.add("record")
    for path in paths:
        if listed and path.name in listed:
            authors[path.name] = listed[path.name]
        elif not has_known_header(path):
            continue
        elif listed is None and path.name in names:
            if not _was_edited(path):
                authors[path.name] = Author(command)
        elif (only := _only_possible_author(path)) and only not in accounted_for:
            authors[path.name] = Author(only)
    return authors


def _peek(path: Path, *, at_end: bool = False) -> bytes:
    if not is_plain_file(path):
        return b""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _PEEKED_BYTES, 0) if at_end else 0)
        return file.read(_PEEKED_BYTES)


def has_known_header(path: Path) -> bool:
    """Return whether the file starts in the way that eegtwin starts a file of that name."""
    headers = (header for name, header in _HEADERS.items() if re.fullmatch(name, path.name))
    return any(re.match(header, _peek(path)) for header in headers)


def _read_author_list(report: Path) -> dict[str, Author] | None:
    last_line = _peek(report, at_end=True).decode(errors="replace").rstrip().rpartition("\n")[2]
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        saved = json.loads(last_line.removeprefix(_LIST_START).removesuffix("-->"))
        if saved["format"] == FORMAT:
            files = saved["files"].items()
            return {name: Author(str(one["command"]), one["crc32"]) for name, one in files}
    return None


def _read_result(folder: Path) -> tuple[str, list[str]]:
    """Return the command that wrote `result.json`, and the names of its other files.

    The command is "" if it is not known, or if it writes no other files.
    """
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if is_result_or_report(folder / RESULT):
            return _files_of(json.loads((folder / RESULT).read_bytes()), folder)
    return "", []


def _files_of(result: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    """Recognise a command by the keys of its result. Return it, and the files that it wrote."""

    def scenario_file(scenario: dict[str, Any]) -> list[str]:
        with contextlib.suppress(OSError, ValueError):
            if _is_same_scenario(tomllib.loads(_peek(folder / "scenario.toml").decode()), scenario):
                return ["scenario.toml"]
        return []

    received = ["received.edf", "received.bdf"]
    match result:
        case {"samples": _, "bci": bci, "waveform": waveform}:
            names = ["decisions.csv"] if bci else received
            return "run", names + ["current.csv"] * bool(waveform)
        case {"offset_error_us": _}:
            return "sync", received
        case {"throughput_kbps": _}:
            return "link", ["current.csv"]
        case {"uncalibrated_charge_uc": _, "is_fitted": is_fitted}:
            return "calibrate", ["part.toml", "scenario.toml"] if is_fitted else []
        case {"uncalibrated_charge_uc": _}:  # from a version that wrote no scenario
            return "calibrate", ["part.toml"]
        case {"lossy_seconds_percent": _}:
            return "trace", ["loss-trace.csv"]
        case {"window": _, "boundaries_s": _}:
            return "segment", ["segments.edf"]
        case {"reused": _, "best": best}:
            names = scenario_file(best["result"]["scenario"]) if best else []
            return "sweep", ["results.csv", *names]
        case {"required_fidelity": _}:
            return "plan energy", scenario_file(result["scenario"])
        case {"even_split_fidelity": _}:
            return "plan buffer", scenario_file(result["scenario"])
        case {"least_energy_cascade": _}:
            return "knob train", ["knob.json", "nodes.hex", "vectors.hex", "settings.hex"]
        case {"cost_aware": _}:
            return "bci select", ["model.json"]
        case {"simulator": _, "waveform": waveform}:
            return "rtl verify", ["mismatch.vcd"] * bool(waveform)
        case {"glitch_share": _, "checks": checks}:
            return "rtl energy", ["classifier.toml"] * all(check["passed"] for check in checks)
        case {"device": device, "files": files}:
            return "decode" if ", from " in device else "record", [*files, "capture.jsonl"]
    return "", []


def _is_same_scenario(written: Any, saved: Any) -> bool:
    """Compare a scenario file's table with the scenario that is saved in a result.

    The file leaves out what is not set, and its paths are relative to its own folder.
    """
    if isinstance(written, dict) and isinstance(saved, dict):
        keys = {key for key, value in saved.items() if value not in (None, {})}
        return written.keys() == keys and all(
            _is_same_scenario(written[key], saved[key]) for key in keys
        )
    if isinstance(written, list) and isinstance(saved, list):
        return len(written) == len(saved) and all(map(_is_same_scenario, written, saved))
    if isinstance(written, str) and isinstance(saved, str):
        return Path(written).name == Path(saved).name
    return bool(written == saved)


def _was_edited(path: Path) -> bool:
    beside = (path.with_name(name) for name in (RESULT, REPORT))
    written_s = max(one.stat().st_mtime for one in beside if one.exists())
    margin_s = _EDITED_AFTER_S + path.stat().st_size / _SLOWEST_COPY_BYTES_PER_S
    return path.stat().st_mtime > written_s + margin_s


def _only_possible_author(path: Path) -> str | None:
    """Tell the author from the file itself, if only one command can have written it.

    This is for a file whose result is gone, or was never written because the command was killed.
    """
    if path.name.startswith(("recording", "capture")):
        return "record"
    if path.name.startswith("loss-trace"):
        signals = path.parent.glob(f"recording{path.stem.removeprefix('loss-trace')}.[eb]df")
        return "record" if any(map(has_known_header, signals)) else None
    if path.name == "results.csv" and path.with_name("runs.sqlite").exists():
        return "sweep"
    if path.name.startswith("received"):
        # The EDF header lists two signals: one with a name like "C4-A1", and the annotations.
        is_bipolar = re.match(rb"(?s).{252}2   [^ -]+-", _peek(path))
        return "sync" if is_bipolar else "run"
    return "segment" if path.name == "segments.edf" else None
