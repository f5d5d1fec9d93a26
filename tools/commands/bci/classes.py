"""Which labels are learned, and as which classes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from eegtwin.firmware_model.bci.model import MAX_CLASSES
from eegtwin.tools.commands.bci.groups import LEAST_GROUPS
from eegtwin.tools.report.document import listed
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.markers import label_text

LEAST_TRIALS = 2 * LEAST_GROUPS
# A plain `bad` may be a class, beside `good`.
_SPOILS = re.compile(r"BAD|(?i:bad[_ ].*|(?:edge )?boundary)")
_HOUSEKEEPING = re.compile(
    r"(?:recording|signal) (?:start|end)s?|(?:start|end) (?:of )?recording|new segment.*", re.I
)


def spoils(label: str) -> bool:
    """Tell whether a mark says that the signal under it is unfit for a trial."""
    return _SPOILS.fullmatch(label) is not None


def class_of_labels(labels: Iterable[str], classes: Sequence[str] | None) -> dict[str, str]:
    """Return the class of each label to learn. A class such as `T1+T2` merges labels."""
    known = sorted(set(labels))
    if not classes:
        chosen = {one: one for one in known if not (spoils(one) or _HOUSEKEEPING.fullmatch(one))}
        if not chosen:
            raise InputError(
                "the recordings have no labels: no annotations, triggers or marker column that "
                "tell of a task; give --labels a table with the columns file,start_s,stop_s,label"
            )
        return chosen
    chosen = {}
    for typed in classes:
        members = [_find(part, known) for part in ([typed] if typed in known else typed.split("+"))]
        for label in members:
            if label in chosen:
                raise InputError(f"--classes names the label {label!r} twice; name it once")
            chosen[label] = "+".join(members)
    return chosen


def classes_to_learn(trials: Counter[str], *, asked_for: bool, notes: list[str]) -> tuple[str, ...]:
    """Return the classes that have enough trials. One that was `asked_for` must have them."""
    enough = tuple(sorted(name for name in trials if trials[name] >= LEAST_TRIALS))
    rare = listed([f"{name!r} has {trials[name]}" for name in sorted(trials.keys() - enough)])
    if len(trials) == 1:
        raise InputError(
            f"there is only one class, {next(iter(trials))!r}, and a classifier needs two; "
            + ("name another in --classes" if asked_for else "add recordings or --labels with more")
        )
    if rare and (asked_for or len(enough) < 2):
        raise InputError(
            f"too few trials: {rare}, and each class needs at least {LEAST_TRIALS}; "
            "add recordings, or merge labels as in --classes A,B+C"
        )
    if len(enough) > MAX_CLASSES:
        raise InputError(
            f"there are {len(enough)} classes ({listed(enough)}) and a model holds at most "
            f"{MAX_CLASSES}; pick or merge labels as in --classes A,B+C"
        )
    if rare:
        notes.append(f"Labels with fewer than {LEAST_TRIALS} trials are left out: {rare}.")
    return enough


def _find(typed: str, known: list[str]) -> str:
    if typed in known:
        return typed
    key = label_text(typed.strip()).casefold()
    matches = [label for label in known if label_text(label).casefold() == key]
    if len(matches) != 1:
        way_out = f"choose from {listed(known)}" if known else "there are none, so give --labels"
        raise InputError(f"--classes names {typed!r}, which is not one of the labels; {way_out}")
    return matches[0]
