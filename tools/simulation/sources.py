"""Load or synthesise a scenario's recording, and digitise it with the scenario's sampler."""

import functools
from pathlib import Path
from typing import NamedTuple

from eegtwin.firmware_model.acquisition.sampler import Sampler, digitise
from eegtwin.firmware_model.frames import epoc_report
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.tools.scenario.load import sha256_of
from eegtwin.tools.scenario.schema import RecordingSettings, Scenario, packet_format_name
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.labels import EPOC_CHANNELS, canonical
from eegtwin.traces.recordings.read import read_recording
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.synthetic import synthetic_recording

SYNTHETIC_S = 300
_MAX_SYNTHETIC_SAMPLES = 1 << 23
_SIGNALS_KEPT = 8


class SampledRecording(NamedTuple):
    """A recording, and the sampler that holds it as ADC codes."""

    recording: Recording  # only the EEG channels in use
    sha256: str | None  # of its file, or None if it is synthetic
    sampler: Sampler


class RecordingCache:
    """A cache of the last few digitised recordings. It does not notice if a file changes."""

    def __init__(self) -> None:
        self.read = functools.lru_cache(1)(_read_and_hash)
        self._signal = functools.lru_cache(_SIGNALS_KEPT)(self._make_signal)

    def signal(self, scenario: Scenario) -> SampledRecording:
        """Return the scenario's recording and sampler, from the cache if they are there."""
        settings = scenario.sampler.model_copy(update={"front_end": ""})  # it affects only power
        seed = 0 if scenario.recording.path else scenario.seed
        is_epoc = packet_format_name(scenario) == "epoc-reports"
        return self._signal(scenario.recording, settings, seed, is_epoc)

    def _make_signal(
        self, source: RecordingSettings, settings: SamplerSettings, seed: int, is_epoc: bool
    ) -> SampledRecording:
        """Read or synthesise the recording, pick its EEG channels, and digitise it."""
        recording, sha256 = (
            self.read(source.path, source.rate_hz)
            if source.path
            else (_make_synthetic(settings, seed), None)
        )
        is_too_wide = is_epoc and len(recording.channels) > epoc_report.SLOTS
        if isinstance(settings.channels, int):
            recording = recording.pick(_first_channels(recording, settings.channels))
        elif settings.channels:
            recording = recording.pick(settings.channels)
        elif is_too_wide and set(EPOC_CHANNELS) <= set(recording.channels):
            recording = recording.pick(EPOC_CHANNELS)
        rate_hz = settings.rate_hz
        if round(recording.duration_s * rate_hz) < 1:
            raise InputError(f"{recording.name} is shorter than one sample at {rate_hz} Hz")
        return SampledRecording(recording, sha256, digitise(recording, settings))


def _first_channels(recording: Recording, count: int) -> tuple[str, ...]:
    """Return the names of a recording's first `count` EEG channels."""
    if count > len(recording.channels):
        raise InputError(
            f"sampler.channels = {count}, but {recording.name} has {len(recording.channels)} EEG "
            "channels. Lower it, or leave out --eeg to use synthetic EEG."
        )
    return recording.channels[:count]


def _read_and_hash(path: str, rate_hz: float | None) -> tuple[Recording, str]:
    """Return the recording in a file, and the file's SHA-256."""
    return read_recording(path, rate_hz), sha256_of(Path(path))


def _make_synthetic(settings: SamplerSettings, seed: int) -> Recording:
    """Return SYNTHETIC_S seconds of synthetic EEG, or less if that would be too many samples."""
    channels = settings.channels or EPOC_CHANNELS
    if isinstance(channels, int):
        numbered = (f"Ch{number}" for number in range(len(EPOC_CHANNELS) + 1, channels + 1))
        channels = (*EPOC_CHANNELS, *numbered)[:channels]
    max_s = max(_MAX_SYNTHETIC_SAMPLES // (len(channels) * settings.rate_hz), 1)
    names = tuple(dict.fromkeys(map(canonical, channels)))
    return synthetic_recording(names, settings.rate_hz, min(SYNTHETIC_S, max_s), seed)
