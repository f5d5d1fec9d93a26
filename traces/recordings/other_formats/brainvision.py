"""Read a BrainVision recording: a header (.vhdr), its samples (.eeg) and its markers (.vmrk)."""

import contextlib
import re
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import scratch_folder
from eegtwin.traces.base.text import content_size, head_text, read_head, read_text
from eegtwin.traces.recordings.other_formats.libraries import (
    find_beside,
    library_reading,
    plain_copy,
    split_name,
)
from eegtwin.traces.recordings.other_formats.mne_raw import describe_raw
from eegtwin.traces.recordings.other_formats.signal_file import (
    SignalFile,
    recording_from,
    with_pauses,
)
from eegtwin.traces.recordings.recording import Mark, Recording
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import Signal

_Sections = dict[str, dict[str, str]]
_FIRST_LINE = re.compile(r"\s*Brain ?Vision[\w -]* (Header|Marker) File", re.I)
_MARKER_SUFFIX_BY_HEADER = {".vhdr": ".vmrk", ".ahdr": ".amrk"}
_DATA_SUFFIXES = ".eeg", ".dat", ".seg", ".avg"
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# Settings that MNE ignores, with the only value for which it is right, and what another means.
_REQUIRED = {
    "datatype": ("TIMEDOMAIN", "holds spectra"),
    "averaged": ("NO", "holds averages"),
    "usebigendianorder": ("NO", "has big-endian samples"),
    "dataoffset": ("0", "has other data before its samples"),
    "trailersize": ("0", "has other data after its samples"),
    "channeloffset": ("0", "has other data among its samples"),
    "segmentheadersize": ("0", "has other data among its samples"),
}
_MARKER = re.compile(r"([^,]*),([^,]*), *(\d{1,15}) *, *(\d{0,15}) *(?:,[^,]*(?:,(.*))?)?")
_MAX_TEXT_BYTES = 2**28  # millions of markers
_NEW_SEGMENT = "New Segment"
_MAX_ROUNDING_HZ = 1 / 3  # a coarser interval is near some whole rate by chance


class _Files(NamedTuple):
    header: Path
    data: Path | None
    markers: Path | None


def is_brainvision(path: Path, head: bytes) -> bool:
    """Tell whether this is a header, a file of markers, or samples with a header beside them."""
    if _FIRST_LINE.match(head_text(head)):
        return True
    return split_name(path)[1] in _DATA_SUFFIXES and _find_files(path) is not None


def brainvision_files(path: Path) -> list[Path]:
    """Return those of the recording's three files that exist, given any one of them."""
    return [one for one in _find_files(path) or [path] if one]


