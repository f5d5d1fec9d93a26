"""Give a board and the model the same commands, and keep the first difference in their replies."""

import zlib
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.host.board.client import Board, BoardError
from eegtwin.host.board.protocol import MAX_GRANT_BYTES, BoardCounters
from eegtwin.tools.hil.board.case import Case
from eegtwin.tools.hil.board.corners import Corner, corners_of_frame, corners_of_settings
from eegtwin.tools.hil.board.decisions import expected_decisions, first_difference
from eegtwin.tools.hil.board.model import BoardModel, ModelFrame

_ROWS_PER_INJECTION = 4096  # bounds the memory that a long outage takes
_STEPS_SHOWN = 8


class WrongFrame(NamedTuple):
    """A frame from the board that differs from the model's. `expected` is None if none was due.

    `number` counts the frames that were compared in its case, from 0.
    """

    number: int
    expected: ModelFrame | None
    actual: bytes


class History(NamedTuple):
    """What led to a failure: the last steps in words, and all the bytes since Configure."""

    steps: list[str]
    transcript: bytes


class Comparison:
    """One case, on a board that has just been configured for it. A script calls its methods.

    They raise BoardError if the board breaks the protocol. A wrong frame or counter is only noted.
    """

    def __init__(self, case: Case, board: Board, model: BoardModel) -> None:
        self.case, self.model, self.board = case, model, board
        self.frames_compared = self.mismatches = self.outages = self.decisions_compared = 0
        self.wrong_frame: WrongFrame | None = None
        self.wrong_counters: str | None = None
        self.wrong_decision: str | None = None
        self.counters: BoardCounters | None = None  # as last read
        self.last_injected = range(0)  # up to the first failure
        self.history: History | None = None  # up to the first failure
        self._steps = deque[str](maxlen=_STEPS_SHOWN)
        self._corners: set[Corner] = set()
        self._received = b""  # of the frame on the air
        self._was_interrupted = False

    @property
    def has_failed(self) -> bool:
        """Whether a frame, a counter or a decision of the knob has been wrong."""
        return bool(self.wrong_frame or self.wrong_counters or self.wrong_decision)

    @property
    def corners(self) -> set[Corner]:
        """The corners that the frames compared so far have exercised."""
        if not self.frames_compared:
            return set()
        corners = self._corners | corners_of_settings(self.case)
        counters = self.model.counters()
        if counters["dropped_samples"] and counters["peak_bytes"]:
            corners.add(Corner.DROP_OLDEST if self.case.drops_oldest else Corner.DROP_NEWEST)
        return corners

    def inject(self, stop_row: int) -> None:
        """Inject the rows up to `stop_row`, or to the end of the case."""
        stop_row = min(stop_row, self.case.rows)
        # A board keeps only its last frame's decisions, so with the knob it stops after each.
        step = self.case.config.rows_per_frame if self.case.cascade else _ROWS_PER_INJECTION
        while (start := self.model.rows) < stop_row:
            stop = min(start - start % step + step, stop_row)
            if not self.history:
                self.last_injected = range(start, stop)
            self._steps.append(f"rows {start} to {stop - 1}")
            self.board.inject(self.case.source.read(start, stop), is_last=stop == self.case.rows)
            self.model.inject(stop)
            if stop % step == 0 or stop == self.case.rows:
                self._check_decisions(range(start - start % step, stop))

    def set_link(self, is_up: bool) -> None:
        """End an outage, or begin one and see that the board then sends nothing."""
        begins_outage = self.model.is_link_up and not is_up
        self._steps.append(f"link {'up' if is_up else 'down'}")
        self.board.set_link(is_up)
        self.model.set_link(is_up)
        if begins_outage:
            self.outages += 1
            self._was_interrupted |= bool(self._received)
            self._received = b""
            self.grant(HEADER_BYTES // 2)

    def grant(self, count: int) -> None:
        """Let the board send up to `count` more bytes of its frame, and compare them."""
        frame, count = self.model.on_air, min(count, MAX_GRANT_BYTES)
        self._steps.append(f"grant {count}")
        expected, actual = self.model.grant(count), self.board.grant(count)
        if actual and not self.model.is_link_up:
            raise BoardError(
                f"the board sent bytes while its link was down, after {self.model.rows:,} rows"
            )
        self._received += actual
        if actual != expected:
            self._note_mismatch(frame)
        elif frame is None or self.model.on_air is frame:
            return
        if frame:
            self._note_corners(frame)
        self.frames_compared += 1
        self._received = b""

    def send_frame(self, pieces: int = 1) -> None:
        """Let the board send the rest of its frame, in so many pieces."""
        frame = self.model.on_air
        while frame and self.model.on_air is frame:
            self.grant(-(-len(frame.data) // pieces))

    def check_counters(self) -> None:
        """Read the board's counters, and compare them with the model's."""
        self.counters = self.board.counters()
        wrong = [
            f"{name} is {getattr(self.counters, name):,}, and should be {count:,}"
            for name, count in self.model.counters().items()
            if getattr(self.counters, name) != count
        ]
        if wrong and self.wrong_counters is None:
            self.wrong_counters = f"after {self.model.rows:,} rows, {'; '.join(wrong)}"
            self.keep_history()

    def expect_refusal(
        self, what: str, command: int, body: bytes, statuses: Collection[int]
    ) -> None:
        """Send a command that the protocol forbids, and see that it gets one of these statuses."""
        self._steps.append(what)
        if (status := self.board.status_of(command, body)) not in statuses:
            wanted = " or ".join(map(str, statuses))
            raise BoardError(
                f"the board answered {what} with status {status}, and should answer {wanted}"
            )

    def expect_skipped(self, what: str, data: bytes) -> None:
        """Send damaged bytes, and see that the board counts them and answers the next command."""
        self._steps.append(what)
        before = self.board.counters().damaged_bytes
        self.board.send_damaged(data)
        if (counted := (self.board.counters().damaged_bytes - before) % 2**32) != len(data):
            raise BoardError(
                f"the board counted {counted:,} of the {len(data):,} bytes of {what} as damaged"
            )

    def keep_history(self) -> None:
        """Keep what has been sent so far, unless an earlier failure's history is kept already."""
        self.history = self.history or History(list(self._steps), bytes(self.board.transcript))

    def _check_decisions(self, rows: range) -> None:
        """Compare the knob's decisions, if there is one, for the frame that was just made."""
        if not self.case.cascade or self.wrong_decision:
            return
        expected = expected_decisions(self.case, self.case.cascade, rows)
        self.decisions_compared += len(expected)
        if wrong := first_difference(self.case, expected, self.board.decisions()):
            self.wrong_decision = f"for rows {rows.start:,} to {rows.stop - 1:,}, {wrong}"
            self.keep_history()

    def _note_mismatch(self, frame: ModelFrame | None) -> None:
        """Let both sides finish their frames, so that the next ones begin together again."""
        if frame and self.model.on_air is frame:
            self.model.grant(len(frame.data))
        try:
            self._receive_up_to(HEADER_BYTES)
            header, length = self._received[:HEADER_BYTES], len(frame.data) if frame else 0
            if header[-1:] == bytes([zlib.crc32(header[:-1]) & 0xFF]):  # so its length is sound
                length = HEADER_BYTES + int.from_bytes(header[4:6]) + CRC_BYTES
            self._receive_up_to(length)
        finally:
            self.keep_history()
            self.mismatches += 1
            wrong = WrongFrame(self.frames_compared, frame, self._received)
            self.wrong_frame = self.wrong_frame or wrong

    def _receive_up_to(self, length: int) -> None:
        while len(self._received) < length and (
            more := self.board.grant(length - len(self._received))
        ):
            self._received += more

    def _note_corners(self, frame: ModelFrame) -> None:
        self._corners |= corners_of_frame(self.case, frame.data, frame.first_row, frame.rows)
        if frame.has_wrapped:
            self._corners.add(Corner.BUFFER_WRAP)
        if self._was_interrupted:
            self._corners.add(Corner.OUTAGE)
