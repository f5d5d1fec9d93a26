"""Read a recording from a FIF file, the format of MNE-Python and of MEGIN's systems."""

import contextlib
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import scratch_folder
from eegtwin.traces.base.text import is_gzipped
from eegtwin.traces.recordings.other_formats.libraries import library_reading, plain_copy
from eegtwin.traces.recordings.other_formats.mne_raw import describe_raw, signal_types
from eegtwin.traces.recordings.other_formats.signal_file import recording_from, with_pauses
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import Signal, SignalType

# Every file opens with the tag of its id: kind 100, type 31, 20 bytes.
SIGNATURE = bytes.fromhex("00000064 0000001f 00000014")


def read_fif(path: Path, stated: LayoutSettings) -> Recording:
    """Read the continuous data of a FIF file, and of the further parts that it was split into."""
    with scratch_folder() as folder, library_reading("mne", path, "FIF") as caught:
        raw = _open_unpacked(path, folder)
        signals = [
            Signal(label, "V" if type in (SignalType.EEG, SignalType.OTHER) else "", type)
            for label, type in zip(raw.ch_names, signal_types(raw), strict=True)
        ]
        file = describe_raw(raw, path, "fif", signals, [1.0] * len(signals))
        notes = []
        if any("Invalid tag" in str(warning.message) for warning in caught):
            notes.append("The file is cut short; only its complete part is read.")
            file = replace(file, rows=_readable_rows(raw))
        file = replace(file, start=_start(raw), notes=notes)
        return recording_from(with_pauses(file, "EDGE boundary"), stated)


def fif_files(path: Path) -> list[Path]:
    """Return the file, and the further parts that it was split into."""
    with contextlib.suppress(InputError), library_reading("mne", path, "FIF"):
        return [path, *map(Path, _open(path).filenames[1:])]
    return [path]


def _open_unpacked(path: Path, folder: Path) -> Any:
    """Open an unpacked copy of a gzipped file, as MNE would unpack it again for each piece."""
    if is_gzipped(path) or path.suffix == ".gz":
        with contextlib.suppress(InputError):  # a split file finds its next part only in place
            return _open(plain_copy(path, folder / "raw.fif"))
    return _open(path)


def _open(path: Path) -> Any:
    import mne

    missing = f"{path} continues in another file, which is missing; put all its parts in one folder"
    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="warning")
    except ValueError as error:
        if "No raw data" in str(error) or "Could not find measurement" in str(error):
            raise InputError(
                f"{path} is a FIF file with no continuous data, such as one of epochs or averages; "
                "name the raw recording"
            ) from None
        if "Split raw file detected" in str(error):
            raise InputError(missing) from None
        raise
    # A file from someone else must not make us read whatever path it names.
    if len({Path(part).parent.resolve() for part in raw.filenames}) > 1:
        raise InputError(missing)
    return raw


def _readable_rows(raw: Any) -> int:
    """Return the number of rows before the buffer in which the file was cut."""
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (ValueError, AttributeError, RuntimeError):
        return max(int(raw.n_times) - round(raw.buffer_size_sec * raw.info["sfreq"]), 0)
    return int(raw.n_times)


def _start(raw: Any) -> datetime | None:
    """Return the time of the first row. The file's own date is from before any cropping."""
    measured: datetime | None = raw.info["meas_date"]
    return measured + timedelta(seconds=raw.first_time) if measured else None
