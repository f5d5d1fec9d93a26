"""Choose the signal at the ADS1299's eight inputs."""

import math
from dataclasses import replace

import numpy as np

from eegtwin.host.renode.settings import INPUTS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.recordings.labels import EPOC_CHANNELS, numbered_channels
from eegtwin.traces.recordings.read import read_channels
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.synthetic import synthetic_recording

_RATE_HZ = 1000  # of the signals that are made here
_SWEEP_S = 2
_INVERTED_S = 0.5
_INVERTED_NOTE = (
    "The recording never changes sign, which would hide a wrong sign extension. So it was played "
    "inverted during every other half second."
)
_LOWEST_UV, _HIGHEST_UV = 20.0, 9e6  # the second is twice full scale at a gain of 1


def choose_stimulus(scenario: Scenario, length_s: float) -> Recording:
    """Return eight signals, of `length_s` at most.

    Inputs for which the recording has no EEG channel get synthetic EEG, so that each is different.
    """
    if scenario.image.stimulus == "full-range":
        return _full_range()
    if not scenario.recording.path:
        synthetic = synthetic_recording(EPOC_CHANNELS[:INPUTS], _RATE_HZ, length_s, scenario.seed)
        return replace(synthetic, name="synthetic EEG")
    wanted = scenario.sampler.channels
    named, count = (wanted[:INPUTS], None) if isinstance(wanted, tuple) else ((), wanted)
    recording = read_channels(scenario.recording.path, named, None, scenario.recording)
    names = named or recording.channels[:count][:INPUTS]
    signal_uv = recording.pick(names).signal_uv[:, : math.ceil(length_s * recording.rate_hz)]
    if not signal_uv.min() < 0 < signal_uv.max() and signal_uv.any():
        is_inverted = np.arange(signal_uv.shape[1]) // (_INVERTED_S * recording.rate_hz) % 2 == 1
        signal_uv = np.where(is_inverted, -signal_uv, signal_uv)
        recording = replace(recording, notes=(*recording.notes, _INVERTED_NOTE))
    if spare := EPOC_CHANNELS[len(names) : INPUTS]:
        duration_s = signal_uv.shape[1] / recording.rate_hz
        filler = synthetic_recording(spare, recording.rate_hz, duration_s, scenario.seed)
        signal_uv = np.vstack([signal_uv, filler.signal_uv])
    return replace(recording, channels=(*names, *["synthetic"] * len(spare)), signal_uv=signal_uv)


def _full_range() -> Recording:
    """Return sine waves that grow steadily in decibels, and so pass through every width of code."""
    times_s = np.arange(_SWEEP_S * _RATE_HZ) / _RATE_HZ
    amplitudes_uv = _LOWEST_UV * (_HIGHEST_UV / _LOWEST_UV) ** (times_s / _SWEEP_S)
    frequencies_hz = np.array([7, 11, 13, 17, 19, 23, 29, 31])[:, None]
    signal_uv = amplitudes_uv * np.sin(2 * np.pi * frequencies_hz * times_s)
    return Recording(
        "sine waves over the full range", numbered_channels(INPUTS), _RATE_HZ, signal_uv
    )
