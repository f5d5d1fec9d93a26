"""A long run's receiver works on a second thread, which changes no result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from eegtwin.host import receiver
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.summary import summarise
from eegtwin.traces.base import overlap
from tests.support import Collector, design_of

BASE = {"sampler.channels": ["F3", "F4", "O1", "O2"], "duration_s": 400, "channel.kind": "kitchen"}
PYTHON_CODEC = Path(__file__).parents[3] / "examples" / "python-codec" / "codec.py"


class ThreadCollector(Collector):
    """A sink that also notes the threads that call it."""

    def __init__(self):
        super().__init__()
        self.threads = set()

    def take(self, rows):
        self.threads.add(threading.current_thread())
        super().take(rows)


@pytest.fixture(autouse=True)
def _two_cores_and_short_steps(monkeypatch):
    monkeypatch.setattr(overlap, "usable_cores", lambda: 2)
    monkeypatch.setattr(receiver, "_MIN_THREAD_SAMPLES", 1000)


def simulate(design):
    simulation = Simulation(design, sinks=[rows := ThreadCollector()], step_ns=5 * 10**9)
    simulation.run()
    return summarise(simulation), rows


@pytest.mark.slow
@pytest.mark.parametrize(
    "chosen",
    [
        {"codec.kind": "raw"},
        {"decimation.default_rate": 0.4},
        {"link_aware.enabled": True, "buffer.size_kib": 8},
        {"codec.kind": "transform"},
    ],
)
def test_the_thread_changes_no_result(chosen):
    design = design_of(BASE | chosen)
    with ThreadPoolExecutor(2) as pool:  # as a server does; these runs get no thread of their own
        others = [pool.submit(simulate, design) for _ in range(2)]
        result, rows = simulate(design)
    assert len(rows.threads) == 2
    for plain, plain_rows in (other.result() for other in others):
        assert len(plain_rows.threads) == 1
        assert result == plain
        assert np.array_equal(rows.codes, plain_rows.codes)


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [{"applications": ["mci"]}, {"codec.source": PYTHON_CODEC}])
def test_code_that_may_be_a_users_stays_on_the_callers_thread(chosen):
    _, rows = simulate(design_of(BASE | chosen | {"sampler.channels": 14, "duration_s": 300}))
    assert rows.threads == {threading.current_thread()}
