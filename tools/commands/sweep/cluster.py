"""Runs on a dask.distributed cluster, whose workers share no disk with this machine."""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path

from distributed import Client, Scheduler, Worker, WorkerPlugin, get_worker

from eegtwin.tools.commands.sweep.files import moved
from eegtwin.tools.commands.sweep.outcome import RunOutcome, run_one
from eegtwin.tools.scenario.files import contents
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.version import VERSION
from eegtwin.traces.base.errors import InputError

_log = logging.getLogger(__name__)
_PATIENCE_S = 15
_PREFIX = "eegtwin-"  # of a plugin's name, which ends with its client's


class _Files(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands it to each worker once, also to one that joins later."""

    def __init__(self, names: Iterable[str]) -> None:
        self.version = VERSION
        self.files = {
            name: {
                path.relative_to(Path(name).parent): path.read_bytes() for path in contents(name)
            }
            for name in names
        }

    def setup(self, worker: Worker) -> None:
        """A worker cannot join if this raises, so the version is checked with each run."""
        self.folder, self.sources = (
            Path(tempfile.mkdtemp(dir=worker.local_directory)),
            RecordingCache(),
        )
        self.places = {}
        for number, (name, files) in enumerate(self.files.items()):
            self.places[name] = str(self.folder / str(number) / Path(name).name)
            for relative, data in files.items():
                path = self.folder / str(number) / relative
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
        self.files = {}

    def teardown(self, worker: Worker) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _run_in_worker(plugin_name: str, scenario: Scenario) -> RunOutcome:
    plugin = get_worker().plugins[plugin_name]
    if plugin.version != VERSION:
        raise InputError(
            f"a worker has eegtwin {VERSION}. Install {plugin.version} for all of them, and run "
            "the same command again."
        )
    outcome = run_one(moved(scenario, plugin.places), plugin.sources)
    for name, place in plugin.places.items():
        outcome = outcome._replace(reason=outcome.reason.replace(place, name))
    return outcome


def _abandoned_plugins(dask_scheduler: Scheduler) -> list[str]:
    """A sweep that was killed leaves its files in the scheduler, to be sent to each new worker."""
    return [
        name
        for name in dask_scheduler.worker_plugins
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) not in dask_scheduler.clients
    ]


class Cluster:
    def __init__(self, client: Client, plugin_name: str) -> None:
        self._client, self._plugin_name = client, plugin_name
        self._executor, self.count = client.get_executor(pure=False), 1
        self.check()

    def submit(self, scenario: Scenario) -> Future[RunOutcome]:
        try:
            future: Future[RunOutcome] = self._executor.submit(
                _run_in_worker, self._plugin_name, scenario
            )
        except Exception:  # Dask has several for a client that has lost its scheduler
            self.check()
            raise
        return future

    def check(self) -> None:
        try:
            count = (
                sum(self._client.nthreads().values()) if self._client.status == "running" else None
            )
        except (OSError, AttributeError):  # the latter as the client drops its scheduler
            count = None
        if count is None:
            raise InputError("the scheduler has gone. The same command resumes once it is back.")
        if self.count and not count:
            _log.info("The cluster has no worker. Waiting for one.")
        self.count = count


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """The client logs one if its scheduler goes, which `check` says in a line."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    log = logging.getLogger("distributed.client")
    log.addFilter(is_plain)
    try:
        yield
    finally:
        log.removeFilter(is_plain)


@contextlib.contextmanager
def open_cluster(address: str, files: Iterable[str]) -> Iterator[Cluster]:
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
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
                client.register_plugin(_Files(files), name=name)
            except (ImportError, RuntimeError) as error:
                raise InputError(
                    f"the cluster cannot run this sweep: {error}. Install eegtwin {VERSION} for "
                    "its scheduler and all its workers."
                ) from None
            yield Cluster(client, name)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(name)
