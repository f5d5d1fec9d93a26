"""Read a recording from an EEGLAB data set: a MATLAB file, with its samples inside or in a .fdt."""

import contextlib
import re
import subprocess
import sys
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.large_arrays import scratch_folder
from eegtwin.traces.base.text import open_bytes, read_head
from eegtwin.traces.recordings.other_formats.libraries import (
    find_beside,
    library_reading,
    plain_copy,
    split_name,
)
from eegtwin.traces.recordings.other_formats.mne_raw import describe_raw, signal_types
from eegtwin.traces.recordings.other_formats.signal_file import recording_from, with_pauses
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import Signal

_SAMPLE_BYTES = 4
_VOLTS_PER_UV = 1e-6
_HDF5_VARIANT = b"MATLAB 7.3"

# The .fdt of the data set that was opened last, by its `_signature`. To open a large .set takes
# seconds, and a run asks for its files as well as for its samples.
_last_opened: dict[Hashable, Path | None] = {}


def is_eeglab(path: Path, head: bytes) -> bool:
    """Tell whether this is a data set, or the .fdt beside one. Other MATLAB files are not."""
    suffix = split_name(path)[1]
    if not head.startswith(b"MATLAB"):
        return suffix == ".fdt" and _set_of(path) != path
    if suffix == ".set":
        return True
    with contextlib.suppress(Exception), open_bytes(path) as file:  # then it is only a MATLAB file
        if head.startswith(_HDF5_VARIANT):
            import h5py

            with h5py.File(file) as content:
                return "nbchan" in content or "EEG/nbchan" in content
        from scipy.io import whosmat

        variables = whosmat(file)  # type: ignore[arg-type]  # the stubs lack open files
        return any(name == "nbchan" or (name, of) == ("EEG", "struct") for name, _, of in variables)
    return False


def read_eeglab(path: Path, stated: LayoutSettings) -> Recording:
    """Read a continuous data set. EEGLAB keeps its samples in µV, and has no start time."""
    with scratch_folder() as folder, library_reading("mne", path, "EEGLAB's format"):
        raw, data = _open(_set_of(path), folder)
        types = signal_types(raw)
        signals = [Signal(name, "µV", type) for name, type in zip(raw.ch_names, types, strict=True)]
        file = describe_raw(raw, path, "eeglab", signals, [_VOLTS_PER_UV] * len(signals))
        if data:
            rows = Path(raw.filenames[0]).stat().st_size // (_SAMPLE_BYTES * len(signals))
            if rows > file.rows:
                raise InputError(
                    f"{data} holds more than the {file.rows:,} rows of {len(signals)} signals that "
                    "its .set describes; check that the two belong together"
                )
            if rows < file.rows:
                note = f"{data.name} is cut short: it holds {rows:,} of {file.rows:,} rows."
                marks = [mark for mark in file.marks if mark.onset_s * file.rate_hz < rows]
                file = replace(file, rows=rows, marks=marks, notes=[note])
        return recording_from(with_pauses(file, "boundary"), stated)


def eeglab_files(path: Path) -> list[Path]:
    """Return the .set file, and the .fdt that it uses."""
    header = _set_of(path)
    with contextlib.suppress(InputError, OSError):
        if _fdt_names(header):
            with contextlib.suppress(KeyError):
                return [header, *filter(None, [_last_opened[_signature(header)]])]
            with scratch_folder() as folder, library_reading("mne", path, "EEGLAB's format"):
                return [header, *filter(None, [_open(header, folder)[1]])]
    return [header]


def _fdt_names(header: Path) -> frozenset[str]:
    return frozenset(one.name for one in header.parent.iterdir() if split_name(one)[1] == ".fdt")


def _signature(header: Path) -> Hashable:
    """Return a value that changes if the .set is rewritten, or a .fdt beside it comes or goes."""
    status = header.stat()
    return (
        header,
        header.resolve(),
        status.st_size,
        status.st_ctime_ns,
        status.st_mtime_ns,
        _fdt_names(header),
    )


def _set_of(path: Path) -> Path:
    stem, suffix = split_name(path)
    return (find_beside(path, f"{stem}.set") if suffix == ".fdt" else None) or path


def _check_loadable(path: Path) -> None:
    """Load a MATLAB file in another process first, because a damaged one can crash SciPy."""
    script = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1])"
    trial = subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True)
    if trial.returncode:
        lines = trial.stderr.decode(errors="replace").splitlines()
        raise ValueError(lines[-1] if trial.returncode == 1 and lines else "it crashes SciPy")


def _open(path: Path, folder: Path) -> tuple[Any, Path | None]:
    """Open a data set through links in the empty `folder`. Return it, and its .fdt if it has one.

    Files get renamed, and the name inside the .set does not follow. So the .fdt that shares the
    name of the .set comes first.
    """
    import mne

    header, samples = plain_copy(path, folder / "linked.set"), folder / "linked.fdt"
    if read_head(header).startswith(_HDF5_VARIANT):
        need_extra("formats", "pymatreader")
    else:
        _check_loadable(header)
    if data := find_beside(path, f"{split_name(path)[0]}.fdt"):
        plain_copy(data, samples)
    try:
        raw = mne.io.read_raw_eeglab(header, verbose="error")
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        raise InputError(
            f"{path} is cut into epochs; name the continuous data set that they came from"
        ) from None
    except FileNotFoundError as error:
        named = re.search(r"([^/\\]+\.fdt) and ", str(error))
        name = named[1] if named else f"{path.stem}.fdt"
        if not (data := find_beside(path, name)):
            raise InputError(
                f"{path} keeps its samples in {name}, which is missing; put that file beside it"
            ) from None
        plain_copy(data, samples)
        raw = mne.io.read_raw_eeglab(header, verbose="error")
    # A file from someone else must not make us read whatever path it names.
    if Path(raw.filenames[0]).resolve() not in (
        header.resolve(),
        data and data.resolve(),
        samples.resolve(),
    ):
        raise InputError(f"{path} keeps its samples in another folder; put the .fdt beside it")
    data = data if str(raw.filenames[0]).endswith(".fdt") else None
    _last_opened.clear()
    with contextlib.suppress(OSError):  # a folder may let its files be read, but not be listed
        _last_opened[_signature(path)] = data
    return raw, data
