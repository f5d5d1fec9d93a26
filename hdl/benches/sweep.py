"""The cocotb bench that puts every input through the CORDIC. It is the one slow bench."""

from typing import Any

import cocotb
import numpy as np

from eegtwin.firmware_model.knob.cascade import WORD_MAX
from eegtwin.firmware_model.knob.cordic import exp_negative
from eegtwin.hdl.benches.stepper import CORDIC_CYCLES, Stepper
from eegtwin.hdl.core import feature_beats


@cocotb.test()
async def cordic_on_every_input(dut: Any) -> None:
    """The CORDIC equals `exp_negative` on all 65,536 inputs. Several copies run side by side."""
    bench = Stepper(dut)
    for xs in np.arange(2**16).reshape(-1, bench.width("done_o")):
        if xs[0] % 4096 == 0:
            cocotb.log.info("x = %#x", xs[0])  # output shows that the simulator has not hung
        [beat] = feature_beats(xs[None].astype(np.int16))
        await bench.cycle(start=1, x=beat)
        await bench.cycle()
        await bench.skip(CORDIC_CYCLES)
        lanes = bench.read("exp")
        for lane, x in enumerate(xs.tolist()):
            got, wanted = (lanes >> (16 * lane)) & WORD_MAX, exp_negative(x)
            assert got == wanted, f"exp(-x) for x = {x:#x} is {got:#x}, not {wanted:#x}"
