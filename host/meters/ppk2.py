"""A PPK2 on a serial port: identify it, set it up, switch its output and read its stream."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator

from eegtwin.host.devices.links.serial_port import OpenPort, comports, open_port
from eegtwin.host.meters import ppk2_protocol as protocol
from eegtwin.host.meters.ppk2_clock import LossClock
from eegtwin.host.meters.ppk2_protocol import Metadata, Mode
from eegtwin.host.meters.ppk2_stream import SampleDecoder, Samples
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current.ppk2_writer import Ppk2Writer

_REPLY_S = 3.0
_COMMAND_GAP_S = 0.01  # so that each command has a USB packet of its own, as from Nordic's program
_SETTLE_S = 0.2  # for the regulator to reach a new voltage before the output is switched on
_QUIET_READS = 3  # of 50 ms each, after which a stream has ended
_BLOCK_S = 0.05
_SILENT_BLOCKS = 60
_MAX_QUEUED_READS = 2**15
_FALLBACK_MV = 3000


class Ppk2:
    """A meter that has answered as a PPK2. `open_ppk2` makes one.

    `voltage_mv` is the setting of its regulator, which the calibration uses in both modes.
    """

    def __init__(self, port: OpenPort, clock: Callable[[], float]) -> None:
        self._port, self._clock = port, clock
        self._send(protocol.STOP)  # an earlier program may have left it streaming
        self._drain()
        self.metadata = self._ask_metadata()
        self.voltage_mv = self.metadata.regulator_mv or _FALLBACK_MV
        self._loss_clock = LossClock()

    def configure(self, supply_mv: int | None) -> None:
        """Make it a source of `supply_mv`, or with None an ampere meter, and read that back."""
        mode = Mode.AMPERE_METER if supply_mv is None else Mode.SOURCE_METER
        self.voltage_mv = supply_mv or self.voltage_mv
        # The regulator may be at any voltage, so it must not reach the device during the change.
        if not mode == self.metadata.mode == Mode.AMPERE_METER:
            self._send(protocol.OUTPUT_OFF)
        self._send(protocol.set_mode(mode))
        self._send(protocol.set_voltage(self.voltage_mv))  # an ampere meter needs it too
        time.sleep(_SETTLE_S)
        self.metadata = self._ask_metadata()
        if self.metadata.mode != mode or supply_mv not in (None, self.metadata.regulator_mv):
            wanted = f"a source of {supply_mv} mV" if supply_mv else "an ampere meter"
            raise InputError(
                f"the PPK2 on {self._port.name} did not confirm that it is {wanted}, so its output "
                "was not switched on; update its firmware with Nordic's Power Profiler"
            )

    def measure(
        self, writer: Ppk2Writer, stop: threading.Event, on_started: Callable[[], None]
    ) -> None:
        """Switch the output on, and save samples until the file is full or `stop` is set.

        `on_started` is called at the first sample. If the meter fails, all that came before is
        saved, and then the error is raised.
        """
        decoder = SampleDecoder(self.metadata, self.voltage_mv / 1e3)
        self._send(protocol.START)  # first, so that the capture shows the device starting
        reader = _Reader(self._port, self._clock)
        counted = silent_blocks = 0
        try:
            self._send(protocol.OUTPUT_ON)
            # Blocks are counted, not seconds, so that a host that was suspended is no silent meter.
            while silent_blocks < _SILENT_BLOCKS and reader.is_alive() and not stop.wait(_BLOCK_S):
                samples = decoder.feed(reader.take())
                if not samples.numbers.size:
                    silent_blocks += 1
                    continue
                if not counted:
                    on_started()
                counted, silent_blocks = int(samples.numbers[-1]) + 1, 0
                _save(self._loss_clock.add(samples, reader.arrival_s), writer)
                if counted + self._loss_clock.lost_samples >= writer.max_samples:
                    break
        finally:
            stop_s = self._clock()
            self.switch_off()
            rest = decoder.feed(reader.finish(), is_last=True)
        # What waited in a buffer was sampled before the stop, however late it is read.
        _save(self._loss_clock.add(rest, min(reader.arrival_s, stop_s)), writer)
        _save(self._loss_clock.finish(), writer)
        if reader.error:
            raise reader.error
        if silent_blocks >= _SILENT_BLOCKS:
            raise InputError(
                f"the PPK2 on {self._port.name} sent no samples for {_SILENT_BLOCKS * _BLOCK_S:g} "
                "s; switch it off and on, and connect it without a USB hub"
            )
        writer.skip_to(writer.samples + self._loss_clock.lose_overdue(stop_s))

    @property
    def lost_by_clock(self) -> int:
        """The lost samples that the counter did not show."""
        return self._loss_clock.lost_samples

    def switch_off(self) -> None:
        """Stop the stream and switch the output off, unless the meter has gone."""
        for command in (protocol.STOP, protocol.OUTPUT_OFF):
            with contextlib.suppress(OSError):
                self._send(command)

    def _send(self, command: bytes) -> None:
        self._port.write(command)
        time.sleep(_COMMAND_GAP_S)

    def _drain(self) -> None:
        end_s, quiet_reads = time.monotonic() + _REPLY_S, 0
        while quiet_reads < _QUIET_READS:
            quiet_reads = 0 if self._port.read(self._port.in_waiting or 1) else quiet_reads + 1
            if not quiet_reads and time.monotonic() > end_s:
                raise self._not_a_ppk2("keeps sending after the command to stop")

    def _ask_metadata(self) -> Metadata:
        self._send(protocol.GET_METADATA)
        end_s, reply = time.monotonic() + _REPLY_S, b""
        while protocol.METADATA_END not in reply and time.monotonic() < end_s:
            reply += self._port.read(self._port.in_waiting or 1)
        if metadata := protocol.parse_metadata(reply):
            self._drain()  # the end of the last line is no sample
            return metadata
        raise self._not_a_ppk2(f"answered {reply[:24]!r}" if reply else "does not answer")

    def _not_a_ppk2(self, symptom: str) -> InputError:
        return InputError(
            f"{self._port.name} {symptom}, so it is not the data port of a PPK2. "
            + port_advice(self._port.name)
        )


def _save(blocks: list[Samples], writer: Ppk2Writer) -> None:
    for block in blocks:
        writer.write(block.numbers, block.current_ua, block.logic)


class _Reader(threading.Thread):
    """Empties the port, whose buffer lasts a few milliseconds, while the samples are saved."""

    def __init__(self, port: OpenPort, clock: Callable[[], float]) -> None:
        super().__init__(daemon=True)
        self.error: OSError | None = None
        self.arrival_s = 0.0  # of the last byte that was taken
        self._port, self._clock, self._end_s = port, clock, float("inf")
        self._reads: queue.Queue[tuple[bytes, float]] = queue.Queue(_MAX_QUEUED_READS)
        self.start()

    def run(self) -> None:
        try:
            while time.monotonic() < self._end_s:
                if data := self._port.read(self._port.in_waiting or 1):
                    with contextlib.suppress(queue.Full):  # the counter and the clock find the loss
                        self._reads.put_nowait((data, self._clock()))
                elif self._end_s < float("inf"):
                    break
        except OSError as error:
            self.error = error

    def take(self) -> bytes:
        """Return the bytes that have come since the last call."""
        reads = [self._reads.get() for _ in range(self._reads.qsize())]
        self.arrival_s = reads[-1][1] if reads else self.arrival_s
        return b"".join(data for data, _ in reads)

    def finish(self) -> bytes:
        """Wait for the end of a stream that has been stopped, and return its last bytes."""
        self._end_s = time.monotonic() + _REPLY_S
        self.join()
        return self.take()


def port_advice(tried: str | None = None) -> str:
    """Say which port a PPK2 may be on, other than the one that was `tried`."""
    ports = [one.device for one in sorted(comports()) if (one.vid, one.pid) == protocol.USB_IDS]
    if others := [f"ppk2:{port}" for port in ports if port != tried]:
        return f"Try {' or '.join(others)}."
    return (
        "Connect the meter's USB DATA/POWER socket, and switch it on. "
        "If it has two serial ports, the data port is usually the first."
    )


@contextlib.contextmanager
def open_ppk2(name: str, clock: Callable[[], float] = time.perf_counter) -> Iterator[Ppk2]:
    """Open the meter on the serial port `name`. Its output is off when the block ends.

    Until a device has answered as a PPK2, it is sent only the two bytes that stop and ask.
    """
    if not name:
        raise InputError(f"name the meter's port, as in ppk2:/dev/ttyACM0. {port_advice()}")
    with open_port(name) as port:
        try:
            meter = Ppk2(port, clock)
            try:
                yield meter
            finally:
                meter.switch_off()
        except OSError:
            raise InputError(
                f"the PPK2 on {name} disconnected, and its output may still be on; check its USB "
                "cable"
            ) from None
