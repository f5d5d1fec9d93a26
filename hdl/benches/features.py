"""The cocotb bench of knob_features and knob_system: it streams samples in, and takes the outputs.

It runs inside the simulator, and uses only the ports. An output may come at any time after its
segment's last sample, and any number of segments may be in progress.
"""

import json
import pickle
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import Any

import cocotb

from eegtwin.hdl.benches.feature_script import BEAT_BYTES, FeatureScript, ObservedSegment, Stream
from eegtwin.hdl.benches.player import BrokenRuleError, read_bits
from eegtwin.hdl.benches.script import OBSERVED_FILE, RESET_CYCLES, SCRIPT_FILE

WRITE_READY, OUTPUT_VALID = 1, 4
_CHUNK_BEATS = 32
_QUIET_CYCLES = 300  # after a stream's last output, in which no other may come
_MAX_SLEEP_CYCLES = 2000


class SamplePorts:
    """A driver for the ports of features_bench.v. Inputs change between rising edges.

    `on_wait` is called now and then while a slow unit works, to show that time goes on.
    """

    def __init__(self, dut: Any, script: FeatureScript, on_wait: Callable[[], object]) -> None:
        self._dut, self._script, self._on_wait = dut, script, on_wait
        self._cycle = self._sent = self._last_beat_cycle = 0
        self._beats, self._first, self._supplied = b"", 0, 0

    async def start(self, unit: int) -> None:
        """Choose a unit, and reset it from any state, even an unknown one."""
        dut = self._dut
        dut.unit.value, dut.rst.value = unit, 1
        dut.write_valid.value = dut.chunk_end.value = dut.alarm.value = 0
        for _ in range(RESET_CYCLES):
            await dut.wake_q.value_change
        self._cycle = self._last_beat_cycle = int(dut.cycle_q.value)
        self._sent = int(dut.sent_q.value)
        self._offer(b"")
        dut.rst.value = 0

    def record(self) -> None:
        """Start the waveform."""
        self._dut.record.value = 1

    async def load(self, words: Sequence[int]) -> None:
        """Write the system's tables."""
        dut = self._dut
        for address, word in enumerate(words):
            dut.write_valid.value, dut.write_address.value, dut.write_data.value = 1, address, word
            while not await self._edge() & WRITE_READY:
                self._check_not_hung("no write was taken")
            self._last_beat_cycle = self._cycle
        dut.write_valid.value = 0

    async def abandon(self, beats: bytes, cycles: int) -> None:
        """Offer these samples, take no output, and reset the unit after this many cycles."""
        dut, until = self._dut, self._cycle + cycles
        dut.output_ready.value = 0
        self._offer(beats)
        while self._cycle < until:
            await self._edge(until - self._cycle)
        dut.rst.value, dut.output_ready.value = 1, cycles % 2
        if not self._script.checks_reset:
            await self.start(int(dut.unit.value))
            return
        if await self._edge():
            raise BrokenRuleError("a valid or a ready was high in reset")
        self._offer(b"")
        dut.rst.value, self._last_beat_cycle = 0, self._cycle

    async def outputs(self, stream: Stream, record: int | None) -> AsyncIterator[int]:
        """Send a stream's samples, and yield each output. The waveform starts at `record`."""
        self._offer(b"".join(segment.beats for segment in stream.segments))
        due = self._sent
        for index, segment in enumerate(stream.segments):
            if record is not None and index >= record - 1:  # its samples may move this early
                self.record()
            due += len(segment.beats) // BEAT_BYTES
            output = await self._receive(segment.stall_cycles, due)
            if index == len(stream.segments) - 1:
                await self._expect_no_output()
            yield output

    async def _receive(self, stall_cycles: int, due: int) -> int:
        """Take one output, which may be offered once `due` samples have moved."""
        dut = self._dut
        dut.output_ready.value = int(not stall_cycles)
        while not await self._edge(self._script.timeout_cycles) & OUTPUT_VALID:
            self._check_not_hung("no output came" if self._sent >= due else "no sample was taken")
        if self._sent < due:
            raise BrokenRuleError("an output came before its segment's last sample")
        output = read_bits(dut.output_q, "the output")
        for left in reversed(range(stall_cycles)):
            dut.output_ready.value = int(not left)
            is_valid = await self._edge() & OUTPUT_VALID
            if not is_valid or read_bits(dut.output_q, "the output") != output:
                raise BrokenRuleError("the output did not hold until it was taken")
        self._last_beat_cycle = self._cycle
        return output

    async def _expect_no_output(self) -> None:
        until = self._cycle + _QUIET_CYCLES
        while self._cycle < until:
            if await self._edge(until - self._cycle) & OUTPUT_VALID:
                raise BrokenRuleError("there were more outputs than segments")

    def _check_not_hung(self, problem: str) -> None:
        if self._cycle - self._last_beat_cycle >= self._script.timeout_cycles:
            raise BrokenRuleError(f"{problem} in {self._script.timeout_cycles:,} cycles")

    def _offer(self, beats: bytes) -> None:
        """Offer these samples in place of any that have not moved."""
        self._beats, self._first = beats, self._sent
        self._supply()

    def _supply(self) -> None:
        start = (self._sent - self._first) * BEAT_BYTES
        chunk = self._beats[start : start + _CHUNK_BEATS * BEAT_BYTES]
        self._supplied = self._sent + len(chunk) // BEAT_BYTES
        self._dut.chunk.value = int.from_bytes(chunk, "little")
        self._dut.chunk_start.value, self._dut.chunk_end.value = self._sent, self._supplied

    async def _edge(self, within_cycles: int = 1) -> int:
        """Wait for a rising edge, and return the unit's valid and readies at it.

        Edges are skipped for at most `within_cycles`, and only while the output is not valid.
        """
        dut, before = self._dut, self._cycle
        dut.alarm.value = before + min(within_cycles, _MAX_SLEEP_CYCLES)
        await dut.wake_q.value_change
        self._cycle, sent = int(dut.cycle_q.value), int(dut.sent_q.value)
        if before // _MAX_SLEEP_CYCLES != self._cycle // _MAX_SLEEP_CYCLES:
            self._on_wait()
        if sent != self._sent:
            self._sent, self._last_beat_cycle = sent, self._cycle
            if sent == self._supplied:
                self._supply()
        return read_bits(dut.handshakes_q, "a valid or a ready")


