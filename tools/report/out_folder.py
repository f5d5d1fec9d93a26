"""The rule of `--out`: a command replaces or deletes only what an earlier run of it wrote.

It never replaces one of its inputs, except that `run` may repeat a run from its own `result.json`.
That file and `report.html` pass from one command to the next, unless they describe a recording,
which cannot be made again.
"""

import contextlib
import logging
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import overload

from eegtwin.tools.report import ownership
from eegtwin.tools.report.ownership import REPORT, RESULT, Author
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import check_can_be_folder, staged

Inputs = Iterable[str | Path | None]

_RECORDERS = "record", "decode"
_WAY_OUT = "Move it, or name another --out."

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class OutFolder:
    """A folder that a command has been cleared to write into. `claim` makes one."""

    path: Path
    command: str
    inputs: tuple[Path, ...]
    writes: tuple[str, ...]
    takes_over_from: str | None

    def check(self, written: Collection[Path] = ()) -> dict[str, Author]:
        """Refuse if anything would be lost. Return the authors of the files that are unchanged."""
        check_can_be_folder(self.path)
        known = ownership.find_authors(self.path)
        intact = {name: one for name, one in known.items() if one.is_intact(self.path / name)}
        for path in sorted({*self.path.iterdir()} - {*written}) if self.path.is_dir() else ():
            is_own, is_replaced = self._is_own(intact.get(path.name)), self._would_replace(path)
            is_repeat = is_own and (self.command, path.name) == ("run", RESULT)
            if (is_own or is_replaced) and not is_repeat:
                self._refuse_input(path)
            if is_replaced and not is_own and (why := self._objection(path, known)):
                raise InputError(f"{self.command} would replace {path}, {why}. {_WAY_OUT}")
        return intact

    @contextlib.contextmanager
    def staged(self, written_in_place: Collection[Path] = ()) -> Iterator[Path]:
        """Give a scratch folder, whose files replace this command's earlier ones if all goes well.

        `written_in_place` are files that the command has put straight into the folder.
        """
        with staged(self.path) as scratch:
            yield scratch
            # Again, since a file may have appeared during a long run.
            earlier = self.check(written_in_place)
            new = {
                path.name: Author(self.command, ownership.crc32_of(path))
                for path in (*scratch.iterdir(), *written_in_place)
                if path.name not in (RESULT, REPORT)
            }
            left = {name: one for name, one in earlier.items() if name not in (RESULT, *new)}
            others = {
                name: one.with_crc32(self.path / name)
                for name, one in left.items()
                if one.command != self.command
            }
            if (scratch / REPORT).exists():
                ownership.list_authors(scratch / REPORT, others | new)
        for name in left.keys() - others.keys():
            (self.path / name).unlink(missing_ok=True)  # it would pass for this run's
        for name, author in others.items():
            _log.info("%s is from an earlier `eegtwin %s`.", self.path / name, author.command)
        for path in sorted(self.path.iterdir()):
            if path.name not in (*new, *others) and ownership.starts_as_written(path):
                _log.info("%s is kept, but it is not from this run.", path)

    def _is_own(self, author: Author | None) -> bool:
        return author is not None and author.command in (self.command, self.takes_over_from)

    def _would_replace(self, path: Path) -> bool:
        """Windows and macOS take Result.JSON to be result.json."""
        name = path.name.lower()
        is_named = name in (RESULT, REPORT) or any(re.fullmatch(one, name) for one in self.writes)
        return is_named and (name == path.name or _is_same_file(path, path.with_name(name)))

    def _refuse_input(self, path: Path) -> None:
        for source in self.inputs:
            if _is_same_file(path, source):
                raise InputError(
                    f"the output would replace its own input, {source}; name another --out"
                )

    def _objection(self, path: Path, known: dict[str, Author]) -> str | None:
        if not ownership.is_plain_file(path):
            return "which is a folder" if path.is_dir() else "which is a link or a device"
        if path.name == RESULT and not path.stat().st_size:  # from `--json > result.json`
            return None
        is_shared = path.name in (RESULT, REPORT) and ownership.is_result_or_report(path)
        author = known.get(RESULT if is_shared else path.name)
        if author and author.command in _RECORDERS and not self._is_own(author):
            is_free = is_shared and self.command in _RECORDERS
            return None if is_free else "which belongs to an earlier recording"
        if is_shared:
            return None
        if self._is_own(author):
            return "which has been changed since it was written"
        if author:
            return f"which `eegtwin {author.command}` wrote"
        return "which it cannot tell to be its own, unchanged"


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):  # an input that does not exist is reported by its reader
        return False


@overload
def claim(
    out: Path,
    command: str,
    inputs: Inputs,
    writes: Iterable[str],
    takes_over_from: str | None = None,
) -> OutFolder: ...
@overload
def claim(
    out: str | Path | None, command: str, inputs: Inputs = (), writes: Iterable[str] = ()
) -> OutFolder | None: ...
def claim(
    out: str | Path | None,
    command: str,
    inputs: Inputs = (),
    writes: Iterable[str] = (),
    takes_over_from: str | None = None,
) -> OutFolder | None:
    """Check a command's `--out` before the work starts. With no `out` there is no folder.

    `writes` has the name, or a regular expression, of each file that it may write beside the
    result and the report. It may replace the files of the command `takes_over_from` too.
    """
    if out is None:
        return None
    paths = tuple(Path(name) for name in inputs if name)
    folder = OutFolder(Path(out), command, paths, tuple(writes), takes_over_from)
    folder.check()
    return folder
