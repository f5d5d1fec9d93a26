"""Name the kinds of file that eegtwin does not read, so that an error can say what a file is."""

import re
from typing import NamedTuple


class FileKind(NamedTuple):
    """What a file is, as in "a PDF document", and what the user can do about it."""

    name: str
    advice: str


_EXPORT = "export it as EDF or CSV with the program that made it"
_SAVE = "save the numbers as CSV, with one row for each point in time"
_UNPACK = "unpack it, and name the file inside"
_WRONG_FILE = "name the file that holds the measurement"
WORKBOOK = FileKind("a workbook or another office document", "save the sheet as CSV")
NUMPY = FileKind("a NumPy file", f"{_SAVE}, for example with numpy.savetxt")
_PDF = FileKind("a PDF document", _WRONG_FILE)
_BCI2000 = FileKind("a BCI2000 recording", _EXPORT)
_BCI2000_START = r"(BCI2000V= *[\d.]+ +)?HeaderLen= *\d+ +SourceCh="  # a text header, then samples
_CURRY = FileKind("part of a Curry recording", _EXPORT)
_OPENVIBE = FileKind("an OpenViBE recording", "convert it to GDF, EDF or CSV with OpenViBE")
_UNKNOWN = FileKind("not a text file, and not in a binary format that eegtwin reads", _EXPORT)

