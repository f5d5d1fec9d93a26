"""Play a script through a driver of knob_top's ports. It runs inside the simulator.

`top.py` and `stream.py` each have a driver. One coroutine drives every port, so a run repeats
exactly.
"""

import json
import pickle
from collections.abc import AsyncIterator, Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, Protocol

from eegtwin.hdl.benches.script import (
    OBSERVED_FILE,
    SCRIPT_FILE,
    DecisionFields,
    ObservedDecision,
    Script,
    ScriptedDecision,
    Write,
)


class BrokenRuleError(Exception):
    """The core broke the protocol of its ports, drove X or Z, or stopped responding."""


class Driver(Protocol):
    """What a script needs from a bench. Any method may raise `BrokenRuleError`."""

    async def start(self) -> None:
        """Reset from any state, even an unknown one."""

    async def load(self, writes: Sequence[Write]) -> None:
        """Write these words into the core's RAM through its write port."""

    def run(
        self, trials: Sequence[ScriptedDecision], record: int | None, ends_group: bool
    ) -> AsyncIterator[tuple[DecisionFields, int]]:
        """Yield each trial's outputs and its cycles. Record a waveform from trial `record` on."""


def read_bits(signal: Any, name: str) -> int:
    """Return a signal as an unsigned number. An X or a Z in it is a broken rule."""
    try:
        return int(str(signal.value), 2)
    except ValueError:
        raise BrokenRuleError(f"X or Z in {name}: {signal.value}") from None


async def play(dut: Any, new_driver: Callable[[Script, Callable[[], object]], Driver]) -> None:
    """Run the script in `SCRIPT_FILE`, and write one line of JSON for each trial.

    `new_driver` gets the script, and a function to call in a long wait to show that time advances.
    """
    script = pickle.loads(Path(SCRIPT_FILE).read_bytes())
    with Path(OBSERVED_FILE).open("wb", buffering=0) as lines:
        driver = new_driver(script, lambda: lines.write(b" "))
        async for observed in _outcomes(dut, driver, script):
            lines.write(json.dumps(observed).encode() + b"\n")
            if script.record and _ends_recording(observed, *script.record):
                dut.alarm.value = 0
                await dut.wake_q.value_change
                break
            trial = script.batches[observed.batch].trials[observed.trial]
            if script.stop_at_mismatch and not script.matches(trial, observed):
                break
        lines.write(b"null\n")


def _ends_recording(observed: ObservedDecision, batch: int, trial: int) -> bool:
    return observed.batch == batch and (observed.trial == trial or bool(observed.broken_rule))


async def _outcomes(dut: Any, driver: Driver, script: Script) -> AsyncIterator[ObservedDecision]:
    await driver.start()
    for _, group in groupby(enumerate(script.batches), lambda pair: pair[1].group):
        batches = list(group)
        for number, batch in batches:
            index = 0
            record = script.record[1] if script.record and script.record[0] == number else None
            try:
                await driver.load(batch.writes)
                async for outputs in driver.run(batch.trials, record, number == batches[-1][0]):
                    yield ObservedDecision(number, index, *outputs)
                    index += 1
            except BrokenRuleError as error:
                if record == index:
                    dut.record.value = 1
                await driver.start()
                yield ObservedDecision(number, index, None, broken_rule=str(error))
                break
