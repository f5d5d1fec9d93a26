"""Keep a link connected, and pass all that it receives to the capture and the recorder."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from threading import Event as Flag

from eegtwin.host.devices.interfaces import DeviceInfo, DeviceLink, Packet
from eegtwin.host.devices.recording.capture import CaptureWriter, Connected, Ended, Event
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS

_log = logging.getLogger(__name__)
# Decoding costs far more per call than per row, so packets are batched. Live outputs tick faster.
TICK_S, PROMPT_TICK_S = 0.2, 0.05
_RETRY_S = 0.25
_FIRST_ROW_S = 15  # for the first row, after connecting


class Session:
    """A live recording. It is the link's `Listener`, and handles queued events every `tick_s`."""

    def __init__(self, link: DeviceLink, tick_s: float = TICK_S) -> None:
        self.zero_ns, self.is_connected = time.perf_counter_ns(), False
        self.zero_time = datetime.now().astimezone()  # the same instant, in the local time zone
        self._link, self._tick_s, self._events = link, tick_s, deque[Event]()
        self.drained_ns = 0  # draining can take long, and what comes meanwhile is not late
        self._first_connected_ns: int | None = None

    @property
    def now_ns(self) -> int:
        """The time since the session was made: `time.perf_counter_ns()` minus `zero_ns`."""
        return time.perf_counter_ns() - self.zero_ns

    def connected(self, info: DeviceInfo) -> None:
        """Queue the start of a connection."""
        self._first_connected_ns, self.is_connected = self._first_connected_ns or self.now_ns, True
        self._events.append(Connected(info))

    def data(self, source: str, data: bytes) -> None:
        """Queue a packet, with its time of arrival."""
        self._events.append(Packet(source, bytes(data), self.now_ns))

    async def run(
        self, capture: CaptureWriter, recorder: Recorder, stop: Flag, on_tick: Callable[[], None]
    ) -> None:
        """Record until the recorder has its duration or `stop` is set."""

        def drain() -> None:
            events = [self._events.popleft() for _ in range(len(self._events))]
            capture.write(events)  # first, so that data which makes decoding fail is saved
            recorder.feed(events)

        linking = asyncio.create_task(self._keep_connected())
        try:
            while not stop.is_set() and not recorder.is_due(self.drained_ns):
                await asyncio.wait([linking], timeout=self._tick_s)
                self.drained_ns = self.now_ns
                drain()
                if linking.done():
                    linking.result()
                self._check_start(recorder, self.drained_ns)
                on_tick()
        finally:
            end_ns = self.now_ns
            linking.cancel()
            with contextlib.suppress(asyncio.CancelledError, InputError):
                await linking
        self._events.append(Ended(end_ns))
        drain()

    def _check_start(self, recorder: Recorder, now_ns: int) -> None:
        if recorder.parts or self._first_connected_ns is None:
            return
        if recorder.problem:
            raise recorder.no_eeg_error(recorder.problem)
        if now_ns - self._first_connected_ns > _FIRST_ROW_S * SECOND_NS:
            remedy = "Check" if recorder.has_bytes else "Switch it on, move it closer, and check"
            raise recorder.no_eeg_error(
                f"the device has sent no EEG for {_FIRST_ROW_S} s. {remedy} that you named the "
                "right kind of device or packet format."
            )

    async def _keep_connected(self) -> None:
        """Reconnect whenever the link drops. Only a failure of the first connection is an error."""
        cause = ""
        while True:
            try:
                await self._link(self)
            except InputError as error:
                if self._first_connected_ns is None:
                    raise
                if not self.is_connected and str(error) != cause:
                    _log.info("Still trying: %s", cause := str(error))
            if self.is_connected:
                _log.info("The link dropped. Reconnecting.")
            self.is_connected = False
            await asyncio.sleep(_RETRY_S)