# The first bytes of binary files. The first pattern that matches counts.
_BINARY_KINDS = {
    rb"PK\x03\x04.{26}(\[Content_Types]|_rels/|xl/|docProps/|mimetype)": WORKBOOK,
    rb"PK(\x03\x04|\x05\x06)": FileKind("a ZIP archive or a workbook", "unpack it, or save as CSV"),
    rb"\xd0\xcf\x11\xe0": WORKBOOK,
    rb"MATLAB \d": FileKind("a MATLAB file", f"{_SAVE}, for example with writematrix"),
    rb"%PDF-": _PDF,
    rb"\x93NUMPY": NUMPY,
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c}\](]": FileKind("a Python pickle", _SAVE),
    rb"\x89HDF\r\n": FileKind("an HDF5 file", _SAVE),
    rb"PAR1|ARROW1": FileKind("a Parquet or Arrow file", _SAVE),
    rb"SQLite format 3": FileKind("an SQLite database", _SAVE),
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP": (
        FileKind("an image", _WRONG_FILE)
    ),
    rb"RIFF.{4}(WAVE|AVI )|fLaC|OggS|ID3[\x02-\x04]|FORM.{4}AIF|.{4}ftyp|\x1aE\xdf\xa3": (
        FileKind("an audio or video file", f"if it holds a measurement, {_SAVE}")
    ),
    rb"7z\xbc\xaf": FileKind("a 7z archive", _UNPACK),
    rb"Rar!\x1a": FileKind("a RAR archive", _UNPACK),
    rb".{257}ustar[\0 ]": FileKind("a tar archive", _UNPACK),
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": FileKind("packed with bzip2, xz or zstd", _UNPACK),
    rb"\x1f\x8b\x08": FileKind("gzipped twice", _UNPACK),
    rb"\x7fELF|MZ\x90\0": FileKind("a program or a firmware image", _WRONG_FILE),
    rb"\0\x05\x16\x07": FileKind(
        "a metadata file that macOS wrote for another file", "name the one without '._'"
    ),
    rb"EEG-[12]\d00|QI-403A|DAE-2100": FileKind("a Nihon Kohden recording", _EXPORT),
    rb"Version 3\.0\0": FileKind("a Neuroscan recording", _EXPORT),
    rb"(RIFF.{4}|RF64.{8})CNT ": FileKind("an ANT Neuro recording", _EXPORT),
    rb"\* Micromed": FileKind("a Micromed recording", _EXPORT),
    rb"\0\x40\xf5\x95\x05\xab\x36\x84\xc8\xd8": _OPENVIBE,
    _BCI2000_START.encode(): _BCI2000,
    rb"SR_RESEARCH": FileKind("an EyeLink eye tracker's file", _WRONG_FILE),
}
# These have no signature, so a binary file's name has to tell.
_KIND_BY_SUFFIX = {
    ".muse": FileKind("a Muse recording", "convert it to CSV with muse-player"),
    ".cnt": FileKind("a Neuroscan or ANT Neuro recording", _EXPORT),
    ".cdt": _CURRY,
    ".ov": _OPENVIBE,
    ".eeg": FileKind(
        "probably BrainVision's data without its header", "put the .vhdr file beside it"
    ),
    ".fdt": FileKind("EEGLAB's data without its header", "put the .set file beside it"),
    ".mat": _BINARY_KINDS[rb"MATLAB \d"],
}
_TEXT_KINDS = {
    r"%PDF-": _PDF,
    r"\{\\rtf": FileKind("a rich text document", "save it as plain text"),
    r"version https://git-lfs": FileKind("a Git LFS pointer", "fetch the file with 'git lfs pull'"),
    r"(\.\./|/)*(\.git/)?annex/objects/": FileKind(
        "a git-annex pointer", "fetch the file with 'git annex get'"
    ),
    r'\{"kind": "eegtwin capture"': FileKind(
        "a capture of a device's bytes",
        "name the recording.edf or .bdf beside it, which 'eegtwin decode' can make again",
    ),
    r"\d{4}-\d\d-\d\d[T ][\d:.+Z-]+\s+(?:[0-9a-fA-F-]{36}\s+[0-9a-fA-F]{8}|A0( [0-9A-F]{2}){32})": (
        FileKind("a log of a device's packets", "make a recording of it with 'eegtwin decode'")
    ),
    r"\[FileInfo]\s+(\w+=.*\n){0,20}?(FileType=(Interleaved|32BitInterleaved)|WaveformCount=)": (
        FileKind("the layout of a Persyst recording", _EXPORT)
    ),
    # A line for the record, then one with the first signal's file and format
    r"(#.*\n\s*)*[\w-]+ +\d+\b.*\n\s*(#.*\n\s*)*[\w.-]+\.[a-z]{3} +(8|16|24|32|61|80|160|212|31[01]"
    r"|508|516|524)[\sx:+]": FileKind(
        "the header of a WFDB record", "convert the record to EDF, for example with mit2edf"
    ),
    _BCI2000_START: _BCI2000,
    r"(FILE_VERSION|DATA_PARAMETERS|POINT_KEYWORDS) START\b|[A-Z_]+ START_LIST\b": _CURRY,
    r"(?i)(<\?xml[^>]*>\s*)?<(!doctype html|html)": FileKind(
        "a web page", "if it came from a download, fetch the raw file instead"
    ),
}
# A table may have one of these as its title.
_STRUCTURED_KINDS = {
    r"<\?xml|<[\w:]+( [^<>]*)?>\s*<\w": FileKind("an XML document", _SAVE),
    r'\{\s*["}]|\[\s*([\[{"]|[-+.\deE]+\s*,)': FileKind("a JSON file", _SAVE),
}
_ROWS_OF_NUMBERS = re.compile(r'[\d"][,;\t ]*(\r\n?|\n)"?[-+\d][^\n\r]*[,;\t ][-+\d"]|\d\r?\n[-\d]')
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f\x7f-\x9f]")
_MAX_CONTROL_SHARE = 0.05


def signed_kind(head: bytes) -> FileKind | None:
    """Return the kind of binary file that has these first bytes as its signature, if any."""
    return next(
        (kind for start, kind in _BINARY_KINDS.items() if re.match(start, head, re.S)), None
    )


def binary_kind(head: bytes, text: str, suffix: str) -> FileKind | None:
    """Return what a binary file is, or None for text. `text` is its first bytes, decoded."""
    if "\0" not in text and len(_CONTROL.findall(text)) <= _MAX_CONTROL_SHARE * len(text):
        return signed_kind(head) if b"\0" in head else None
    return signed_kind(head) or _KIND_BY_SUFFIX.get(suffix.casefold(), _UNKNOWN)


def foreign_kind(head: bytes, text: str, suffix: str) -> FileKind | None:
    """Return what a file is, or None if it may be a table. The arguments are `binary_kind`'s."""
    return _text_kind(text) or binary_kind(head, text, suffix)


def _text_kind(text: str) -> FileKind | None:
    kinds = _TEXT_KINDS
    if not _ROWS_OF_NUMBERS.search(text) or re.search(r"\[\s*[-\d][^\]]*,\s*\n", text):
        kinds = kinds | _STRUCTURED_KINDS
    return next((kind for start, kind in kinds.items() if re.match(start, text.lstrip())), None)
