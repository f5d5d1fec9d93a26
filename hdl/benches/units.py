"""The cocotb benches of the datapath's modules and the RAM. Each module is tested by itself."""

from typing import Any

import cocotb
import numpy as np

from eegtwin.firmware_model.knob import cascade
from eegtwin.firmware_model.knob.cascade import BIAS, COUNT, GAMMA, WORD_MAX, Words
from eegtwin.firmware_model.knob.cordic import exp_negative
from eegtwin.hdl.benches.stepper import CORDIC_CYCLES, Stepper
from eegtwin.hdl.core import NODE_WORDS, feature_beats


def _signed(words: list[int]) -> Words:
    return np.array(words, np.uint16).view(np.int16)


@cocotb.test()
async def multiplier(dut: Any) -> None:
    """Each strobe multiplies its own pair of operands, and the product holds afterwards."""
    bench = Stepper(dut)
    names = ("difference", "narrowed", "gamma", "weight", "closeness")
    operands = {"square": (0, 0), "scale": (1, 2), "weigh": (3, 4)}
    for strobe, (left, right) in list(operands.items()) * 60:
        words = bench.words(len(names))
        await bench.cycle(**{strobe: 1}, **dict(zip(names, words, strict=True)))
        for _ in range(2):
            await bench.cycle(**dict(zip(names, bench.words(len(names)), strict=True)))
            bench.expect(product=words[left] * words[right])


@cocotb.test()
async def distance(dut: Any) -> None:
    """The distance module equals `cascade.squared_distance`, at the extremes too."""
    bench = Stepper(dut)
    count = bench.width("features") // 16
    pairs = [([0x7FFF] * count, [0x8000] * count), ([0x8000] * count, [0x7FFF] * count)]
    for features, vector in pairs + [(bench.words(count), bench.words(count)) for _ in range(100)]:
        [beat] = feature_beats(_signed(features)[None])
        await bench.cycle(load=1, features=beat)
        await bench.cycle(clear=1, features=~beat)
        product = 2**32 - 1
        for component, word in enumerate(vector):
            await bench.cycle(square=1, component=component, word=word, product=product)
            product = bench.read("difference") ** 2
        await bench.cycle(product=product)
        for _ in range(2):
            await bench.cycle()
            bench.expect(distance=cascade.squared_distance(_signed(features), _signed(vector)))


@cocotb.test()
async def gamma(dut: Any) -> None:
    """The gamma module equals `cascade.scale_by_gamma`, for every shift."""
    bench = Stepper(dut)
    for shift in range(32):
        mantissa, noise = (word | 0x8000 for word in bench.words(2))
        await bench.cycle(load_gamma=1, word=mantissa)
        await bench.cycle(load_shift=1, word=shift)
        near = [word << shift for word in bench.words(8)]
        for squared in (0, -1, *(1 << bit for bit in range(36)), *near):
            squared %= 2**36
            await bench.cycle(distance=squared, word=noise)
            await bench.cycle(product=bench.read("narrowed") * bench.read("gamma"))
            bench.expect(argument=cascade.scale_by_gamma(squared, mantissa, shift))


@cocotb.test()
async def cordic_timing(dut: Any) -> None:
    """Reset and start take effect at any step of the CORDIC, and its result holds."""
    bench = Stepper(dut)
    for steps in range(CORDIC_CYCLES + 2):
        await bench.cycle(start=1, x=-1)
        for _ in range(steps):
            await bench.cycle()
        if steps % 2:
            await bench.cycle(rst=1)
            await bench.cycle()
            bench.expect(done=-1)
        await bench.cycle(start=1, x=steps << 8)
        for _ in range(CORDIC_CYCLES):
            await bench.cycle(x=-1)
            bench.expect(done=0)
        for _ in range(3):
            await bench.cycle()
            bench.expect(done=-1)
            assert (bench.read("exp") & WORD_MAX) == exp_negative(steps << 8)


@cocotb.test()
async def weighted_sum(dut: Any) -> None:
    """The accumulator equals `cascade.decision_value`, up to the largest possible sums."""
    bench = Stepper(dut)
    sums = [(end, [(0, end)] * cascade.MAX_SUPPORT_VECTORS) for end in (0x7FFF, 0x8000)]
    for count in bench.random.integers(1, 9, 60):
        offsets = [word >> 8 for word in bench.words(count)]
        sums.append((bench.words(1)[0], list(zip(offsets, bench.words(count), strict=True))))
    for bias, vectors in sums:
        # With a gamma of one and no shift, a vector at p from the origin gives exp(−p²).
        node = np.zeros(NODE_WORDS, np.int64)
        node[[COUNT, GAMMA, BIAS]] = len(vectors), 0x8000, _signed([bias])[0]
        await bench.cycle(load_bias=1, word=bias)
        for offset, coefficient in vectors:
            await bench.cycle(word=coefficient)
            await bench.cycle(add=1, product=bench.read("weight") * exp_negative(offset**2))
        await bench.cycle()
        rows = _signed([word for vector in vectors for word in vector]).reshape(-1, 2)
        bench.expect(value=cascade.decision_value(_signed([0]), node, rows))


@cocotb.test()
async def tables(dut: Any) -> None:
    """Every address bit of the RAM works, and the output holds until the next read."""
    bench = Stepper(dut)
    bits = bench.width("address")
    addresses = [0, -1, *(1 << bit for bit in range(bits)), *(~(1 << bit) for bit in range(bits))]
    words = bench.random.choice(2**16, len(addresses), replace=False).tolist()
    for address, word in zip(addresses, words, strict=True):
        await bench.cycle(write=1, address=address, word=word)
        await bench.cycle(word=~word)
    for address, word in zip(addresses, words, strict=True):
        await bench.cycle(read=1, address=address)
        await bench.cycle(address=~address)
        await bench.cycle(write=1, address=3)
        await bench.cycle()
        bench.expect(word=word)
