"""The cocotb bench of knob_top: it drives a script into the ports, and checks the handshakes.

It runs inside the simulator. It expects one decision at a time, and watches the trace ports.
"""

from collections.abc import AsyncIterator, Sequence
from typing import Any

import cocotb

from eegtwin.hdl.benches.player import BrokenRuleError, play, read_bits
from eegtwin.hdl.benches.script import DecisionFields, ScriptedDecision, Write, decision_fields

WRITE_READY, FEATURES_READY, RESULT_VALID, NODE_VALID = 1, 2, 4, 8
READY_WITHIN_CYCLES = 1000
MAX_SLOWDOWN = 20  # an edited core may be slower than the shipped one, but beyond this it has hung
MAX_NODES = 16
VALUE_BITS = 38


class Ports:
    """A driver for the ports of knob_top, in knob_bench.v. Inputs change between rising edges."""

    def __init__(self, dut: Any) -> None:
        self._dut = dut
        self._cycle = 0
        self._ones = (1 << len(dut.features)) - 1

    async def start(self) -> None:
        """Reset from any state, even an unknown one."""
        dut = self._dut
        dut.rst.value = 1
        dut.write_valid.value = dut.features_valid.value = dut.alarm.value = 0
        for _ in range(3):
            await dut.wake_q.value_change
        self._cycle = int(dut.cycle_q.value)
        dut.rst.value = 0

    async def load(self, writes: Sequence[Write]) -> None:
        """Write these words into the core's RAM through its write port."""
        dut = self._dut
        for address, word, idle_cycles in writes:
            await self._idle(idle_cycles)
            self._offer_write(address, word)
            await self._wait_for_ready(WRITE_READY, "write_ready_o")
            # The core must ignore data while valid is low, so drive a wrong word.
            dut.write_valid.value, dut.write_data.value = 0, word ^ 0xFFFF

    async def run(
        self, trials: Sequence[ScriptedDecision], record: int | None, ends_group: bool
    ) -> AsyncIterator[tuple[DecisionFields, int]]:
        """Run the trials one by one. Record a waveform from trial `record` on."""
        for index, trial in enumerate(trials):
            if index == record:
                self._dut.record.value = 1
            yield await self._decide(trial)

    async def _decide(self, trial: ScriptedDecision) -> tuple[DecisionFields, int]:
        """Run one trial. Return the core's outputs, and the cycles until the result was valid."""
        dut = self._dut
        if trial.reset_after_cycles is not None:
            await self._reset_mid_decision(trial, trial.reset_after_cycles)
        if trial.racing_write:
            await self._race(trial, trial.racing_write)
        await self._idle(trial.idle_cycles)
        await self._send(trial.features)
        dut.result_ready.value = int(not trial.stall_cycles)
        if trial.waiting_features is not None:
            dut.features_valid.value, dut.features.value = 1, trial.waiting_features
        if write := trial.waiting_write:
            self._offer_write(write.address, write.word ^ 0xFFFF)

        began, limit = self._cycle, MAX_SLOWDOWN * trial.cycles
        path: list[tuple[int, int]] = []
        handshakes = 0
        while not handshakes & RESULT_VALID:
            if self._cycle >= began + limit or len(path) > MAX_NODES:
                raise BrokenRuleError(f"no result came in {self._cycle - began:,} cycles")
            handshakes = await self._busy_edge(trial, began + limit - self._cycle)
            if handshakes & NODE_VALID:
                index, value = divmod(read_bits(dut.node_q, "the node's outputs"), 1 << VALUE_BITS)
                path.append((index, value - ((value >> (VALUE_BITS - 1)) << VALUE_BITS)))
        cycles = self._cycle - began
        word = await self._receive(trial)
        if write:
            await self.load([Write(write.address, write.word ^ 0xFFFF), write])
        return decision_fields(path, word), cycles

    async def _receive(self, trial: ScriptedDecision) -> int:
        word = read_bits(self._dut.result_q, "the result")
        for left in reversed(range(trial.stall_cycles)):
            self._dut.result_ready.value = int(not left)
            handshakes = await self._busy_edge(trial, 1)
            held = (handshakes & (RESULT_VALID | NODE_VALID)) == RESULT_VALID
            if not held or read_bits(self._dut.result_q, "the result") != word:
                raise BrokenRuleError("the result did not hold until it was taken")
        return word

    async def _race(self, trial: ScriptedDecision, write: Write) -> None:
        """Offer a write and features at once. Either may go first, but neither may be lost."""
        dut = self._dut
        await self.load([Write(write.address, write.word ^ 0xFFFF)])
        self._offer_write(write.address, write.word)
        dut.features_valid.value, dut.features.value = 1, trial.features ^ self._ones
        dut.result_ready.value = 1
        # These features may take a longer path than the trial's.
        limit = MAX_SLOWDOWN * MAX_NODES * trial.cycles
        until, due = self._cycle + limit, WRITE_READY | FEATURES_READY | RESULT_VALID
        while due:
            if self._cycle >= until:
                raise BrokenRuleError(f"no result came in {limit:,} cycles, or no write was taken")
            due &= ~await self._edge(until - self._cycle)
            dut.write_valid.value = int(bool(due & WRITE_READY))
            dut.features_valid.value = int(bool(due & FEATURES_READY))

    async def _reset_mid_decision(self, trial: ScriptedDecision, cycles: int) -> None:
        """Start a decision and reset it. Inputs are offered in reset, and none may be taken."""
        dut = self._dut
        await self._send(trial.features ^ self._ones)
        dut.result_ready.value = 0
        until = self._cycle + cycles
        while self._cycle < until:
            await self._edge(until - self._cycle)
        dut.rst.value = dut.features_valid.value = 1
        dut.result_ready.value = cycles % 2
        if write := trial.waiting_write:
            self._offer_write(write.address, write.word ^ 0xFFFF)
        for _ in range(1 + (cycles % 3 == 0)):
            if await self._edge():
                raise BrokenRuleError("a valid or a ready was high in reset")
        dut.rst.value = dut.features_valid.value = dut.write_valid.value = 0

    async def _send(self, features: int) -> None:
        dut = self._dut
        dut.features_valid.value, dut.features.value = 1, features
        await self._wait_for_ready(FEATURES_READY, "features_ready_o")
        dut.features_valid.value, dut.features.value = 0, features ^ self._ones

    def _offer_write(self, address: int, word: int) -> None:
        dut = self._dut
        dut.write_valid.value, dut.write_address.value, dut.write_data.value = 1, address, word

    async def _wait_for_ready(self, ready: int, name: str) -> None:
        for _ in range(READY_WITHIN_CYCLES):
            if await self._idle_edge() & ready:
                return
        raise BrokenRuleError(f"{name} stayed low for {READY_WITHIN_CYCLES:,} idle cycles")

    async def _idle(self, cycles: int) -> None:
        for _ in range(cycles):
            await self._idle_edge()

    async def _idle_edge(self) -> int:
        handshakes = await self._edge()
        if handshakes & (RESULT_VALID | NODE_VALID):
            raise BrokenRuleError("an output was valid with no decision in progress")
        return handshakes

    async def _busy_edge(self, trial: ScriptedDecision, within_cycles: int) -> int:
        handshakes = await self._edge(within_cycles)
        if handshakes & WRITE_READY and trial.waiting_write:
            raise BrokenRuleError("a write was taken while a decision was in progress")
        if handshakes & FEATURES_READY and trial.waiting_features is not None:
            raise BrokenRuleError("features were taken while a decision was in progress")
        return handshakes

    async def _edge(self, within_cycles: int = 1) -> int:
        """Wait for a rising edge with an output valid or ready high, and return those signals.

        After `within_cycles` cycles, return even if all of them are low.
        """
        dut = self._dut
        dut.alarm.value = self._cycle + within_cycles
        await dut.wake_q.value_change
        self._cycle = int(dut.cycle_q.value)
        return read_bits(dut.handshakes_q, "a valid or a ready")


@cocotb.test()
async def play_script(dut: Any) -> None:
    """Run the script, and note each trial's nodes, result and cycles."""
    await play(dut, lambda script, show_life: Ports(dut))
