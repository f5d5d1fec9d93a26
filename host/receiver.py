"""The receiver: it rebuilds the signal from the bytes that arrived, and hands it on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.headset import Headset
from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Rows
from eegtwin.traces.base.overlap import overlapped

_MIN_THREAD_SAMPLES = 1 << 16  # with fewer, two threads mostly wait for each other


class Decoder(Protocol):
    """Anything that turns a simulated headset's packets into rows of samples."""

    def feed(self, delivery: Delivery) -> Rows:
        """Take the next bytes, and return the rows that they complete."""


class Sink(Protocol):
    """Anything that uses received rows: a file, an application, or a measure of quality."""

    def take(self, rows: Rows) -> None:
        """Take the next rows, with skipped samples filled in. There is at least one."""

    def finish(self, total_rows: int) -> None:
        """End the stream. `total_rows` is how many rows the headset took, received or not."""


class Receiver:
    """The far end of the link: it decodes bytes, fills in skipped samples, and feeds the sinks.

    Of `source` it uses only the number of EEG channels, the rate and the width of a sample.
    """

    def __init__(self, decoder: Decoder, source: SampleSource, sinks: Sequence[Sink]) -> None:
        self.delivered_samples = self.delivered_rows = 0
        self._decoder, self._sinks, self._channels = decoder, sinks, len(source.channels)
        self._submit: Callable[[Delivery], None] = self._receive
        self._interpolator = Interpolator(self._channels, source.clock.rate_hz, source.bits)

    def listen(self, headset: Headset) -> ProcessGenerator:
        """The receiver's SimPy process: take the bytes of each delivery of `headset`."""
        while True:
            delivery = yield headset.delivered
            if delivery.data.size:
                self._submit(delivery)

    @contextmanager
    def on_second_thread(self) -> Iterator[None]:
        """Within the block, work on large deliveries while the headset takes its next steps.

        Until the block ends, nothing else may use the decoder, the sinks or the counts here.
        """
        try:
            with overlapped(self._receive, self._is_large) as self._submit:
                yield
        finally:
            self._submit = self._receive

    def _is_large(self, delivery: Delivery) -> bool:
        return int(delivery.row_counts.sum()) * self._channels >= _MIN_THREAD_SAMPLES

    def _receive(self, delivery: Delivery) -> None:
        rows = self._decoder.feed(delivery)
        # `Origin.SENT` is 0.
        self.delivered_samples += rows.origins.size - int(np.count_nonzero(rows.origins))
        self.delivered_rows += len(rows)
        self._give_to_sinks(self._interpolator.feed(rows))

    def finish(self, total_rows: int) -> None:
        """Give out the rows that the interpolator held back, and end each sink's stream."""
        self._give_to_sinks(self._interpolator.finish())
        for sink in self._sinks:
            sink.finish(total_rows)

    def _give_to_sinks(self, rows: Rows) -> None:
        """Pass `rows` to every sink, unless it is empty."""
        if rows:
            for sink in self._sinks:
                sink.take(rows)
