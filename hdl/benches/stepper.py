"""The driver that the benches of the inner modules share. It runs inside the simulator."""

from typing import Any

import numpy as np
from cocotb.triggers import Timer

from eegtwin.traces.base.randomness import random_stream

CORDIC_CYCLES = 21

_PERIOD_NS = 10  # of the clock in units_bench.v
_STROBES = (
    "rst", "load", "clear", "square", "scale", "weigh", "load_gamma", "load_shift", "load_bias",
    "add", "start", "write", "read", "features_valid", "result_ready", "exp_done",
)  # fmt: skip
_CORNERS = (0, 1, 0x7FFF, 0x8000, 0x8001, 0xFFFF)


class Stepper:
    """Drives units_bench.v one clock cycle at a time.

    A strobe input is high only in a cycle that sets it. Other inputs keep their last value.
    """

    def __init__(self, dut: Any) -> None:
        self._dut = dut
        self._high = set(_STROBES)
        self.random = random_stream(0, "rtl units")

    async def cycle(self, **inputs: int) -> None:
        """Pass a rising edge, apply these inputs, and let the outputs settle before the next."""
        await self._dut.clk.falling_edge
        for name, value in (dict.fromkeys(self._high, 0) | inputs).items():
            signal = getattr(self._dut, name)
            signal.value = int(value) % (1 << len(signal))
        self._high = inputs.keys() & _STROBES
        await Timer(1, "ns")

    async def skip(self, cycles: int) -> None:
        """Let clock cycles pass without changing any input."""
        await Timer(cycles * _PERIOD_NS, "ns")

    def read(self, name: str) -> int:
        """Return the output `{name}_o` as an unsigned number."""
        return int(str(getattr(self._dut, f"{name}_o").value), 2)

    def expect(self, **outputs: int) -> None:
        """Assert the value of each output, named without `_o`. Values wrap to its width."""
        for name, value in outputs.items():
            wanted = int(value) % (1 << len(getattr(self._dut, f"{name}_o")))
            assert self.read(name) == wanted, f"{name}_o is {self.read(name):#x}, not {wanted:#x}"

    def width(self, name: str) -> int:
        """Return the number of bits in a signal."""
        return len(getattr(self._dut, name))

    def words(self, count: int) -> list[int]:
        """Return random 16-bit words, about half at the signed and unsigned extremes."""
        corners, others = self.random.choice(_CORNERS, count), self.random.integers(0, 2**16, count)
        return [int(word) for word in np.where(self.random.random(count) < 0.5, corners, others)]
