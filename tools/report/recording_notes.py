"""Group the warnings about many recordings, so that a report gives each warning once."""

from collections import defaultdict

from eegtwin.traces.base.errors import listed


class RecordingNotes:
    """Warnings, each with the names of the recordings that it applies to."""

    def __init__(self) -> None:
        self._names_by_note: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, name: str, *notes: str) -> None:
        """Add warnings about the recording `name`."""
        for note in notes:
            self._names_by_note[note].append(name)

    def merged(self, recordings: int) -> list[str]:
        """Return each warning once, after the names of its recordings, of `recordings` in all."""
        return [_with_names(note, names, recordings) for note, names in self._names_by_note.items()]


def _with_names(note: str, names: list[str], recordings: int) -> str:
    if len(names) == recordings > 1:
        return f"Every recording: {note}"
    return note if names[0] in note else f"{listed(names)}: {note}"
