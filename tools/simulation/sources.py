"""Load or synthesise a scenario's recording, and digitise it with the scenario's sampler."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from eegtwin.firmware_model.acquisition.sampler import Sampler, digitise
from eegtwin.firmware_model.frames import epoc_report
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.tools.scenario.load import recording_sha256
from eegtwin.tools.scenario.schema import RecordingSettings, Scenario, packet_format_name
from eegtwin.tools.simulation.band_power import HIGH_HZ
from eegtwin.traces.base.errors import InputError, about
from eegtwin.traces.recordings.eeg_columns import columns_with, too_few_channels
from eegtwin.traces.recordings.labels import EPOC_CHANNELS, canonical
from eegtwin.traces.recordings.read import read_recording
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import is_upsampled
from eegtwin.traces.recordings.synthetic import synthetic_recording

SYNTHETIC_S = 300
_MAX_SYNTHETIC_SAMPLES = 1 << 23
_SIGNALS_KEPT = 8
# These settings change no code, or do so only through `step_uv` and `noise_uv`.
_NOT_IN_SIGNAL = {"front_end": ""} | dict.fromkeys(
    ("rail", "negative_rail", "digital_rail", "mode", "gain")
)


class SampledRecording(NamedTuple):
    """A recording, and the sampler that holds it as ADC codes."""

    recording: Recording  # only the EEG channels in use
    sha256: str | None  # of its file, or None if it is synthetic
    sampler: Sampler


class RecordingCache:
    """A cache of the last few digitised recordings. It does not notice if a file changes."""

    def __init__(self) -> None:
        self.read = functools.lru_cache(1)(_read_and_hash)
        self._own_rate_hz = functools.lru_cache(_SIGNALS_KEPT)(self._read_rate_hz)
        self._signal = functools.lru_cache(_SIGNALS_KEPT)(self._make_signal)

    def signal(self, scenario: Scenario) -> SampledRecording:
        """Return the scenario's recording and sampler, from the cache if they are there.

        Synthetic and upsampled EEG get noise of `noise_uv`. Any other recording has its own.
        """
        settings = scenario.sampler.model_copy(update=_NOT_IN_SIGNAL)
        source, path = scenario.recording, scenario.recording.path
        if not settings.noise_uv or (
            path and not is_upsampled(self._own_rate_hz(source), settings.rate_hz)
        ):
            settings = settings.model_copy(update={"noise_uv": None})
        seed = scenario.seed if settings.noise_uv or not path else 0
        is_epoc = packet_format_name(scenario) == "epoc-reports"
        return self._signal(source, settings, seed, is_epoc)

    def _read_rate_hz(self, source: RecordingSettings) -> float:
        return self.read(source)[0].rate_hz

    def _make_signal(
        self, source: RecordingSettings, settings: SamplerSettings, seed: int, is_epoc: bool
    ) -> SampledRecording:
        """Read or synthesise the recording, pick its EEG channels, and digitise it."""
        recording, sha256 = (
            self.read(source) if source.path else (_make_synthetic(settings, seed), None)
        )
        if isinstance(settings.channels, tuple) and (
            columns := columns_with(recording.columns, settings.channels)
        ):
            recording, _ = self.read(source.model_copy(update={"columns": columns}))
        is_too_wide = is_epoc and len(recording.channels) > epoc_report.SLOTS
        with about("sampler.channels"):
            if isinstance(settings.channels, int):
                recording = recording.pick(_first_channels(recording, settings.channels))
            elif settings.channels:
                recording = recording.pick(settings.channels)
            elif is_too_wide and set(EPOC_CHANNELS) <= set(recording.channels):
                recording = recording.pick(EPOC_CHANNELS)
        rate_hz = settings.rate_hz
        if round(recording.duration_s * rate_hz) < 1:
            raise InputError(f"{recording.name} is shorter than one sample at {rate_hz} Hz")
        sampler = digitise(recording, settings, seed)
        if sampler.analog and not source.path and rate_hz < 2 * HIGH_HZ:
            # Synthetic EEG is made at the ADC's rate, so it lacks what that rate cuts off. The same
            # seed gives the same EEG at a rate that holds the whole band.
            whole = synthetic_recording(recording.channels, 2 * HIGH_HZ, recording.duration_s, seed)
            sampler = replace(sampler, analog=replace(sampler.analog, source=whole))
        return SampledRecording(recording, sha256, sampler)


def _first_channels(recording: Recording, count: int) -> tuple[str, ...]:
    """Return the names of a recording's first `count` EEG channels."""
    if count > len(recording.channels):
        advice = "Lower it, or leave out --eeg to use synthetic EEG."
        raise InputError(f"sampler.channels = {count}, but {too_few_channels(recording, advice)}")
    return recording.channels[:count]


def _read_and_hash(source: RecordingSettings) -> tuple[Recording, str]:
    """Return the recording in a file, and the file's SHA-256."""
    path = Path(source.path or "")
    return read_recording(path, stated=source), recording_sha256(path)


def _make_synthetic(settings: SamplerSettings, seed: int) -> Recording:
    """Return SYNTHETIC_S seconds of synthetic EEG, or less if that would be too many samples."""
    channels = settings.channels or EPOC_CHANNELS
    if isinstance(channels, int):
        numbered = (f"Ch{number}" for number in range(len(EPOC_CHANNELS) + 1, channels + 1))
        channels = (*EPOC_CHANNELS, *numbered)[:channels]
    max_s = max(_MAX_SYNTHETIC_SAMPLES // (len(channels) * settings.rate_hz), 1)
    names = tuple(dict.fromkeys(map(canonical, channels)))
    return synthetic_recording(names, settings.rate_hz, min(SYNTHETIC_S, max_s), seed)
