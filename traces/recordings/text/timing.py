"""Settle a table's sample rate, lost rows and start, from its title, counter and time stamps."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.counter import NOT_A_COUNTER, find_gaps
from eegtwin.traces.recordings.labels import EPOC_CHANNELS, Role, role_of
from eegtwin.traces.recordings.rate import TimeColumn, rate_from_stamps, start_time
from eegtwin.traces.recordings.recording import MIN_EEG_HZ
from eegtwin.traces.recordings.text.exports import Export
from eegtwin.traces.tables.reader import TableReader

_Values = NDArray[np.float64]
_EPOC_RATE_HZ = 128.0
_RATE_TOLERANCE = 0.1
_NOTED_RATE_ERROR = 0.005


def clock_and_gaps(
    counts: _Values | None,
    stamps: _Values | None,
    unit: str,
    device_rates_hz: Sequence[int],
    notes: list[str],
) -> tuple[TimeColumn | None, NDArray[np.int64] | None]:
    """Find the stamps' rate and the counter's gaps. Each is needed to judge the other."""

    def clock_with(missing: NDArray[np.int64] | None) -> TimeColumn | None:
        return None if stamps is None else rate_from_stamps(stamps, unit, missing, device_rates_hz)

    by_counter = None if counts is None else find_gaps(counts)
    clock = clock_with(by_counter)
    if counts is None or by_counter is None:
        notes += [] if counts is None else [NOT_A_COUNTER]
        return clock, None
    missing = find_gaps(counts, clock, notes)
    is_same = missing is None or np.array_equal(missing, by_counter)
    return clock if is_same else clock_with(missing), missing


def check_mind_monitor(
    path: Path, export: Export, clock: TimeColumn | None, given_hz: float | None, notes: list[str]
) -> None:
    """Refuse a file that Mind Monitor saved with its default setting, unless a rate is given."""
    if export.format == "mind-monitor" and clock and clock.rate_hz < MIN_EEG_HZ:
        problem = (
            f"has one row every {1 / clock.rate_hz:.2g} s, which is too slow for raw EEG. In Mind "
            "Monitor's settings, set the recording interval to Constant, and record again."
        )
        if not given_hz:
            raise InputError(f"{path} {problem}")
        notes.append(f"The file {problem}")


def choose_rate_hz(
    path: Path,
    given_hz: float | None,
    clock: TimeColumn | None,
    time_label: str,
    channels: Sequence[str],
    notes: list[str],
) -> float:
    """Choose the sample rate: the given one, the time stamps', or 128 Hz for an EPOC's channels."""
    if given_hz:
        if clock is not None and abs(clock.rate_hz / given_hz - 1) > _RATE_TOLERANCE:
            notes.append(
                f"The time stamps suggest {clock.rate_hz:g} Hz, but {given_hz:g} Hz is used."
            )
        return given_hz
    if clock is not None and abs(clock.measured_hz / clock.rate_hz - 1) > _NOTED_RATE_ERROR:
        notes.append(
            f"The time stamps give {clock.measured_hz:.4g} Hz, so the device's rate is taken to be "
            f"{clock.rate_hz:g} Hz; --rate-hz sets another."
        )
        return clock.rate_hz
    if clock is not None:
        notes.append(
            f"The rate of {clock.rate_hz:g} Hz comes from the time stamps, read as {clock.unit}; "
            "--rate-hz sets another."
        )
        return clock.rate_hz
    if set(EPOC_CHANNELS) <= set(channels):
        notes.append(
            f"The file states no rate, so the EPOC's {_EPOC_RATE_HZ:g} Hz is assumed; "
            "--rate-hz sets another."
        )
        return _EPOC_RATE_HZ
    why = (
        f", and the time stamps in {time_label!r} are too few, too coarsely rounded or in an "
        "unclear unit"
    )
    raise InputError(
        f"{path} does not state its sample rate{why if time_label else ''}; give it with --rate-hz"
    )


def table_start(
    table: TableReader, labels: Sequence[str], clock: TimeColumn | None
) -> datetime | None:
    """Return the time of the first row, if a column of time gives its date."""
    pairs = zip(labels, table.first_rows[0], strict=False)
    return start_time([cell for label, cell in pairs if role_of(label) is Role.TIME], clock)
