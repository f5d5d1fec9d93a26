"""Choose the columns of a file that hold EEG, by their labels or as the user states them.

No list of names can cover all the flags, sensors and spare inputs that devices save beside their
EEG, and their values can look like EEG. So where a file has columns that are surely EEG, any other
column needs a reason in its label to be taken too.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from eegtwin.traces.base.errors import InputError, listed
from eegtwin.traces.recordings.labels import (
    Role,
    canonical,
    is_electrode,
    microvolts_per,
    role_of,
    split_unit,
    words_in,
)
from eegtwin.traces.recordings.recording import Column, Recording, Use

_CHANNEL_WORD = re.compile(
    r"(?:raw)?(?:eeg|exg)(?:ch|chan|channel)?|ch|chn|chan|channel|electrode|raw"
)
# With any other word beside those, as in `ch1_off`, a label may be only about a channel.
_PLAIN_WORD = re.compile(r"ref|le|ar|avg?|sec|in|n[or]|data|signal|value|sample|filt\w*|left|right")
# BioSemi's dense caps count from A1 to H32, EGI's from E1, and ear grids from L1 and R1.
_NUMBERED = re.compile(r"(?:[A-HLR]|#)?[0-9]+[ab]?")
_MIN_NUMBERED = 3  # a lone E1 and E2 are a sleep lab's eye leads
# The contacts of grids and depth electrodes are numbered, but so are a recorder's spare inputs.
_CONTACT = re.compile(r"(?!(?:\w+ )?(?:dc|x) ?[0-9])[a-z' ]+[0-9]+(?:-ref)?", re.I)
_MIN_CONTACTS = 8
_PLACE_WORD = re.compile(
    r"ears?|earlobe|mastoid|forehead|scalp|temple|(?:pre)?frontal|central|temporal|parietal|occipital"
)
_NUMBERS = re.compile(r"([0-9]{1,9})(?: *- *([0-9]{1,9}))?")
_MAX_NAMED, _MAX_OTHERS_NAMED = 40, 6


def names_a_channel(label: str) -> bool:
    """Tell whether a label surely names EEG, as `Cz`, `EXG Channel 0` and `ch3` do."""
    words = words_in(split_unit(label)[0])
    others = [word for word in words if not _CHANNEL_WORD.fullmatch(word)]
    is_plain = len(others) < len(words) and all(map(_PLAIN_WORD.fullmatch, others))
    return is_plain or is_electrode(label)


def is_numbered(label: str) -> bool:
    """Tell whether a label is a number like `17` or `E17`, as the sensors of a dense cap have."""
    return _NUMBERED.fullmatch(split_unit(label)[0]) is not None


def without_housekeeping(labels: Sequence[str], candidates: Sequence[int]) -> list[int]:
    """Return those of the columns `candidates` that are taken as EEG.

    If no label points to EEG, that is all of them. Otherwise one that names no channel is taken if:

    - its label continues a series of channels, as `c11` does beside `c3`;
    - its label names an electrode that has no column of its own, or a place on the head;
    - its label gives a unit of voltage that the channels' labels give too, or µV; or
    - it is one of many numbered contacts, which outnumber the channels.
    """
    sure = _likeliest_eeg_columns(labels, candidates)
    series = {_series(labels[index]) for index in sure}
    electrodes = {canonical(labels[index]) for index in sure}
    units = {"uv"} | {split_unit(labels[index])[1] for index in sure}
    contacts = {i for i in candidates if i not in sure and _CONTACT.fullmatch(labels[i])}
    if len(contacts) >= max(_MIN_CONTACTS, len(sure)):
        sure |= contacts

    def has_evidence(label: str) -> bool:
        name, unit = split_unit(label)
        return (
            _series(label) in series
            or bool(_electrodes_in(name) - electrodes)
            or any(map(_PLACE_WORD.fullmatch, words_in(name)))
            or (unit in units and microvolts_per(unit) is not None)
        )

    return [i for i in candidates if not sure or i in sure or has_evidence(labels[i])]


def _likeliest_eeg_columns(labels: Sequence[str], candidates: Sequence[int]) -> set[int]:
    """Return the columns that name a channel, or else those that mention an electrode, or EEG."""
    named = {i for i in candidates if names_a_channel(labels[i])}
    numbered = {i for i in candidates if i not in named and is_numbered(labels[i])}
    return (
        named | (numbered if len(numbered) >= _MIN_NUMBERED else set())
        or {i for i in candidates if _electrodes_in(labels[i])}
        or {i for i in candidates if any(map(_CHANNEL_WORD.fullmatch, words_in(labels[i])))}
    )


def _electrodes_in(label: str) -> set[str]:
    """Return the electrodes that a label mentions, but not a reference like the `Pz` of `X1-Pz`."""
    parts = re.split(r"[\s_:.,/()\[\]-]", re.sub(r"(?<=[0-9z])[-:]\w+$", "", label))
    parts = [re.sub("0(?=[1-9z])", "O", part) for part in parts]  # `P08` is a common slip for PO8
    return {canonical(part) for part in parts if is_electrode(part)}


def stated_columns(path: Path, labels: Sequence[str], stated: Sequence[str]) -> list[int]:
    """Return the indices of the columns that `recording.columns` names, in the file's order."""
    chosen: set[int] = set()
    for name in stated:
        if match := _NUMBERS.fullmatch(name.strip()):
            first, last = int(match[1]), int(match[2] or match[1])
            found = list(range(first - 1, last)) if 1 <= first <= last <= len(labels) else []
        else:
            found = [i for i, label in enumerate(labels) if label == name] or [
                i for i, label in enumerate(labels) if _key(label) == _key(name)
            ]
        if not found:
            known = f": {listed(labels, _MAX_NAMED)}" if any(labels) else ", with no labels"
            raise InputError(
                f"recording.columns has {name!r}, but {path} has no such column; "
                f"choose from its columns 1 to {len(labels)}{known}"
            )
        chosen.update(found)
    return sorted(chosen)


