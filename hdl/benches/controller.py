"""The cocotb bench of the controller. It imitates the RAM and datapath, and checks every cycle."""

from typing import Any

import cocotb

from eegtwin.firmware_model.knob import cascade as layout
from eegtwin.firmware_model.knob.cascade import MAX_SUPPORT_VECTORS
from eegtwin.hdl.benches.stepper import Stepper
from eegtwin.hdl.core import NODE_WORDS, Sizes

_PULSES = (
    "features_ready", "result_valid", "node_valid", "load_gamma", "load_shift", "load_bias",
    "clear", "square", "scale", "exp_start", "weigh", "add",
)  # fmt: skip


class _NeighbourModules:
    """A model of the modules around the controller, which checks the controller's outputs."""

    def __init__(self, bench: Stepper, sizes: Sizes) -> None:
        self._bench, self._sizes = bench, sizes
        self._ram = bench.words(2**sizes.address_bits)
        self._word = 0

    async def decide(self, counts: list[int]) -> None:
        """Run one decision on random tables. Each node's vector count is drawn from `counts`."""
        bench, sizes = self._bench, self._sizes
        await self._cycle("features_ready")
        await self._cycle("features_ready", features_valid=1)
        child = 0
        while True:
            index, negative = -child, int(bench.random.integers(2))
            at = sizes.nodes_at + NODE_WORDS * index
            child = int(bench.random.integers(1 - sizes.nodes, sizes.nodes + 2))
            self._ram[at + layout.FIRST] = int(bench.random.integers(2**sizes.address_bits))
            self._ram[at + layout.COUNT] = int(bench.random.choice(counts))
            self._ram[at + (layout.LEFT if negative else layout.RIGHT)] = child
            await self._node(self._ram[at:][:NODE_WORDS])
            await self._cycle("node_valid", negative=negative)
            bench.expect(node_index=index)
            await self._cycle(negative=1 - negative)
            if -child <= index:
                break
        broken = not 0 <= child <= sizes.nodes
        category, setting = (0, 0) if broken else (child, self._ram[child])
        for ready in (0, 0, 1):
            await self._cycle("result_valid", result_ready=ready)
            bench.expect(result_error=broken, result_category=category)
            bench.expect(result_measurements=setting >> 5, result_bits=setting)

    async def _node(self, node: list[int]) -> None:
        for _ in range(3):
            await self._cycle()
        await self._cycle("load_gamma", word=node[layout.GAMMA])
        await self._cycle("load_shift", word=node[layout.GAMMA_SHIFT])
        await self._cycle("load_bias", word=node[layout.BIAS])
        count, width = (node[layout.COUNT] - 1) % MAX_SUPPORT_VECTORS + 1, self._sizes.features + 1
        for row in range(node[layout.FIRST], node[layout.FIRST] + count):
            at = self._sizes.vectors_at + row * width
            await self._vector([self._ram[(at + i) % len(self._ram)] for i in range(width)])

    async def _vector(self, words: list[int]) -> None:
        *components, coefficient = words
        await self._cycle("clear")
        for component, word in enumerate(components):
            await self._cycle("square", word=word)
            self._bench.expect(component=component)
        for pulse in ("", "scale", "exp_start", *[""] * self._bench.random.integers(3)):
            await self._cycle(pulse)
        await self._cycle(exp_done=1)
        await self._cycle("weigh", word=coefficient)
        await self._cycle("add", word=coefficient)

    async def _cycle(self, pulse: str = "", word: int | None = None, **inputs: int) -> None:
        """Run one cycle, in which only `pulse` must be high and the RAM must output `word`."""
        await self._bench.cycle(word=self._word, **inputs)
        self._bench.expect(**{name: name == pulse for name in _PULSES})
        assert word in (None, self._word), f"with {pulse}_o the RAM gives {self._word}, not {word}"
        if self._bench.read("read"):
            assert pulse != "features_ready", "a read would take the RAM's port from a write"
            self._word = self._ram[self._bench.read("address")]


@cocotb.test()
async def controller(dut: Any) -> None:
    """The controller walks random tables, including ones with out-of-range counts and children."""
    bench = Stepper(dut)
    sizes = Sizes(*(int(getattr(dut, name).value) for name in Sizes().parameters))
    surroundings = _NeighbourModules(bench, sizes)
    await bench.cycle(rst=1)
    for _ in range(40):
        await surroundings.decide([1, 2, 3, 65, 0xFFC2])
    for count in (0, MAX_SUPPORT_VECTORS):
        await surroundings.decide([count])
