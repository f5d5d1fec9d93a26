"""Write the kit's C headers: the registers of the APB wrapper, and the tables for firmware to load.

The register map is written once, as the wrapper's `localparam` lines, and is read from there.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator

from eegtwin.hdl.core import table_words
from eegtwin.hdl.tables_file import Tables

_REGISTER = re.compile(r"localparam \[\d+:0\] (\w+)_OFFSET = \d+'h(\w+);(?: *// (.*))?")
_FIELD = re.compile(
    r"localparam integer (\w+)_(?:BIT|MSB) = (\d+)(?:, \1_LSB = (\d+))?;(?: *// (.*))?"
)
_ACCESSORS = """
/* A register of the peripheral at `base`, such as KNOB_REG(base, STATUS). */
#define KNOB_REG(base, name) (*(volatile uint32_t *)((uintptr_t)(base) + KNOB_##name##_OFFSET))

/* A field out of a register's value, and a value in a field's place. */
#define KNOB_GET(field, word) (((word) & KNOB_##field##_MASK) >> KNOB_##field##_SHIFT)
#define KNOB_PUT(field, x) (((uint32_t)(x) << KNOB_##field##_SHIFT) & KNOB_##field##_MASK)"""


def register_header(wrapper: str) -> str:
    """Return `knob_regs.h` for the text of `knob_apb.v`."""
    purpose = "The registers of knob_apb.v. Each is 32 bits wide, at an offset in bytes."
    return _header("KNOB_REGS_H", purpose, [*_register_lines(wrapper), _ACCESSORS])


def _register_lines(wrapper: str) -> Iterator[str]:
    for line in map(str.strip, wrapper.splitlines()):
        if register := _REGISTER.fullmatch(line):
            name, offset, comment = register.groups()
            yield f"\n/* {name}. {comment} */"
            yield _define(f"{name}_OFFSET", f"0x{int(offset, 16):03X}")
        elif field := _FIELD.fullmatch(line):
            name, highest, lowest = field[1], int(field[2]), int(field[3] or field[2])
            yield _define(f"{name}_SHIFT", lowest) + (f" /* {field[4]} */" if field[4] else "")
            yield _define(f"{name}_MASK", f"0x{(2 << highest) - (1 << lowest):08X}")


def tables_header(tables: Tables, segment: int, target: str) -> str:
    """Return `knob_tables.h`, which has the words of `tables.hex`. `target` is in words."""
    words = table_words(*tables)
    sizes = {"FEATURES": tables.sizes.features, "NODES": tables.sizes.nodes, "SEGMENT": segment}
    array = textwrap.fill(" ".join(f"0x{word:04X}," for word in words), 64)
    lines = [
        "\n/* SIZES must show these three, and an ADDRESS_BITS that holds the words. */",
        *(_define(f"TABLES_{name}", size) for name, size in sizes.items()),
        _define("TABLES_WORDS", len(words)),
        "\nstatic const uint16_t knob_tables[KNOB_TABLES_WORDS] = {",
        textwrap.indent(array, "    "),
        "};",
    ]
    return _header("KNOB_TABLES_H", f"The words of tables.hex, for {target}.", lines)


def _define(name: str, value: int | str) -> str:
    return f"#define {f'KNOB_{name}':<32} {value}u"


def _header(guard: str, purpose: str, lines: Iterable[str]) -> str:
    opening = f"/* {purpose} */\n#ifndef {guard}\n#define {guard}\n\n#include <stdint.h>"
    return "\n".join([opening, *lines, "\n#endif\n"])
