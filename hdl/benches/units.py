"""The cocotb benches of the datapath's modules and the RAM. Each plays its module's neighbours."""

from typing import Any

import cocotb
import numpy as np

from eegtwin.firmware_model.knob.cascade import (
    BIAS,
    COUNT,
    GAMMA,
    MAX_SUPPORT_VECTORS,
    WORD_MAX,
    Words,
    decision_value,
    scale_by_gamma,
    squared_distance,
)
from eegtwin.firmware_model.knob.cordic import exp_negative
from eegtwin.hdl.benches.stepper import CORDIC_CYCLES, Stepper
from eegtwin.hdl.core import NODE_WORDS, feature_beats


def _signed(words: list[int]) -> Words:
    return np.array(words, np.uint16).view(np.int16)


@cocotb.test()
async def multiplier(dut: Any) -> None:
    bench = Stepper(dut)
    names = ("difference", "narrowed", "gamma", "weight", "closeness")
    asked = {"square": (0, 0), "scale": (1, 2), "weigh": (3, 4)}
    for strobe, (left, right) in list(asked.items()) * 60:
        words = bench.words(len(names))
        await bench.cycle(**{strobe: 1}, **dict(zip(names, words, strict=True)))
        for _ in range(2):
            await bench.cycle(**dict(zip(names, bench.words(len(names)), strict=True)))
            bench.expect(product=words[left] * words[right])


@cocotb.test()
async def distance(dut: Any) -> None:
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
            bench.expect(distance=squared_distance(_signed(features), _signed(vector)))


@cocotb.test()
async def gamma(dut: Any) -> None:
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
            bench.expect(argument=scale_by_gamma(squared, mantissa, shift))


@cocotb.test()
async def cordic_timing(dut: Any) -> None:
    """Reset and start act at any step, and the result holds."""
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
    bench, most = Stepper(dut), MAX_SUPPORT_VECTORS
    sums = [(end, [(0, end)] * most) for end in (0x7FFF, 0x8000)]
    for count in bench.random.integers(1, 9, 60):
        places = [word >> 8 for word in bench.words(count)]
        sums.append((bench.words(1)[0], list(zip(places, bench.words(count), strict=True))))
    for bias, vectors in sums:
        # With a gamma of one and no shift, a vector at p from the origin gives exp(−p²).
        node = np.zeros(NODE_WORDS, np.int64)
        node[[COUNT, GAMMA, BIAS]] = len(vectors), 0x8000, _signed([bias])[0]
        await bench.cycle(load_bias=1, word=bias)
        for place, coefficient in vectors:
            await bench.cycle(word=coefficient)
            await bench.cycle(add=1, product=bench.read("weight") * exp_negative(place**2))
        await bench.cycle()
        rows = _signed([word for vector in vectors for word in vector]).reshape(-1, 2)
        bench.expect(value=decision_value(_signed([0]), node, rows))


@cocotb.test()
async def tables(dut: Any) -> None:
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
