"""Run a sweep on a dask.distributed cluster, whose workers need no disk shared with the client."""

import contextlib
import logging
import re
import shutil
import uuid
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import cast

from distributed import Client, Scheduler, Worker, WorkerPlugin, get_worker

from eegtwin.tools.commands.sweep.files import relocate_files
from eegtwin.tools.commands.sweep.outcome import RunOutcome, run_one
from eegtwin.tools.scenario.files import files_at
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.version import VERSION
from eegtwin.traces.base.errors import InputError

_log = logging.getLogger(__name__)
_CONNECT_TIMEOUT_S = 15
_PREFIX = "eegtwin-"  # a plugin's name is this, followed by its client's id


class _Files(WorkerPlugin):  # type: ignore[misc]
    """A Dask plugin that copies the sweep's input files to a temporary folder on each worker.

    The copies keep their places relative to each other, so that code finds its headers and modules.
    The scheduler sends the plugin to each worker once, including workers that join later. A worker
    may have another system than the client, so each name travels as text, already split into parts.
    """

    def __init__(self, names: Collection[str]) -> None:
        self.version, self.problem = VERSION, ""
        self.files = {str(path): path.read_bytes() for name in names for path in files_at(name)}
        folders = [name for name in names if Path(name).is_dir()]
        self.parts = {name: _portable_parts(name) for name in (*folders, *self.files)}

    def setup(self, worker: Worker) -> None:
        """Write the files to the worker's disk.

        A worker cannot join if this raises, so each run reports any `problem` instead.
        """
        self.sources, self.local_paths = RecordingCache(), dict[str, str]()
        self.folder = Path(worker.local_directory, f"{_PREFIX}{uuid.uuid4().hex[:8]}")
        # The root lies deep enough that no ".." in a name leads out of the folder.
        depth = max((parts.count("..") for parts in self.parts.values()), default=0)
        try:
            self.folder.mkdir(mode=0o700)
            for name, parts in self.parts.items():
                path = self.folder.joinpath(*"_" * depth, *parts)
                (path.parent if name in self.files else path).mkdir(parents=True, exist_ok=True)
                if name in self.files:
                    path.write_bytes(self.files[name])
                self.local_paths[name] = str(path)
        except OSError as error:
            self.problem = str(error)
        self.files = {}

    def teardown(self, worker: Worker) -> None:
        """Delete the worker's copies."""
        shutil.rmtree(self.folder, ignore_errors=True)


def _portable_parts(name: str) -> list[str]:
    """Split an absolute path of this or another system. A drive or a share becomes a folder."""
    path = PurePosixPath(name) if name.startswith("/") else PureWindowsPath(name)
    return [re.sub(r"\W", "_", path.anchor.casefold()), *path.parts[1:]]


def _run_in_worker(plugin_name: str, scenario: Scenario) -> RunOutcome:
    """Run a scenario on the worker's copies of its files. Messages name the originals."""
    plugin = get_worker().plugins.get(plugin_name)
    if plugin is None or plugin.problem:
        cause = plugin.problem if plugin else "see its log"
        raise InputError(
            f"a worker could not receive the sweep's files ({cause}). Fix that, and run the same "
            "command again."
        )
    if plugin.version != VERSION:
        raise InputError(
            f"a worker has eegtwin {VERSION}. Install {plugin.version} on every worker, and run "
            "the same command again."
        )
    outcome = run_one(relocate_files(scenario, plugin.local_paths), plugin.sources)
    reason = outcome.reason
    for name, local in sorted(plugin.local_paths.items(), key=lambda pair: -len(pair[1])):
        reason = reason.replace(local, name)
    return outcome._replace(reason=reason)


def _abandoned_plugins(dask_scheduler: Scheduler) -> list[str]:
    """Return the plugins of sweeps that were killed.

    Their files stay in the scheduler, which would send them to each new worker.
    """
    return [
        name
        for name in dask_scheduler.worker_plugins
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) not in dask_scheduler.clients
    ]


class Cluster:
    """The `Workers` of a Dask cluster. `count` is the number of its worker threads."""

    def __init__(self, client: Client, plugin_name: str) -> None:
        self._client, self._plugin_name = client, plugin_name
        self._executor, self.count = client.get_executor(pure=False), 1
        self.check()

    def submit(self, scenario: Scenario) -> Future[RunOutcome]:
        """Send one run to the cluster."""
        try:
            future = self._executor.submit(_run_in_worker, self._plugin_name, scenario)
        except Exception:  # Dask raises several kinds when the scheduler has gone
            self.check()
            raise
        return cast(Future[RunOutcome], future)

    def check(self) -> None:
        """Count the worker threads again. Raises InputError if the scheduler has gone."""
        count = None
        # The client raises AttributeError while it is dropping its scheduler.
        with contextlib.suppress(OSError, AttributeError):
            if self._client.status == "running":
                count = sum(self._client.nthreads().values())
        if count is None:
            raise InputError(
                "the connection to the scheduler was lost. When it is back, run the same command "
                "to resume."
            )
        if self.count and not count:
            _log.info("The cluster has no worker. Waiting for one.")
        self.count = count


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Hide the traceback that the client logs if its scheduler goes. `check` reports that."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    log = logging.getLogger("distributed.client")
    log.addFilter(is_plain)
    try:
        yield
    finally:
        log.removeFilter(is_plain)


@contextlib.contextmanager
def open_cluster(address: str, files: Collection[str]) -> Iterator[Cluster]:
    """Connect to the scheduler at `address`, and give its workers `files` until the block ends."""
    plugin = _Files(files)
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"there is no Dask scheduler at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    name = _PREFIX + client.id
    with _without_tracebacks(), client:
        try:
            try:
                for abandoned in client.run_on_scheduler(_abandoned_plugins):
                    with contextlib.suppress(KeyError, ValueError):  # another sweep was first
                        client.unregister_worker_plugin(abandoned)
                client.register_plugin(plugin, name=name)
            except Exception as error:  # whatever the scheduler or a worker raised
                raise InputError(
                    f"the cluster cannot run this sweep: {error!r}. Install eegtwin {VERSION} for "
                    "its scheduler and all its workers."
                ) from None
            yield Cluster(client, name)
        finally:
            if client.status == "running":
                with contextlib.suppress(KeyError, OSError, ValueError):  # never registered
                    client.unregister_worker_plugin(name)