async def _observe(ports: SamplePorts, script: FeatureScript) -> AsyncIterator[ObservedSegment]:
    skipped_group = None
    for number, stream in enumerate(script.streams):
        if stream.group == skipped_group:
            continue
        index = 0
        record = script.record[1] if script.record and script.record[0] == number else None
        try:
            await ports.start(stream.unit)
            await ports.load(stream.words)
            if record == 0:
                ports.record()
            if stream.abandoned:
                await ports.abandon(stream.abandoned, stream.reset_after_cycles)
            async for output in ports.outputs(stream, record):
                yield ObservedSegment(number, index, output)
                index += 1
        except BrokenRuleError as error:
            skipped_group = stream.group
            yield ObservedSegment(number, index, None, str(error))


@cocotb.test()
async def play_streams(dut: Any) -> None:
    """Run the script in `SCRIPT_FILE`, and write one line of JSON for each segment."""
    script: FeatureScript = pickle.loads(Path(SCRIPT_FILE).read_bytes())
    with Path(OBSERVED_FILE).open("wb", buffering=0) as lines:
        ports = SamplePorts(dut, script, lambda: lines.write(b" "))
        async for observed in _observe(ports, script):
            lines.write(json.dumps(observed).encode() + b"\n")
            expected = script.streams[observed.stream].segments[observed.segment].expected
            if script.record == observed[:2] or (
                script.stop_at_mismatch and observed.output != expected
            ):
                break
        lines.write(b"null\n")
