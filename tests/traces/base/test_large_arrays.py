"""Reading a span of time from a signal that is mapped from a file."""

import re
from pathlib import Path

import numpy as np

from eegtwin.traces.base import large_arrays
from eegtwin.traces.base.large_arrays import in_memory, new_array, release


def mapped_kib():
    """Return how much of this process's memory is mapped from files, on disk or in a tmpfs."""
    status = Path("/proc/self/status").read_text()
    return sum(map(int, re.findall(r"Rss(?:File|Shmem):\s+(\d+)", status)))


def test_a_span_of_many_channels_is_never_mapped_all_at_once(monkeypatch):
    signal = new_array((250, 20_000), np.float64)
    signal[:] = np.arange(250)[:, None] + np.arange(20_000) / 20_000
    span = signal[:, 5_000:7_000]
    expected = span.copy()
    release(signal)
    idle_kib = mapped_kib()
    span.copy()
    whole_kib = mapped_kib() - idle_kib
    release(signal)

    seen_kib = []

    def measure_and_release(array):
        seen_kib.append(mapped_kib())
        release(array)

    monkeypatch.setattr(large_arrays, "release", measure_and_release)
    assert np.array_equal(in_memory(span), expected)
    assert max([*seen_kib, mapped_kib()]) - idle_kib < whole_kib / 2


def test_a_span_that_is_cheap_to_read_is_not_copied():
    for span in np.zeros((250, 100))[:, 10:20], new_array((16, 300_000), np.float64)[:, 10:20]:
        assert in_memory(span) is span
