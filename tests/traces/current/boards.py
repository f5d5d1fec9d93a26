"""Made-up boards and meters with known figures, built without the product's waveform writer."""

import json
import zipfile
from dataclasses import dataclass

import numpy as np

from eegtwin.traces.current.capture import Capture

# Phases of (ms, µA above sleep).
CONNECTION = ((0.1, 3000), (0.4, 300), (0.6, 0), (0.3, 6500), (0.15, 4000), (0.3, 7000), (0.4, 200))
CHANNEL = ((0.14, 4000), (0.4, 7000), (0.2, 6000))
ADVERTISING = ((0.36, 250), (1.1, 5), *CHANNEL, (0.5, 10), *CHANNEL, (0.5, 10), *CHANNEL)
SLOW_ADVERTISING = (*CHANNEL, (8, 0), *CHANNEL, (8, 0), *CHANNEL)
EXCHANGE = ((0.08, 6000), (0.15, 1500), (1.05, 7000), (0.15, 1500))
SHOULDERS = ((2.5, 300), (0.4, 7000), (3, 250))


def tail(height_ua, tau_ms):
    return tuple((tau_ms / 10, height_ua * np.exp(-step / 10)) for step in range(140))


@dataclass(frozen=True, kw_only=True)
class Board:
    duration_s: float = 10.0
    rate_hz: float = 100_000
    interval_ms: float = 50.0
    first_ms: float = 13.37
    phases: tuple = CONNECTION
    sleep_ua: float = 2.0
    jitter_ms: float = 0.0
    skipped: float = 0.0
    extra_exchanges: int = 0  # each event has up to so many more
    other: tuple | None = None  # every ms, for ms, µA
    spikes: tuple | None = None  # the same; they belong to sleep
    hum_ua: float = 0.0
    noise_ua: float = 0.5
    noise_share: float = 0.01
    zeroes: bool = False
    scattered: float = 0.0
    holes: tuple = ()  # from s, for s

    def record(self, seed=0):
        """Return times, currents, and the true mean, sleep, interval and charge."""
        random = np.random.default_rng(seed)
        edges_ms = np.arange(round(self.duration_s * self.rate_hz) + 1) * 1e3 / self.rate_hz
        end_ms = edges_ms[-1]
        gaps_ms = self.interval_ms + random.uniform(
            0, self.jitter_ms, int(end_ms / self.interval_ms) + 2
        )
        starts_ms = self.first_ms + np.r_[0, np.cumsum(gaps_ms)]
        starts_ms = starts_ms[starts_ms < end_ms]
        events = [
            (start_ms, self.phases + EXCHANGE * random.integers(self.extra_exchanges + 1))
            for start_ms in starts_ms
            if random.random() >= self.skipped
        ]
        true_ua = self.sleep_ua + _means_ua(events, edges_ms)
        sleep_ua = self.sleep_ua
        for train in filter(None, (self.other, self.spikes)):
            every_ms, *phase = train
            times_ms = np.arange(random.uniform(0, every_ms), end_ms, every_ms)
            train_ua = _means_ua([(time_ms, [phase]) for time_ms in times_ms], edges_ms)
            true_ua += train_ua
            if train is self.other:
                other_ua = train_ua.mean()
        if self.spikes:
            sleep_ua += self.spikes[1] * self.spikes[2] / self.spikes[0]

        time_s = edges_ms[:-1] / 1e3
        read_ua = true_ua * random.normal(1, self.noise_share, len(time_s))
        read_ua += random.normal(0, self.noise_ua, len(time_s))
        read_ua += self.hum_ua * np.sin(2 * np.pi * 50.3 * time_s)
        if self.zeroes:
            read_ua[read_ua < 0.2] = 0
        kept = random.random(len(time_s)) >= self.scattered
        for start_s, length_s in self.holes:
            kept &= (time_s < start_s) | (time_s >= start_s + length_s)
        truth = {
            "mean_current_ua": true_ua.mean(),
            "sleep_current_ua": sleep_ua,
            "interval_ms": np.diff(starts_ms).mean() if len(starts_ms) > 1 else None,
            "charge_per_event_uc": sum(ms * ua for _, phases in events for ms, ua in phases)
            / (1e3 * max(1, len(events))),
        }
        if self.other:
            truth["other_current_ua"] = other_ua
        return time_s[kept], read_ua[kept], truth


def _means_ua(bursts, edges_ms):
    """Differentiate the running charge, which is linear between the phases' ends."""
    times_ms, charges_nc = [-1e9], [0.0]
    for start_ms, phases in bursts:
        for ms, ua in [(start_ms - times_ms[-1], 0), *phases]:
            assert ms > 0, "bursts overlap"
            times_ms.append(times_ms[-1] + ms)
            charges_nc.append(charges_nc[-1] + ms * ua)
    return np.diff(np.interp(edges_ms, times_ms, charges_nc)) / np.diff(edges_ms)


def in_turn(*boards):
    """Return the times and currents of one board that goes through several states."""
    current_ua = np.concatenate([board.record()[1] for board in boards])
    return np.arange(len(current_ua)) / boards[0].rate_hz, current_ua


def capture_of(time_s, current_ua, block_rows=50_001):
    def rows(_):
        for first in range(0, len(time_s), block_rows):
            yield time_s[first : first + block_rows], current_ua[first : first + block_rows]

    return Capture(name="board.csv", meter="table", notes=(), rows=rows)


def write_ppk2(path, current_ua, rate_hz):
    samples = np.zeros(len(current_ua), [("current_ua", "<f4"), ("logic", ">u2")])
    samples["current_ua"] = current_ua
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("metadata.json", json.dumps({"metadata": {"samplesPerSecond": rate_hz}}))
        archive.writestr("session.raw", samples.tobytes())
