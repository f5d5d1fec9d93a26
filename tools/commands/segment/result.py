"""The result of `eegtwin segment`. Its fields are the JSON keys."""

from eegtwin.tools.results import Result


class SegmentResult(Result):
    """The times at which one segment of an EEG channel ends and the next begins.

    `window` is the number of samples in each of the two windows that were compared.
    """

    recording: str
    channel: str
    sample_rate_hz: float
    duration_s: float
    window: int
    boundaries_s: list[float]
