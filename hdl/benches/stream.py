"""The cocotb bench of `--results-only`: features stream in, and results must come out in order.

It runs inside the simulator, and assumes nothing about time. A result may come in the cycle of its
features or long after, with other decisions in flight. A ready may be always high, or wait for
valid. The tables are written only while nothing is in flight.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import Any

import cocotb

from eegtwin.hdl.benches.player import BrokenRuleError, play, read_bits
from eegtwin.hdl.benches.script import (
    MAX_IN_FLIGHT,
    RESET_CYCLES,
    DecisionFields,
    Script,
    ScriptedDecision,
    Write,
    decision_fields,
)

# The bits of events_q. A result is SHOWN in its first cycle, and CHANGED if it then does not hold.
WRITTEN, SENT, SHOWN, TAKEN, CHANGED = 1, 2, 4, 8, 16
_SIGN_OF_LIFE_CYCLES = 5000
_EXTRA = "a result came although no features had been offered"


class StreamPorts:
    """A driver for the ports of knob_top, in stream_bench.v. Inputs change between rising edges."""

    def __init__(self, dut: Any, script: Script, show_life: Callable[[], object]) -> None:
        self._dut, self._show_life = dut, show_life
        self._timeout_cycles = script.timeout_cycles
        self._ones = (1 << len(dut.features)) - 1
        self._cycle = 0
        # Of decisions with none ahead of them. Waits that must outlast a decision follow these.
        self._last_latency = self._longest_latency = 0

    async def start(self) -> None:
        """Reset from any state, even an unknown one."""
        dut = self._dut
        dut.rst.value = dut.result_ready.value = 1
        dut.write_valid.value = dut.features_valid.value = dut.alarm.value = 0
        for _ in range(RESET_CYCLES):
            await dut.wake_q.value_change
        self._cycle = int(dut.cycle_q.value)
        dut.rst.value = 0

    async def load(self, writes: Sequence[Write]) -> None:
        """Write these words into the core's RAM through its write port."""
        dut = self._dut
        for address, word, idle_cycles in writes:
            await self._idle(idle_cycles)
            dut.write_valid.value, dut.write_address.value, dut.write_data.value = 1, address, word
            events = await self._events(self._cycle + self._timeout_cycles)
            if events != WRITTEN:
                raise BrokenRuleError(
                    _EXTRA if events else self._describe_timeout("no write was taken")
                )
            # The core must ignore data while valid is low, so drive a wrong word.
            dut.write_valid.value, dut.write_data.value = 0, word ^ 0xFFFF

    async def run(
        self, trials: Sequence[ScriptedDecision], record: int | None, ends_group: bool
    ) -> AsyncIterator[tuple[DecisionFields, int]]:
        """Yield each trial's result and its latency. A reset waits for all the results before."""
        starts = [i for i, one in enumerate(trials) if not i or one.reset_after_cycles is not None]
        done = 0
        for start, stop in zip(starts, [*starts[1:], len(trials)], strict=True):
            if (cycles := trials[start].reset_after_cycles) is not None:
                self._record(record == start)
                await self._reset_in_flight(trials[start], cycles)
            recorded = None if record is None else record - start
            async for outputs in self._stream(trials[start:stop], recorded):
                done += 1
                if ends_group and done == len(trials):  # an extra result has time to show
                    await self._idle(2 * self._longest_latency + MAX_IN_FLIGHT)
                yield outputs

    async def _stream(
        self, trials: Sequence[ScriptedDecision], record: int | None
    ) -> AsyncIterator[tuple[DecisionFields, int]]:
        """Offer features as fast as the core takes them, and take the results meanwhile."""
        dut = self._dut
        sent_at: list[int] = []
        results: list[tuple[DecisionFields, int]] = []
        offered = offered_at = yielded = latency = 0
        offer_at = idle_since = self._cycle + trials[0].idle_cycles
        ready_at: int | None = None  # when a refused result is to be taken
        alone_since: int | None = None  # when the only features in flight were offered
        dut.result_ready.value = int(not trials[0].stall_cycles)

        while yielded < len(trials):
            in_flight = offered - len(results)
            can_offer = len(sent_at) == offered < len(trials) and in_flight < MAX_IN_FLIGHT
            if can_offer and self._cycle >= offer_at:
                self._record(record == offered)
                dut.features_valid.value, dut.features.value = 1, trials[offered].features
                alone_since = alone_since if in_flight else self._cycle
                offered, can_offer = offered + 1, False
                offered_at = idle_since = self._cycle
            if ready_at is not None and self._cycle >= ready_at:
                dut.result_ready.value, ready_at, idle_since = 1, None, self._cycle

            plans = [at for at in (offer_at if can_offer else None, ready_at) if at is not None]
            events = await self._events(min(plans, default=idle_since + self._timeout_cycles))
            if events:
                idle_since = self._cycle
            elif not plans:
                is_waiting = len(results) < len(sent_at)
                what = (
                    "no result came" if is_waiting else "no features were taken and no result came"
                )
                raise BrokenRuleError(self._describe_timeout(what))

            if events & CHANGED:
                raise BrokenRuleError("the result did not hold until it was taken")
            if events & SENT:
                dut.features_valid.value = 0
                dut.features.value = trials[offered - 1].features ^ self._ones
                sent_at.append(self._cycle)
                offer_at = self._cycle + trials[offered % len(trials)].idle_cycles
            if events & SHOWN:
                if (index := len(results)) == offered:
                    raise BrokenRuleError(_EXTRA)
                # A core may work on the features where they are offered, and take them last.
                latency = self._cycle - (sent_at[index] if index < len(sent_at) else offered_at)
                if alone_since is not None:
                    self._last_latency, alone_since = self._cycle - alone_since, None
                    self._longest_latency = max(self._longest_latency, self._last_latency)
                if not events & TAKEN:
                    ready_at = self._cycle + self._stall_cycles(trials[index]) - 1
            if events & TAKEN:
                results.append(
                    (decision_fields((), read_bits(dut.result_q, "the result")), latency)
                )
                upcoming = trials[len(results) : len(results) + 1]
                dut.result_ready.value = int(not any(one.stall_cycles for one in upcoming))
            while yielded < min(len(results), len(sent_at)):
                yield results[yielded]
                yielded += 1

    def _stall_cycles(self, trial: ScriptedDecision) -> int:
        filling_cycles = MAX_IN_FLIGHT * (self._last_latency + 2)
        return trial.stall_cycles + filling_cycles * trial.fills_pipeline

    async def _reset_in_flight(self, trial: ScriptedDecision, cycles: int) -> None:
        """Offer other features, and reset the core as far into their decision as `cycles` says.

        `cycles` is a time in the shipped core's decision, so it is stretched for a slower core.
        """
        dut = self._dut
        until = self._cycle + 1 + max(cycles, cycles * self._last_latency * 9 // (trial.cycles * 8))
        dut.features_valid.value, dut.features.value = 1, trial.features ^ self._ones
        dut.result_ready.value, beats_left = 0, 1 + cycles % 4
        while self._cycle < until:
            beats_left -= bool(await self._events(until) & SENT)
            dut.features_valid.value = int(beats_left > 0)
        await self.start()

    def _record(self, is_due: bool) -> None:
        if is_due:
            self._dut.record.value = 1
            # The whole of a hang would make a huge file.
            self._timeout_cycles = min(self._timeout_cycles, 4 * self._longest_latency + 20_000)

    def _describe_timeout(self, what: str) -> str:
        return f"{what} in {self._timeout_cycles:,} cycles (--timeout-cycles)"

    async def _idle(self, cycles: int) -> None:
        if cycles and await self._events(self._cycle + cycles):
            raise BrokenRuleError(_EXTRA)

    async def _events(self, until_cycle: int) -> int:
        """Wait for a rising edge with some events, and return them; or 0 at `until_cycle`."""
        dut = self._dut
        while True:
            dut.alarm.value = min(until_cycle, self._cycle + _SIGN_OF_LIFE_CYCLES)
            await dut.wake_q.value_change
            self._cycle = int(dut.cycle_q.value)
            events = read_bits(dut.events_q, "a valid or a ready")
            if events or self._cycle >= until_cycle:
                return events
            self._show_life()


@cocotb.test()
async def play_script(dut: Any) -> None:
    """Run the script, and note each trial's result."""
    await play(dut, partial(StreamPorts, dut))
