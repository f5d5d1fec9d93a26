"""Keep a sweep's outcomes in SQLite, so that an interrupted or extended sweep can reuse them."""

import contextlib
import json
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from eegtwin.tools.commands.sweep.grid import Run
from eegtwin.tools.commands.sweep.outcome import RunOutcome
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import check_format

FORMAT = 1
FILE_NAME = "runs.sqlite"
_SET_UP = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS outcomes (fingerprint TEXT PRIMARY KEY, outcome TEXT);
CREATE TEMP TABLE this_sweep (
    design, recording, repeat, outcome, PRIMARY KEY (design, recording, repeat)
);
"""


class Store:
    """An open `runs.sqlite`. Each outcome is committed as soon as it is put.

    The table `outcomes` is permanent, and is keyed by fingerprint. `this_sweep` is temporary, and
    holds every run of the current sweep.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def find(self, fingerprint: str) -> RunOutcome | None:
        """Return the saved outcome with this fingerprint, or None."""
        query = "SELECT outcome FROM outcomes WHERE fingerprint = ?"
        row = self._database.execute(query, (fingerprint,)).fetchone()
        try:
            return RunOutcome(*json.loads(row[0])) if row else None
        except (ValueError, TypeError):  # damaged, so it is run again
            return None

    def put(self, run: Run, outcome: RunOutcome, fingerprint: str | None = None) -> None:
        """Add a run to this sweep. With a `fingerprint`, a simulated run is saved for reuse too."""
        text = json.dumps(outcome)
        self._database.execute("INSERT INTO this_sweep VALUES (?, ?, ?, ?)", (*run, text))
        if fingerprint and outcome.figures:
            self._database.execute("REPLACE INTO outcomes VALUES (?, ?)", (fingerprint, text))

    def in_order(self, varied: Collection[str]) -> Iterator[tuple[Run, RunOutcome]]:
        """Yield this sweep's runs and outcomes, by design, then recording, then repeat.

        `varied` are the sweep's keys, by which an outcome that another sweep saved is judged too.
        """
        for *run, text in self._database.execute("SELECT * FROM this_sweep ORDER BY 1, 2, 3"):
            yield Run(*run), RunOutcome(*json.loads(text)).given_varied(varied)


@contextlib.contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open or create the store in `folder`, and lock it. SQLite's errors become InputError."""
    path = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(path, timeout=2, isolation_level=None)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            (stored_format,) = database.execute("PRAGMA user_version").fetchone()
            check_format(stored_format or FORMAT, FORMAT, path)
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if {name for (name,) in tables} - {"outcomes"}:
                raise InputError(
                    f"{path} is not a sweep's results database. Move it, or name another --out."
                )
            database.executescript(_SET_UP)
            yield Store(database)
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            way_out = "Another sweep is using it."
        elif name == "SQLITE_NOTADB":  # it may be the user's
            way_out = "Move it, or name another --out."
        else:
            way_out = "Free some space, or delete it."
        raise InputError(f"cannot keep results in {path}: {error}. {way_out}") from None
