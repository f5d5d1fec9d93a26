"""A knob's memories, as text for Verilog's `$readmemh`."""

from eegtwin.firmware_model.knob.model import Knob
from eegtwin.firmware_model.knob.table import choose_settings, settings_words
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.traces.base.kernels import Integers


def memory_images(knob: Knob, decoder: SensingDecoder, bounds_bits: Integers) -> dict[str, str]:
    lines = [
        f"// For {decoder}. A line a bound, a word a category: M in bits 14 to 5, b in bits 4 to 0."
    ]
    for bound in bounds_bits:
        table = choose_settings(knob.fronts[decoder], knob.shares, max_bits=bound)
        words = " ".join(f"{word:04x}" for word in settings_words(table))
        lines.append(f"{words} // M x b <= {bound}")
    return knob.cascade.memory_images() | {"settings.hex": "\n".join(lines) + "\n"}
