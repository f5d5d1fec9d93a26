"""Decide what each signal of a file is used for, in the formats that describe their signals."""

import enum
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings import labels
from eegtwin.traces.recordings.eeg_columns import stated_columns, without_housekeeping
from eegtwin.traces.recordings.markers import holds_markers
from eegtwin.traces.recordings.recording import Column, Mark, Use
from eegtwin.traces.recordings.settings import LayoutSettings


class SignalType(enum.Enum):
    """What the file itself says that a signal is."""

    UNKNOWN = enum.auto()
    EEG = enum.auto()
    TRIGGER = enum.auto()
    OTHER = enum.auto()


class Signal(NamedTuple):
    """One signal, as the file describes it. `unit` is empty if the file states none."""

    label: str
    unit: str = ""
    type: SignalType = SignalType.UNKNOWN


class SignalUses(NamedTuple):
    """The indices of the signals that have each use. Of the `counters`, only the first is read."""

    eeg: list[int]
    counters: list[int]
    triggers: list[int]

    def channels(self, signals: Sequence[Signal]) -> tuple[str, ...]:
        """Return the names of the EEG channels."""
        return labels.channel_names([signals[index].label or "unnamed" for index in self.eeg])

    def columns(self, signals: Sequence[Signal]) -> tuple[Column, ...]:
        """Return the use of every signal, for `Recording.columns`."""
        uses = dict.fromkeys(self.triggers, Use.MARKS)
        uses |= dict.fromkeys(self.counters[:1], Use.COUNTER)
        units = [signals[index].unit for index in self.eeg]
        eeg = zip(self.eeg, self.channels(signals), units, strict=True)
        return describe_columns([one.label for one in signals], uses, eeg)


def describe_columns(
    names: Sequence[str], uses: Mapping[int, Use], eeg: Iterable[tuple[int, str, str]]
) -> tuple[Column, ...]:
    """Return `Recording.columns` for a file whose columns have these names.

    `eeg` has the index, the channel name and the unit of each EEG column. `uses` gives the use of
    other columns by their index. A column that is in neither was left out.
    """
    columns = [Column(name, uses.get(index, Use.LEFT_OUT)) for index, name in enumerate(names)]
    for index, channel, unit in eeg:
        columns[index] = Column(names[index], Use.EEG, channel, labels.voltage_symbol(unit))
    return tuple(columns)


def find_uses(
    path: Path,
    signals: Sequence[Signal],
    stated: LayoutSettings,
    notes: list[str],
    *,
    has_housekeeping: bool = True,
) -> SignalUses:
    """Sort a file's signals by their use, and append to `notes` what was assumed.

    Unless the file `has_housekeeping`, such as flags and spare inputs, an unknown label is EEG.
    """
    names = [signal.label for signal in signals]
    if stated.columns:
        eeg = stated_columns(path, names, stated.columns)
    else:
        eeg = _choose_eeg(signals, has_housekeeping=has_housekeeping)
    if not eeg:
        raise InputError(
            f"{path} has no EEG among its signals ({', '.join(names)}); "
            "name the EEG signals by label or number, as in --set recording.columns=1,2"
        )
    unsure = [signals[index] for index in eeg if not labels.microvolts_per(signals[index].unit)]
    if unsure and not stated.unit:
        instead = f", only {unsure[0].unit!r}" if unsure[0].unit else ""
        notes.append(
            f"No unit of voltage is given for {', '.join(one.label for one in unsure)}{instead}; "
            "µV is assumed. For another unit, such as mV, give --set recording.unit=mV"
        )
    others = sorted(set(range(len(signals))) - set(eeg))
    return SignalUses(
        eeg,
        [i for i in others if labels.role_of(names[i]) is labels.Role.COUNTER],
        [i for i in others if signals[i].type is SignalType.TRIGGER or holds_markers(names[i])],
    )


def merge_marks(pulses: Sequence[Mark], events: Iterable[Mark], rate_hz: float) -> tuple[Mark, ...]:
    """Join a trigger's marks and a file's events. A converted file often has each in both."""
    pulsed = {(mark.label, round(mark.onset_s * rate_hz)) for mark in pulses}
    others = (one for one in events if (one.label, round(one.onset_s * rate_hz)) not in pulsed)
    return tuple(sorted([*pulses, *others]))


def _choose_eeg(signals: Sequence[Signal], *, has_housekeeping: bool) -> list[int]:
    """Return the indices of the signals that their types, labels and units show to be EEG.

    Programs give the type EEG to every signal by default. So it counts only in a file that has
    signals of other sensors' types too, and a label can still rule a signal out.
    """
    names = [signal.label for signal in signals]
    named = [
        index
        for index, (label, _, type) in enumerate(signals)
        if type in (SignalType.EEG, SignalType.UNKNOWN)
        if labels.role_of(label) is labels.Role.EEG or not label
    ]
    if not has_housekeeping:
        return named
    typed = [index for index in named if signals[index].type is SignalType.EEG]
    if typed:
        named = [i for i in named if i in typed or labels.is_electrode(names[i])]
        if any(signal.type is SignalType.OTHER for signal in signals):
            return named
    voltages = [
        i for i in named if labels.is_voltage(signals[i].unit) or labels.is_electrode(names[i])
    ]
    return without_housekeeping(
        names, voltages or [i for i in named if not signals[i].unit] or typed
    )
