"""The entry point for reading an EEG recording, whatever its format."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.archive import is_archive, open_archive
from eegtwin.traces.recordings.eeg_columns import columns_with, notes_on_columns
from eegtwin.traces.recordings.formats import find_format, read_file
from eegtwin.traces.recordings.labels import microvolts_per
from eegtwin.traces.recordings.plausibility import notes_on_plausibility
from eegtwin.traces.recordings.recording import Recording, Use
from eegtwin.traces.recordings.settings import LayoutSettings


def read_recording(
    path: Path | str, rate_hz: float | None = None, stated: LayoutSettings | None = None
) -> Recording:
    """Read a recording in any of the `FORMATS`, also if it is gzipped or in a ZIP archive.

    `rate_hz` is the sample rate of a file that states none. If the file does, the two must agree.
    `stated` is what else the user says of the file. Its rate applies if `rate_hz` is None.
    """
    path, stated = Path(path), stated or LayoutSettings()
    rate_hz = stated.rate_hz if rate_hz is None else rate_hz
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate-hz is {rate_hz:g}; give the sample rate in Hz, above 0")
    recording = _read(path, stated.model_copy(update={"rate_hz": rate_hz}))
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-5):
        raise InputError(
            f"{path} states a rate of {recording.rate_hz:g} Hz but --rate-hz is {rate_hz:g}; "
            "leave --rate-hz out, or correct the file's header"
        )
    if stated.unit_uv:
        _scale_to_stated_unit(recording, stated.unit_uv)
        columns = (
            one._replace(unit=stated.unit or "") if one.channel else one
            for one in recording.columns
        )
        recording = replace(recording, columns=tuple(columns))
    on_columns = notes_on_columns(recording.columns, are_stated=bool(stated.columns))
    return replace(
        recording, notes=(*recording.notes, *on_columns, *notes_on_plausibility(recording))
    )


def read_channels(
    path: Path | str, names: Sequence[str], rate_hz: float | None, stated: LayoutSettings | None
) -> Recording:
    """Read a recording, and return the EEG channels `names`, or all if there are no names."""
    recording, stated = read_recording(path, rate_hz, stated), stated or LayoutSettings()
    if columns := columns_with(recording.columns, names):
        recording = read_recording(path, rate_hz, stated.model_copy(update={"columns": columns}))
    return recording.pick(names or recording.channels)


def recording_files(path: Path) -> list[Path]:
    """Return all the files of the recording that `path` is part of. Any other file stands alone."""
    with contextlib.suppress(InputError):
        return find_format(path).files(path)
    return [path]


def _read(path: Path, stated: LayoutSettings) -> Recording:
    if not is_archive(path):
        return read_file(path, stated)
    with open_archive(path) as (member, notes):
        recording = read_file(member, stated)
    return replace(recording, name=path.name, notes=(*notes, *recording.notes))


def _scale_to_stated_unit(recording: Recording, unit_uv: float) -> None:
    """Replace the unit that the file gives each channel by one of `unit_uv` µV, in place."""
    own_uv = [microvolts_per(one.unit) or 1.0 for one in recording.columns if one.use is Use.EEG]
    for piece in pieces(recording.signal_uv):
        recording.signal_uv[:, piece] *= unit_uv / np.array(own_uv)[:, None]
