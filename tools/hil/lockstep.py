"""A board in step with the twin: each row, outage and grant comes in the model's order."""

from itertools import pairwise

from simpy.events import ProcessGenerator

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.firmware_model.frames.framer import decimation_key
from eegtwin.firmware_model.frames.sample_frame import CodecId
from eegtwin.host.board.client import Board, BoardConfig, BoardCounters, BoardError
from eegtwin.host.rows import Rows
from eegtwin.radio.channel import open_channel
from eegtwin.tools.hil.mismatch import FrameMismatch, locate
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.headset_link import HeadsetLink
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS

_STEP_NS = 5 * SECOND_NS


def check_design(design: Design) -> None:
    scenario = design.scenario
    for is_wrong, need in (
        (design.lossy, "codec.kind = raw or lossless"),
        (design.radio.kind == "epoc", "radio.kind = ble or per-bit"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (design.bci, "no bci.model"),
    ):
        if is_wrong:
            raise InputError(f"the board protocol needs {need}; change that")


class Lockstep(HeadsetLink):
    """It stands in for the simulation's decoder, and so sees each frame that is delivered."""

    def __init__(self, design: Design, board: Board, progress: Progress) -> None:
        scenario, framer = design.scenario, design.new_framer()
        super().__init__(
            design,
            source=design.sampler,
            framer=framer,
            loss=open_channel(scenario.channel, scenario.seed),
            sinks=(),
            decoder=self,
            step_ns=_STEP_NS,
            after_step=progress,
        )
        self.frames_compared = self.mismatches = self.outages = self.rows = 0
        self.first_mismatch: FrameMismatch | None = None
        self._board, self._is_up = board, True
        self._last_row = design.sampler.clock.rows_before(design.duration_ns)
        self._configuration = BoardConfig(
            rows_per_frame=framer.rows_per_frame,
            bits=design.sampler.bits,
            codec=CodecId[scenario.codec.kind.upper()],
            key=decimation_key(scenario.seed),
            buffer_bytes=int(self.headset.buffer.capacity_bytes),
            drops_oldest=bool(self.headset.buffer.drops_oldest),
            rate_table=design.rate_table,
        )

    def configure(self) -> BoardCounters:
        self._board.configure(self._configuration)
        return self._board.counters()

    def compare(self) -> BoardCounters:
        """Run to the end, and return the board's counters."""
        self._follow_link()
        self.run()
        if not self.battery_emptied:
            self._inject_through(self.design.duration_ns)
        return self._board.counters()

    def expected_counters(self) -> dict[str, int]:
        buffer = self.headset.buffer
        counts = {"rows": self.rows, "frames_sent": self.frames_compared}
        if not self.battery_emptied:  # which can cut the model off between a row and its frame
            counts["frames_made"] = -(-self.rows // self._configuration.rows_per_frame)
            counts["dropped_samples"] = int(buffer.overflowed_samples)
            counts["used_bytes"] = int(buffer.used_bytes)
            counts["peak_bytes"] = int(buffer.peak_bytes)
        return {name: count % 2**32 for name, count in counts.items()}

    def feed(self, delivery: Delivery) -> Rows:
        channels = self.design.sampler.channels
        spans = pairwise([0, *delivery.ends.tolist()])
        for (start, stop), time_ns in zip(spans, delivery.times_ns.tolist(), strict=True):
            self._inject_through(time_ns)
            expected = delivery.data[start:stop].tobytes()
            got = self._next_frame(len(expected))
            if got != expected:
                self.mismatches += 1
                self.first_mismatch = self.first_mismatch or locate(
                    self.frames_compared, expected, got, channels
                )
            self.frames_compared += 1
        return Rows.empty(len(channels))

    def _step(self, end_ns: int) -> ProcessGenerator:
        stop = yield from super()._step(end_ns)
        self._follow_link()
        return stop

    def _follow_link(self) -> None:
        if bool(self.headset.radio.link.takes_data) != self._is_up:
            if self.headset.now_ns:
                self._inject_through(self.headset.now_ns)
            self._is_up = not self._is_up
            self.outages += not self._is_up
            if self._is_up:
                self._board.set_link(True)
            else:
                self._force_outage()

    def _force_outage(self) -> None:
        """A real link breaks in mid-frame, and that frame must then start again."""
        self._board.grant(HEADER_BYTES // 2)
        self._board.set_link(False)
        if self._board.grant(HEADER_BYTES // 2):
            raise BoardError(f"the board sent bytes in an outage, after {self.rows:,} rows")

    def _inject_through(self, time_ns: int) -> None:
        """On a tie the row goes first, as in the model."""
        sampler = self.design.sampler
        stop = min(sampler.clock.rows_before(time_ns + 1), self._last_row)
        for start in range(self.rows, stop, sampler.clock.rate_hz):
            end = min(start + sampler.clock.rate_hz, stop)
            self._board.inject(sampler.read(start, end), is_last=end == self._last_row)
            self.rows = end

    def _next_frame(self, expected_bytes: int) -> bytes:
        """Grant it in pieces, as a radio would, and by its own length, to stay in step."""
        frame = self._board.grant(max(expected_bytes // 2, HEADER_BYTES))
        if len(frame) < HEADER_BYTES:
            return frame
        length = HEADER_BYTES + int.from_bytes(frame[4:6]) + CRC_BYTES
        while len(frame) < length and (more := self._board.grant(length - len(frame))):
            frame += more
        return frame
