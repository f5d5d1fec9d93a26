"""The receiver: it rebuilds the signal from the bytes that arrived, and hands it on."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Rows


class Decoder(Protocol):
    def feed(self, delivery: Delivery) -> Rows: ...


class Sink(Protocol):
    def take(self, rows: Rows) -> None:
        """Take the next rows, with skipped samples filled in. There is at least one."""

    def finish(self, total_rows: int) -> None:
        """Learn how many rows the headset took in all."""


class Receiver:
    def __init__(
        self, decoder: Decoder, *, channels: int, rate_hz: int, bits: int, sinks: Sequence[Sink]
    ) -> None:
        self.delivered_samples = self.delivered_rows = 0
        self._decoder = decoder
        self._filler = Interpolator(channels, rate_hz, bits)
        self._sinks = sinks

    def feed(self, delivery: Delivery) -> None:
        if delivery.data.size:
            rows = self._decoder.feed(delivery)
            self.delivered_samples += rows.origins.size - int(np.count_nonzero(rows.origins))
            self.delivered_rows += len(rows)
            self._hand_on(self._filler.feed(rows))

    def finish(self, total_rows: int) -> None:
        self._hand_on(self._filler.finish())
        for sink in self._sinks:
            sink.finish(total_rows)

    def _hand_on(self, rows: Rows) -> None:
        if rows:
            for sink in self._sinks:
                sink.take(rows)
