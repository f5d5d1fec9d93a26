"""The rule of `--out`: a command replaces or deletes only what an earlier run of it wrote.

It never replaces one of its inputs, except that `run` may repeat a run from its own `result.json`.
Any command may replace another's `result.json` and `report.html`, unless they describe a recording,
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
_ADVICE = "Move it, or name another --out."

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class OutFolder:
    """An output folder that a command may safely write into. `claim` makes one."""

    path: Path
    command: str
    inputs: tuple[Path, ...]
    writes: tuple[str, ...]
    takes_over_from: str | None

    def check(self, written: Collection[Path] = ()) -> dict[str, Author]:
        """Raise InputError if writing would destroy a file that must be kept.

        Return the authors of the files that are unchanged since eegtwin wrote them. The files in
        `written` are from this run, and are not checked.
        """
        check_can_be_folder(self.path)
        known = ownership.find_authors(self.path)
        intact = {name: one for name, one in known.items() if one.is_intact(self.path / name)}
        for path in sorted({*self.path.iterdir()} - {*written}) if self.path.is_dir() else ():
            is_own, is_replaced = self._is_own(intact.get(path.name)), self._would_replace(path)
            is_repeat = is_own and (self.command, path.name) == ("run", RESULT)
            if (is_own or is_replaced) and not is_repeat:
                self._refuse_input(path)
            if is_replaced and not is_own and (why := self._reason_to_keep(path, known)):
                raise InputError(f"{self.command} would replace {path}, {why}. {_ADVICE}")
        return intact

    @contextlib.contextmanager
    def staged(self, written_in_place: Collection[Path] = ()) -> Iterator[Path]:
        """Yield a scratch folder. On success its files replace this command's earlier ones.

        `written_in_place` are files that the command has written directly into the output folder.
        """
        with staged(self.path) as scratch:
            yield scratch
            # Check again, because a file may have appeared during a long run.
            earlier = self.check(written_in_place)
            new = {
                path.name: Author(self.command, ownership.crc32_of(path))
                for path in (*scratch.iterdir(), *written_in_place)
                if path.name not in (RESULT, REPORT)
            }
            remaining = {name: one for name, one in earlier.items() if name not in (RESULT, *new)}
            others = {
                name: one.with_crc32(self.path / name)
                for name, one in remaining.items()
                if one.command != self.command
            }
            if (scratch / REPORT).exists():
                ownership.append_author_list(scratch / REPORT, others | new)
        for name in remaining.keys() - others.keys():
            (self.path / name).unlink(missing_ok=True)  # stale, but would look like this run's
        for name, author in others.items():
            _log.info("%s is from an earlier `eegtwin %s`.", self.path / name, author.command)
        for path in sorted(self.path.iterdir()):
            if path.name not in (*new, *others) and ownership.has_known_header(path):
                _log.info("%s is kept, but it is not from this run.", path)

    def _is_own(self, author: Author | None) -> bool:
        return author is not None and author.command in (self.command, self.takes_over_from)

    def _would_replace(self, path: Path) -> bool:
        """Return whether the command may write a file of this name.

        Case is ignored if the file system ignores it: on Windows and macOS, Result.JSON is
        result.json.
        """
        name = path.name.lower()
        is_named = name in (RESULT, REPORT) or any(re.fullmatch(one, name) for one in self.writes)
        return is_named and (name == path.name or _is_same_file(path, path.with_name(name)))

    def _refuse_input(self, path: Path) -> None:
        for source in self.inputs:
            if _is_same_file(path, source):
                raise InputError(
                    f"the output would replace its own input, {source}; name another --out"
                )

    def _reason_to_keep(self, path: Path, known: dict[str, Author]) -> str | None:
        """Return why the file must not be replaced, as part of a message. None means it may be."""
        if not ownership.is_plain_file(path):
            return "which is a folder" if path.is_dir() else "which is a link or a device"
        if path.name == RESULT and not path.stat().st_size:  # from `--json > result.json`
            return None
        is_shared = path.name in (RESULT, REPORT) and ownership.is_result_or_report(path)
        author = known.get(RESULT if is_shared else path.name)
        if author and author.command in _RECORDERS and not self._is_own(author):
            may_replace = is_shared and self.command in _RECORDERS
            return None if may_replace else "which belongs to an earlier recording"
        if is_shared:
            return None
        if self._is_own(author):
            return "which has been changed since it was written"
        if author:
            return f"which `eegtwin {author.command}` wrote"
        return "which may not be an unchanged file from an earlier run"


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
    """Check a command's `--out` before the work starts. Return the folder, or None without `out`.

    `inputs` are the files that the command reads. `writes` has the name, or a regular expression,
    of each file that it may write beside the result and the report. `takes_over_from` names another
    command whose files it may replace too.
    """
    if out is None:
        return None
    paths = tuple(Path(name) for name in inputs if name)
    folder = OutFolder(Path(out), command, paths, tuple(writes), takes_over_from)
    folder.check()
    return folder
