"""Read the `--labels` table, in which each row gives a label to a span of time in a recording."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.limits import MAX_DOCUMENT_BYTES, check_file_size
from eegtwin.traces.base.text import content_size
from eegtwin.traces.recordings.markers import label_text
from eegtwin.traces.recordings.recording import Mark
from eegtwin.traces.tables.reader import TableReader, open_table

# A row of units below the header can repeat the unit: `start_s (sec)`.
_COLUMNS = {
    "start_s": "(start|onset)(s|sec|seconds)*",
    "stop_s": "(stop|end)(s|sec|seconds)*",
    "label": "label|class",
    "file": "file(name)?|recording",
}
# A span that runs to the end is often typed with the length rounded up.
_MAX_OVERRUN_S = 1.0


class LabelTable(NamedTuple):
    """A parsed `--labels` table. `rows` has each recording's marks, keyed by their table row."""

    table: TableReader
    rows: list[dict[int, Mark]]

    def marks(self, recording: int, name: str, duration_s: float) -> tuple[Mark, ...]:
        """Return the marks of the recording with index `recording`, in order of time.

        A mark outside its `duration_s` is an error, in which the recording is called `name`.
        """
        for row, (onset_s, length_s, _) in self.rows[recording].items():
            if onset_s >= duration_s or onset_s + length_s > duration_s + _MAX_OVERRUN_S:
                raise InputError(
                    f"{_place(self.table, row)}: the span from {onset_s:g} s to "
                    f"{onset_s + length_s:g} s lies outside {name}, which lasts {duration_s:g} s; "
                    "give seconds from the start of the recording"
                )
        return tuple(sorted(self.rows[recording].values()))


def read_label_table(path: Path | str, recordings: Sequence[Path]) -> LabelTable:
    """Read the table, and keep the rows that are about these recordings."""
    check_file_size(path, content_size(path), MAX_DOCUMENT_BYTES)
    table = open_table(path)
    start, stop, *text_columns = _columns(table, len(recordings))
    times_s = table.read([start, stop]).tolist()
    rows: list[dict[int, Mark]] = [{} for _ in recordings]
    by_name: dict[str, int | None] = {}
    spellings: dict[str, str] = {}
    for row, (cell, *file) in enumerate(table.texts(text_columns)):
        if file and file[0] not in by_name:
            by_name[file[0]] = _find_recording(table, row, file[0], recordings)
        if (recording := by_name[file[0]] if file else 0) is None:
            continue
        start_s, stop_s = times_s[row]
        if not 0 <= start_s <= stop_s:
            raise InputError(
                f"{_place(table, row)}: a span cannot run from {start_s:g} s to {stop_s:g} s; "
                "give its start and its stop in seconds from the start of the recording"
            )
        if not (label := label_text(cell)):
            raise InputError(f"{_place(table, row)}: the span has no label; add one or delete it")
        # Spreadsheets add capitals and phones add full stops, so use a label's first spelling.
        label = spellings.setdefault(_normalised(label).rstrip("."), label)
        rows[recording][row] = Mark(start_s, stop_s - start_s, label)
    if not any(rows):
        raise InputError(
            f"{path} has no row for {recordings[0].name}"
            f"{' or the other recordings' if recordings[1:] else ''}; "
            f"put the file's name in the column file, which now starts with {next(iter(by_name))!r}"
        )
    return LabelTable(table, rows)


def _columns(table: TableReader, recordings: int) -> list[int]:
    """Return the columns of start, stop, label and, if there is one, file."""
    names = [re.sub(r"[\W_]", "", name.casefold()) for name in table.columns]
    indices = []
    for column, pattern in _COLUMNS.items():
        found = [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(found) > 1:
            raise InputError(
                f"{table.path} has more than one column for {column} "
                f"({', '.join(table.columns[index] for index in found)}); rename all but one"
            )
        if not found and (column != "file" or recordings > 1):
            raise InputError(
                f"{table.path} has no column {column}; give it the header file,start_s,stop_s,label"
            )
        indices += found
    return indices


def _find_recording(
    table: TableReader, row: int, cell: str, recordings: Sequence[Path]
) -> int | None:
    """Return the index of the recording whose path ends in `cell`, with or without suffixes."""
    parts = PureWindowsPath(_normalised(cell)).parts  # takes either kind of slash
    if not parts:
        raise InputError(f"{_place(table, row)}: the span names no file; fill in every row")
    wanted = "/" + "/".join(part.strip("\\") for part in parts).lstrip("/")
    paths = ["/" + _normalised(path.absolute().as_posix()) for path in recordings]
    for suffixes in ("", r"(\.\w+)?(\.gz)?"):
        found = [
            index
            for index, path in enumerate(paths)
            if wanted in path and re.search(f"{re.escape(wanted)}{suffixes}$", path)
        ]
        if len(found) > 1:
            raise InputError(
                f"{_place(table, row)}: {cell!r} can be {recordings[found[0]]} or "
                f"{recordings[found[1]]}; give its folder and suffix too"
            )
        if found:
            return found[0]
    return None


def _normalised(text: str) -> str:
    """Return text to compare regardless of case, or of how accents are stored (macOS differs)."""
    return unicodedata.normalize("NFKC", text).casefold()


def _place(table: TableReader, row: int) -> str:
    return f"{table.path}, line {table.line_of(row)}"
