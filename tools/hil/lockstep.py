"""Drive a board in step with the model: rows, outages and chances to send, in the same order."""

from itertools import pairwise

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.firmware_model.frames.framer import decimation_key
from eegtwin.firmware_model.frames.sample_frame import CodecId
from eegtwin.host.board.client import Board, BoardConfig, BoardCounters, BoardError
from eegtwin.tools.hil.mismatch import FrameMismatch, locate
from eegtwin.tools.results import Progress
from eegtwin.tools.scenario.schema import packet_format_name
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.observers import report_progress
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS

_STEP_NS = 5 * SECOND_NS


def check_design(design: Design) -> None:
    """Refuse a design that the board protocol cannot express."""
    scenario = design.scenario
    for is_wrong, need in (
        (design.segment_codec, "codec.kind = raw or lossless"),
        (packet_format_name(scenario) != "frames", "radio.kind = ble or per-bit"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (design.bci, "no bci.model"),
    ):
        if is_wrong:
            raise InputError(f"the board protocol needs {need}; change that")


class Lockstep:
    """Run the model's headset, give a board the same input, and compare every frame delivered.

    Two SimPy processes do it. One waits for the model's deliveries, and one for its link to drop
    or connect.
    """

    def __init__(self, design: Design, board: Board) -> None:
        self.design, scenario = design, design.scenario
        self.headset = design.new_headset(simpy.Environment(), step_ns=_STEP_NS)
        self.frames_compared = self.mismatches = self.outages = self.rows = 0
        self.first_mismatch: FrameMismatch | None = None
        self._board = board
        self._last_row = design.sampler.clock.rows_before(design.duration_ns)
        self._configuration = BoardConfig(
            rows_per_frame=self.headset.framer.rows_per_frame,
            bits=design.sampler.bits,
            codec=CodecId[scenario.codec.kind.upper()],
            key=decimation_key(scenario.seed),
            buffer_bytes=int(self.headset.buffer.capacity_bytes),
            drops_oldest=bool(self.headset.buffer.drops_oldest),
            rate_table=design.rate_table,
        )

    def configure(self) -> BoardCounters:
        """Give the board the scenario's settings, and return its counters before the test."""
        self._board.configure(self._configuration)
        return self._board.counters()

    def compare(self, progress: Progress) -> BoardCounters:
        """Run to the end, and return the board's counters."""
        headset, env = self.headset, self.headset.env
        env.process(self._follow_link())
        env.process(self._compare_deliveries())
        env.process(report_progress(headset, progress))
        env.run(env.process(headset.run()))
        if not headset.battery_empty.triggered:
            self._inject_through(headset.duration_ns)
        return self._board.counters()

    def expected_counters(self) -> dict[str, int]:
        """Return what the board's 32-bit counters should be, by the model."""
        buffer = self.headset.buffer
        counts = {"rows": self.rows, "frames_sent": self.frames_compared}
        # An empty battery can cut the model off between a row and its frame.
        if not self.headset.battery_empty.triggered:
            counts["frames_made"] = -(-self.rows // self._configuration.rows_per_frame)
            counts["dropped_samples"] = int(buffer.overflowed_samples)
            counts["used_bytes"] = int(buffer.used_bytes)
            counts["peak_bytes"] = int(buffer.peak_bytes)
        return {name: count % 2**32 for name, count in counts.items()}

    def _compare_deliveries(self) -> ProcessGenerator:
        while True:
            delivery = yield self.headset.delivered
            spans = pairwise([0, *delivery.ends.tolist()])
            for (start, stop), time_ns in zip(spans, delivery.times_ns.tolist(), strict=True):
                self._inject_through(time_ns)
                self._compare_frame(delivery.data[start:stop].tobytes())

    def _compare_frame(self, expected: bytes) -> None:
        if (got := self._next_frame(len(expected))) != expected:
            self.mismatches += 1
            self.first_mismatch = self.first_mismatch or locate(
                self.frames_compared, expected, got, self.design.sampler.channels
            )
        self.frames_compared += 1

    def _follow_link(self) -> ProcessGenerator:
        """Take the board's link down and up whenever the model's goes down and up."""
        headset = self.headset
        while True:
            if headset.radio.link.up:
                yield headset.dropped
            if headset.now_ns:
                self._inject_through(headset.now_ns)
            self.outages += 1
            self._force_outage()
            yield headset.connected
            self._inject_through(headset.now_ns)
            self._board.set_link(True)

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
        """Let the board send one frame in pieces, as a radio would, by the length in its header."""
        frame = self._board.grant(max(expected_bytes // 2, HEADER_BYTES))
        if len(frame) < HEADER_BYTES:
            return frame
        length = HEADER_BYTES + int.from_bytes(frame[4:6]) + CRC_BYTES
        while len(frame) < length and (more := self._board.grant(length - len(frame))):
            frame += more
        return frame
