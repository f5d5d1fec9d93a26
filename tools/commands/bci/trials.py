"""Read recordings and cut them into labelled trials, grouped for cross-validation."""

import hashlib
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.bci.window import TRIAL_S, trial_rows
from eegtwin.tools.commands.bci import marks
from eegtwin.tools.commands.bci.folds import DROPPED, SplitBy, find_groups
from eegtwin.tools.commands.bci.label_table import read_label_table
from eegtwin.tools.commands.bci.marks import LabelledRecording
from eegtwin.tools.report.recording_notes import RecordingNotes
from eegtwin.traces.base.errors import InputError, listed
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.recordings.read import read_channels
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import resample
from eegtwin.traces.recordings.settings import LayoutSettings

_MAX_LABEL_SHIFT_S = 0.1  # the features cannot see a smaller shift in time


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Trials:
    """The trials to learn from: labelled windows of EEG, in order of recording and time."""

    signal_uv: NDArray[np.float32]  # [trial, channel, row], with the offsets left in
    labels: Integers  # each trial's index into `classes`
    classes: tuple[str, ...]
    groups: Integers  # each trial's group, from 0; at least three, each with every class
    split_by: SplitBy
    channels: tuple[str, ...]
    rate_hz: int
    cues: tuple[str, ...]  # the labels of the marks that start a trial; empty for states
    interval_s: float  # the median time from one trial to the next
    recordings: tuple[str, ...]  # those that gave a trial
    notes: tuple[str, ...]


def read_trials(
    recordings: Sequence[str | Path],
    *,
    labels: str | Path | None = None,
    channels: Sequence[str] | None = None,
    classes: Sequence[str] | None = None,
    rate_hz: float | None = None,
    stated: LayoutSettings | None = None,
) -> Trials:
    """Cut trials at the recordings' own marks, or at those of the table `labels`.

    `channels` picks EEG channels. `classes` picks labels, and merges those joined by `+`. `rate_hz`
    is the sample rate of files that do not state one, and `stated` is their layout.
    """
    if not recordings:
        raise InputError("there is no recording to learn from; name one or more with --eeg")
    notes: list[str] = []
    # Where to cut depends on the marks of all recordings, so their signals wait on disk.
    with tempfile.TemporaryFile() as store:
        paths = [Path(path) for path in recordings]
        read = partial(read_channels, names=channels or (), rate_hz=rate_hz, stated=stated)
        sources, rate_hz = _read_sources(paths, labels, channels, read, store, notes)
        rows = trial_rows(rate_hz)
        class_of = marks.class_of_labels((m.label for one in sources for m in one.marks), classes)
        states = marks.are_states(sources, class_of)
        names, windows = _choose_windows(sources, class_of, rate_hz, states, bool(classes), notes)
        source_of, starts, numbers = windows.T
        steps = np.diff(starts)[np.diff(source_of) == 0]
        groups, split_by = find_groups(source_of, starts, numbers, rows, notes)
        kept = groups != DROPPED
        source_of, starts = source_of[kept], starts[kept]
        used = [sources[index] for index in np.unique(source_of)]
        if unused := [source.name for source in sources if source not in used]:
            reason = f"has no row in {Path(labels).name}, or " if labels else ""
            notes.append(f"A recording that {reason}gives no trial is left out: {listed(unused)}.")
        shared = _shared_channels(used, notes)

        signal_uv = np.empty((len(starts), len(shared), rows), np.float32)
        store.seek(0)
        for index, source in enumerate(sources):
            whole_uv = np.load(store)
            if source in used:
                whole_uv = whole_uv[[source.channels.index(name) for name in shared]]
            for trial in np.flatnonzero(source_of == index):
                signal_uv[trial] = whole_uv[:, starts[trial] : starts[trial] + rows]
    return Trials(
        signal_uv=signal_uv,
        labels=numbers[kept],
        classes=names,
        groups=groups[kept],
        split_by=split_by,
        channels=shared,
        rate_hz=rate_hz,
        cues=() if states else tuple(sorted(one for one in class_of if class_of[one] in names)),
        interval_s=float(np.median(steps)) / rate_hz if steps.size else TRIAL_S,
        recordings=tuple(source.name for source in used),
        notes=tuple(notes),
    )


