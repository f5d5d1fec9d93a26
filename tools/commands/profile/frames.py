"""The frames that a scenario hands to its encoder."""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.c.parameters import parameters_of
from eegtwin.firmware_model.codecs.custom.codec import capacity_bytes
from eegtwin.firmware_model.codecs.custom.verdicts import RawFrame
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.custom_framer import raw_frames
from eegtwin.firmware_model.frames.framer import fitting_frame_rows
from eegtwin.firmware_model.settings import CodecSettings, FirmwareSettings
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.summary import describe_source
from eegtwin.traces.base.errors import InputError


class FrameSource:
    """The scenario's EEG, a frame at a time. Of `all_channels` EEG channels, `channels` are on.

    If `is_built_in` and the codec works on segments, each frame is a whole one, and `parameters`
    are those of its C. `notes` are warnings for the user.
    """

    def __init__(self, scenario: Scenario, *, is_built_in: bool) -> None:
        # Only the samples are needed, so none of the user's code is loaded for them.
        takes_segments = is_built_in and CODECS[scenario.codec.kind].segment_class
        codec = scenario.codec if takes_segments else CodecSettings()
        no_code = {"codec": codec, "firmware": FirmwareSettings(), "applications": ()}
        design = prepare(scenario.model_copy(update=no_code))
        rates = design.rate_table.rates[0]
        self._sampler, self._active = design.sampler, np.flatnonzero(rates)
        self.channels, self.all_channels = self._active.size, rates.size
        if not self.channels:
            raise InputError("every EEG channel is off; give one a decimation rate above 0")
        self.rate_hz = design.sampler.clock.rate_hz
        self.frame_rows = fitting_frame_rows(scenario.codec, design.sampler)
        self.total_rows = max(design.sampler.clock.rows_before(design.duration_ns), 1)
        parameters = parameters_of(design.segment_codec, scenario.seed)
        self.parameters = parameters and parameters.of_channels(self._active)
        if parameters:  # a short one costs as much, which would raise the mean of a short run
            self.frame_rows = parameters.segment
            self.total_rows = max(self.total_rows // self.frame_rows, 1) * self.frame_rows
        self.recording, self.notes = describe_source(design), list(design.notes)
        if (rates % FULL_RATE).any():
            self.notes.append(
                "Decimation was not applied: the encoder got every sample of its channels."
            )

    def capacity_bytes(self, rows: int) -> int:
        """Return the room that the encoder is given for a frame of so many rows."""
        return capacity_bytes(rows, self.channels, self.all_channels)

    def __iter__(self) -> Iterator[RawFrame]:
        for first in range(0, self.total_rows, self.frame_rows):
            stop = min(first + self.frame_rows, self.total_rows)
            yield from raw_frames(self._sampler, self._active, self.frame_rows, first, stop)