def read_brainvision(path: Path, stated: LayoutSettings) -> Recording:
    """Read a recording, given any of its three files."""
    if not (files := _find_files(path)):
        raise InputError(
            f"{path} holds only the markers of a BrainVision recording; "
            "put its .vhdr and .eeg files beside it"
        )
    sections = _read_sections(files.header)
    settings = sections.get("common infos", {}) | sections.get("binary infos", {})
    if not files.data:
        raise InputError(
            f"{files.header} is a BrainVision header whose samples are in "
            f"{settings.get('datafile') or 'an .eeg file'}, which is missing; put that beside it"
        )
    for key, (usual, problem) in _REQUIRED.items():
        if (settings.get(key) or usual).upper() != usual:
            raise InputError(f"{files.header} {problem}; export the continuous recording as EDF")
    if settings.get("segmentdatapoints", "0") not in ("0", settings.get("datapoints")):
        raise InputError(f"{files.header} is cut into epochs; export the continuous recording")
    if settings.get("dataformat", "").upper() not in ("BINARY", "ASCII"):
        raise InputError(f"{files.header}: DataFormat is neither BINARY nor ASCII; correct it")
    channels = _channels(files.header, sections)
    signals = [signal for signal, _ in channels]
    if split_name(files.header)[1] == ".ahdr":  # its samples have a last signal that it omits
        channels.append((Signal(""), "1"))
    with scratch_folder() as folder, library_reading("mne", files.header, "BrainVision"):
        import mne

        data = plain_copy(files.data, folder / "linked.eeg")
        notes = _check_size(files.data, data.stat().st_size, len(channels), settings)
        header = folder / "linked.vhdr"
        header.write_text(_plain_header(sections, channels, data.name), encoding="utf-8")
        raw = mne.io.read_raw_brainvision(header, eog=(), verbose="error")
        file = describe_raw(raw, path, "brainvision", signals, [1.0] * len(signals))
        markers = files.markers if files.markers and content_size(files.markers) else None
        if not markers and (name := settings.get("markerfile")):
            notes.append(f"{name} is missing or empty, so there are no marks and no start time.")
        if (settings.get("segmentationtype") or "NOTSEGMENTED").upper() != "NOTSEGMENTED":
            notes.append(
                "The header says that the recording is cut into epochs; they are played back to "
                "back. Export the continuous recording if you have it."
            )
        rate_hz = _whole_rate(settings["samplinginterval"]) or file.rate_hz
        file = replace(file, rate_hz=rate_hz, notes=notes)
        file = _with_markers(file, markers) if markers else file
        return recording_from(with_pauses(file, _NEW_SEGMENT), stated)


def _whole_rate(interval: str) -> float | None:
    """Return the whole rate whose interval in µs is this one but for its last digit, if any."""
    interval_us, digit_us = float(interval), 10.0 ** int(Decimal(interval).as_tuple().exponent)
    rate_hz = max(round(1e6 / interval_us), 1)
    is_precise = rate_hz * digit_us / interval_us < _MAX_ROUNDING_HZ
    return float(rate_hz) if is_precise and abs(1e6 / rate_hz - interval_us) < digit_us else None


def _find_files(path: Path) -> _Files | None:
    """Return the files of the recording that `path` is part of, or None if it has no header."""
    if (match := _FIRST_LINE.match(head_text(read_head(path)))) and match[1].lower() == "header":
        return _files_of(path)
    stem = split_name(path)[0]
    with contextlib.suppress(OSError):
        headers = [
            one for one in path.parent.iterdir() if split_name(one)[1] in _MARKER_SUFFIX_BY_HEADER
        ]
        for header in sorted(headers, key=lambda one: (split_name(one)[0] != stem, one)):
            with contextlib.suppress(InputError):
                files = _files_of(header)
                if any(one and one.samefile(path) for one in files):
                    return files
    return None


def _files_of(header: Path) -> _Files:
    """Find the files that a header names. If they were renamed, they share the header's name."""
    settings, stem = _read_sections(header).get("common infos", {}), split_name(header)[0]

    def find(key: str, suffix: str) -> Path | None:
        named = PureWindowsPath(settings.get(key, "").replace("$b", stem))
        return find_beside(header, named.name) or find_beside(
            header, stem + (named.suffix or suffix)
        )

    marker_suffix = _MARKER_SUFFIX_BY_HEADER.get(split_name(header)[1], ".vmrk")
    return _Files(header, find("datafile", ".eeg"), find("markerfile", marker_suffix))