def _read_sources(
    paths: list[Path],
    labels: str | Path | None,
    channels: Sequence[str] | None,
    read: Callable[[Path], Recording],
    store: IO[bytes],
    notes: list[str],
) -> tuple[list[LabelledRecording], int]:
    """Save each recording's signal in `store`. Return their descriptions and their common rate.

    All are resampled to the first one's rate, rounded. Only one signal is in memory at a time.
    """
    table = None if labels is None else read_label_table(labels, paths)
    names = Counter(path.name for path in paths)
    sources: list[LabelledRecording] = []
    seen: dict[bytes, Path] = {}
    own_notes = RecordingNotes()
    rate_hz = 0
    for index, path in enumerate(paths):
        name = path.name if names[path.name] == 1 else str(path)
        recording = read(path)
        digest = hashlib.sha256(np.ascontiguousarray(recording.signal_uv).data).digest()
        if digest in seen:
            raise InputError(
                f"{seen[digest]} and {path} are the same recording, so the model would be tested "
                "on its training data; name it once"
            )
        seen[digest] = path
        rate_hz = rate_hz or max(round(recording.rate_hz), 1)
        own_notes.add(name, *recording.notes)
        if recording.rate_hz != rate_hz:
            own_notes.add(name, f"Resampled from {recording.rate_hz:g} Hz to {rate_hz} Hz.")
        if table and recording.missing_rows > _MAX_LABEL_SHIFT_S * recording.rate_hz:
            lost_s = recording.missing_rows / recording.rate_hz
            own_notes.add(
                name,
                f"It lacks {lost_s:.2g} s of rows. The labels' times are assumed to count only "
                "the rows that are in the file. If they are clock times, subtract the gaps from "
                "them.",
            )
        labelled = table.marks(index, name, recording.duration_s) if table else recording.marks
        recording = resample(recording, rate_hz)
        np.save(store, recording.signal_uv.astype(np.float32))
        # Match named channels by their position, because two files may spell one differently.
        own = sources[0].channels if channels and sources else recording.channels
        has_states = recording.has_states and not table
        sources.append(LabelledRecording(name, own, recording.rows, labelled, has_states))
    notes += own_notes.merged(len(paths))
    return sources, rate_hz


def _choose_windows(
    sources: list[LabelledRecording],
    class_of: dict[str, str],
    rate_hz: int,
    states: bool,
    asked_for: bool,
    notes: list[str],
) -> tuple[tuple[str, ...], Integers]:
    """Return the classes, and a line for each trial: its recording, first row and class."""
    # Each class is counted alone: a rare label that is left out must not displace a trial.
    counts = Counter[str]()
    for name in set(class_of.values()):
        own = {label: name for label in class_of if class_of[label] == name}
        for source in sources:
            counts[name] += len(marks.find_windows(source, own, rate_hz, states=states)[0])
    names = marks.classes_to_learn(counts, asked_for=asked_for, notes=notes)
    class_of = {label: name for label, name in class_of.items() if name in names}
    lines, left_out = [], 0
    for index, source in enumerate(sources):
        marks.check_overlaps(source, class_of)
        windows, count = marks.find_windows(source, class_of, rate_hz, states=states)
        lines += [(index, start, names.index(name)) for start, name in windows.items()]
        left_out += count
    if left_out:
        notes.append(f"{left_out:,} trial(s) that touch a BAD_ mark or a boundary are left out.")
    return names, np.array(lines, np.int64)


def _shared_channels(sources: list[LabelledRecording], notes: list[str]) -> tuple[str, ...]:
    """Return the EEG channels that every recording has, and note those that are left out."""
    shared = sources[0].channels
    for source in sources:
        if not set(shared) & set(source.channels):
            raise InputError(
                f"{source.name} has none of the channels that the recordings before it share "
                f"({listed(shared)}); leave it out, or rename its channels"
            )
        shared = tuple(name for name in shared if name in source.channels)
    if others := sorted({name for source in sources for name in source.channels} - set(shared)):
        notes.append(f"Channels that some recordings lack are left out: {listed(others)}.")
    return shared