def columns_with(columns: Sequence[Column], names: Sequence[str]) -> tuple[str, ...] | None:
    """Return a `recording.columns` that also takes the left-out columns among `names`, if any.

    A column that the user picks as an EEG channel is one, whatever its label.
    """
    wanted = set(map(_key, names)) - {_key(one.channel) for one in columns if one.use is Use.EEG}
    numbered = list(enumerate(columns, 1))
    added = [n for n, one in numbered if one.use is Use.LEFT_OUT and _key(one.label) in wanted]
    kept = [number for number, one in numbered if one.use is Use.EEG]
    return tuple(map(str, kept + added)) if added else None


def notes_on_columns(columns: Sequence[Column], *, are_stated: bool) -> list[str]:
    """Return a sentence on the columns that are left out, or on stated ones that seem mistaken."""
    if are_stated:
        return [
            f"recording.columns takes {one.label} ({number}) as EEG, though its label suggests "
            "that it is not. The numbers in recording.columns count all of the file's columns, "
            "from 1."
            for number, one in enumerate(columns, 1)
            if one.use is Use.EEG and role_of(one.label) in (Role.COUNTER, Role.TIME)
        ]
    numbers: defaultdict[str, list[int]] = defaultdict(list)
    for number, column in enumerate(columns, 1):
        if column.use is Use.LEFT_OUT and role_of(column.label) in (Role.EEG, Role.OTHER):
            numbers[column.label].append(number)
    if not numbers:
        return []
    # Those whose labels say nothing come first, because they are the likeliest to be wanted.
    doubtful = dict.fromkeys(label for label in numbers if role_of(label) is Role.EEG)
    names = [f"{label or 'unnamed'} ({as_ranges(numbers[label])})" for label in doubtful | numbers]
    shown = min(len(doubtful) + _MAX_OTHERS_NAMED, _MAX_NAMED)
    kept = [number for number, one in enumerate(columns, 1) if one.use is Use.EEG]
    first = next(iter(doubtful | numbers))
    return [
        f"These columns are left out as not EEG: {listed(names, shown)}. To keep one, list it "
        f"with those in use. For column {numbers[first][0]}, that is "
        f"--set recording.columns={as_ranges(sorted([*kept, numbers[first][0]]))}"
    ]


def too_few_channels(recording: Recording, advice: str) -> str:
    """Return the end of a message on a recording with too few EEG channels."""
    has = len(recording.channels)
    sentences = [f"{recording.name} has {has} EEG channel{'s' * (has != 1)}.", advice]
    return " ".join([*sentences, *notes_on_columns(recording.columns, are_stated=False)])


def _series(label: str) -> str:
    return re.sub("[0-9]+", "", split_unit(label)[0].casefold())


def _key(label: str) -> str:
    return canonical(split_unit(label)[0]).casefold()


def as_ranges(numbers: Sequence[int]) -> str:
    """Write rising numbers as `recording.columns` takes them: 1, 2, 3 and 5 give `1-3,5`."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
