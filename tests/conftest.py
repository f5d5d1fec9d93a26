import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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


def pytest_collection_modifyitems(config, items):
    """Tests that need a real device run only when one is named."""
    if "EEGTWIN_DEVICE" not in os.environ:
        deselected = [item for item in items if item.get_closest_marker("hardware")]
        config.hook.pytest_deselected(items=deselected)
        items[:] = [item for item in items if item not in deselected]