def _read_sections(path: Path) -> _Sections:
    """Return the settings of a header or a file of markers, by section and key in lower case."""
    sections: _Sections = {}
    section: dict[str, str] = {}
    for line in map(str.strip, read_text(path, _MAX_TEXT_BYTES).split("\n")):
        if line.startswith("["):
            section = sections.setdefault(line.strip("[]").casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            section[key.strip().casefold()] = value.strip().strip('"').replace("\xa0", " ")
    return sections


def _channels(header: Path, sections: _Sections) -> list[tuple[Signal, str]]:
    """Return each signal, and the size of its step as written."""
    entries = sections.get("channel infos", {})
    keys = [f"ch{number + 1}" for number in range(len(entries))]
    count = sections.get("common infos", {}).get("numberofchannels", "")
    if set(keys) != set(entries) or count.lstrip("0") != str(len(keys)):
        raise InputError(
            f"{header}: NumberOfChannels is {count or 'missing'}, but [Channel Infos] has "
            f"{len(keys)} lines, which must be Ch1, Ch2 and so on; correct it, or export it again"
        )
    channels = []
    for key in keys:
        label, _, step, unit, *_ = *map(str.strip, entries[key].split(",")), "", "", ""
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|", step, re.I) or unit.isdigit():
            raise InputError(
                f"{header}: {key.title()}={entries[key]} is not a name, a reference, a step and a "
                "unit; write it as in Ch1=Fp1,,0.1,µV"
            )
        channels.append((Signal(label.replace(r"\1", ","), unit.lstrip("Â") or "µV"), step or "1"))
    return channels


def _plain_header(sections: _Sections, channels: list[tuple[Signal, str]], data_name: str) -> str:
    """Return a header with only what MNE needs to give each signal in its own unit.

    MNE stops at oddities in the comments and coordinates, and knows few spellings of units.
    """
    common = sections["common infos"] | {
        "datafile": data_name,
        "numberofchannels": str(len(channels)),
    }
    common.pop("codepage", None)
    common.pop("markerfile", None)
    kept = {
        "Common Infos": common,
        "Binary Infos": sections.get("binary infos", {}),
        "ASCII Infos": sections.get("ascii infos", {}),
        "Channel Infos": {f"ch{n}": f"{n},,{step},V" for n, (_, step) in enumerate(channels, 1)},
    }
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for name, settings in kept.items():
        lines.append(f"[{name}]")
        for key, value in settings.items():
            is_keyword = key in ("dataformat", "dataorientation", "binaryformat")
            lines.append(f"{key}={value.upper() if is_keyword else value}")
    return "\n".join(lines) + "\n"


def _check_size(data: Path, size: int, channels: int, settings: dict[str, str]) -> list[str]:
    """Compare the size of binary samples with the header, and return notes for the user."""
    row_bytes = channels * _SAMPLE_BYTES.get(settings.get("binaryformat", "").upper(), 0)
    if not row_bytes or settings.get("dataformat", "").upper() != "BINARY":
        return []
    rows = size // row_bytes
    if not rows:
        raise InputError(f"{data} holds no samples; check that it was saved or copied whole")
    if size == (int(settings.get("datapoints") or 0) or rows) * row_bytes:
        return []
    if settings.get("dataorientation", "").upper() == "VECTORIZED":
        raise InputError(
            f"{data} stores one channel after another, and its size does not fit its header, so "
            "the channels cannot be separated; copy it again"
        )
    return [f"{data.name} is cut short, or does not fit its header; {rows:,} whole rows are read."]


def _with_markers(file: SignalFile, path: Path) -> SignalFile:
    """Add the markers, labelled as MNE labels them. The first `New Segment` has the start time."""
    entries = _read_sections(path).get("marker infos", {})
    marks, start, left_out = [], None, 0
    for place, match in enumerate(map(_MARKER.fullmatch, entries.values())):
        if not match or int(match[3]) > file.rows + 1:
            left_out += 1
            continue
        row = max(int(match[3]) - 1, 0)
        if match[1] == _NEW_SEGMENT and not row:
            with contextlib.suppress(ValueError):
                start = datetime.strptime((match[5] or "").strip(), "%Y%m%d%H%M%S%f")
        if match[1] != _NEW_SEGMENT or place or row:
            rows = min(int(match[4] or 0), file.rows - row)
            label = f"{match[1]}/{match[2]}".replace(r"\1", ",")
            marks.append(Mark(row / file.rate_hz, rows / file.rate_hz, label))
    note = f"{left_out:,} marker(s) cannot be read or lie past the end, and are left out."
    return replace(file, marks=marks, start=start, notes=[*file.notes, *[note] * bool(left_out)])
