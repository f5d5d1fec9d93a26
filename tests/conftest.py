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
