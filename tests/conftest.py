import contextlib
import functools
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from eegtwin.tools.simulation import sources
from eegtwin.traces.base import large_arrays
from eegtwin.traces.base.overlap import usable_cores
from tests.shortcuts import switch

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    if "EEGTWIN_DATA" not in os.environ:
        pytest.skip("set EEGTWIN_DATA to the folder of real recordings")
    folder = Path(os.environ["EEGTWIN_DATA"]).resolve()
    assert folder.is_dir(), f"EEGTWIN_DATA names {folder}, which is not a folder"
    return folder


@pytest.fixture(scope="session", autouse=True)
def recordings_are_made_once():
    """Thousands of runs use the same few real and synthetic recordings, which never change."""
    read, read_once = sources.read_recording, functools.cache(sources.read_recording)
    folder = Path(os.environ.get("EEGTWIN_DATA", "none")).resolve()

    def read_recording(path, stated):
        return (read_once if Path(path).is_relative_to(folder) else read)(path, stated=stated)

    make_signal = sources.RecordingCache._make_signal
    make_signal_once = functools.lru_cache(16)(make_signal)
    usual_sizes = large_arrays.PIECE_VALUES, large_arrays.IN_MEMORY_BYTES

    def digitise(cache, source, *settings):
        # A test that changes these sizes means to see them used.
        has_own_sizes = usual_sizes != (large_arrays.PIECE_VALUES, large_arrays.IN_MEMORY_BYTES)
        if has_own_sizes or (source.path and not Path(source.path).is_relative_to(folder)):
            return make_signal(cache, source, *settings)
        return make_signal_once(shared_cache, source, *settings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "read_recording", read_recording)
        synthesise_once = functools.lru_cache(8)(sources.synthetic_recording)
        patch.setattr(sources, "synthetic_recording", synthesise_once)
        shared_cache = sources.RecordingCache()
        patch.setattr(sources.RecordingCache, "_make_signal", digitise)
        yield


@pytest.fixture(scope="session", autouse=True)
def logging_is_left_alone():
    """A command line that is called in this process would switch notes on for all later tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("eegtwin.tools.cli.terminal.show_notes", lambda: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def shortcuts_are_installed():
    """The fork server starts when a test first needs it."""
    with contextlib.ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        switch.install(patch, functools.cache(lambda: stack.enter_context(switch.fork_server())))
        yield


@pytest.fixture(scope="session")
def loopback_lsl(tmp_path_factory):
    """LSL multicasts unless told otherwise before its first call. Children inherit this."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = test-{os.getpid()}\n"
    )
    os.environ["LSLAPICFG"] = str(path)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for a device in real time. One more worker uses the core meanwhile."""
    return usable_cores() + 1


def pytest_addoption(parser):
    parser.addoption(
        "--no-shortcuts",
        action="store_true",
        help="run without the shortcuts that tests/shortcuts/switch.py describes",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    is_thorough = item.config.getoption("--no-shortcuts") or item.get_closest_marker("no_shortcuts")
    switch.are_on = not is_thorough


def pytest_collection_modifyitems(config, items):
    """Tests that need a real device run only when one is named."""
    if "EEGTWIN_DEVICE" not in os.environ:
        deselected = [item for item in items if item.get_closest_marker("hardware")]
        config.hook.pytest_deselected(items=deselected)
        items[:] = [item for item in items if item not in deselected]


def pytest_collection_finish():
    """The garbage collector need not search the imported libraries again and again."""
    gc.freeze()
