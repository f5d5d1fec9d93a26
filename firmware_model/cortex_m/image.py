"""Read a linked ELF file: what it puts in memory, its symbols, and the core that it is for."""

import bisect
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from elftools.common.exceptions import ELFError
from elftools.construct.core import ConstructError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from eegtwin.firmware_model.cortex_m.cores import CORES, CORES_WITHOUT_RULES, Core
from eegtwin.traces.base.errors import InputError

_CONSTRUCTOR_SECTIONS = "SHT_PREINIT_ARRAY", "SHT_INIT_ARRAY"
_ADVICE = "Build it with arm-none-eabi-gcc -mthumb -mcpu=cortex-m4, or for your own Cortex-M."


class Section(NamedTuple):
    """A part of the program's memory. `data` is its first value, and is empty if that is zeros."""

    address: int
    size_bytes: int
    data: bytes
    is_writable: bool
    is_code: bool

    @property
    def end(self) -> int:
        """The address after its last byte."""
        return self.address + self.size_bytes


@dataclass(frozen=True, slots=True, kw_only=True)
class Image:
    """A program for a Cortex-M. A function's address has no Thumb bit.

    `core` is the one nearest to what it was built for, if the file says that. `true_core`
    names the one that it was built for, if that is known to be none of `CORES`.
    """

    sections: tuple[Section, ...]
    symbols: dict[str, int]
    functions: tuple[tuple[int, str], ...]  # address and name, in order
    constructors: tuple[int, ...]
    core: Core | None
    true_core: str | None

    @property
    def flash_bytes(self) -> int:
        """The code, the constants, and the first values of the variables."""
        return sum(len(section.data) for section in self.sections)

    @property
    def static_ram_bytes(self) -> int:
        """The static variables."""
        return sum(section.size_bytes for section in self.sections if section.is_writable)

    def function_at(self, address: int) -> str:
        """Return the name of the function that holds this address."""
        index = bisect.bisect_right(self.functions, address, key=lambda function: function[0])
        return self.functions[index - 1][1] if index else f"{address:#010x}"


def read_image(path: Path) -> Image:
    """Read an ELF file, or raise InputError unless it is a Cortex-M program with its symbols."""
    try:
        with path.open("rb") as file:
            return _read(ELFFile(file), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    except (ELFError, ConstructError, OverflowError, UnicodeDecodeError):
        raise InputError(
            f"{path} is not an ELF file, or is damaged. Name the linker's output, and not a .hex "
            "or .bin made from it."
        ) from None


def _read(elf: Any, path: Path) -> Image:
    if elf["e_machine"] != "EM_ARM" or not elf.little_endian:
        machine = "big-endian Arm" if elf["e_machine"] == "EM_ARM" else elf.get_machine_arch()
        raise InputError(f"{path} is built for {machine}, and not for a Cortex-M. {_ADVICE}")
    architecture = _architecture(elf, path)
    if elf["e_type"] != "ET_EXEC":
        raise InputError(
            f"{path} is an object file or a library. Link it first, for example with "
            "-nostartfiles -Wl,-e,codec_encode."
        )
    symbols = [
        symbol
        for table in elf.iter_sections("SHT_SYMTAB")
        for symbol in table.iter_symbols()
        if symbol.name and not symbol.name.startswith("$") and symbol["st_shndx"] != "SHN_UNDEF"
    ]
    if not symbols:
        raise InputError(
            f"{path} is stripped of its symbols. Link it without -s, and do not run strip on it."
        )
    # Of two symbols with one name or one address, the later in this order is kept.
    symbols.sort(key=lambda symbol: (symbol["st_info"]["bind"] != "STB_LOCAL", symbol["st_size"]))
    functions = [symbol for symbol in symbols if symbol["st_info"]["type"] == "STT_FUNC"]
    loaded = [
        section
        for section in elf.iter_sections()
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]
    ]
    pointers = b"".join(one.data() for one in loaded if one["sh_type"] in _CONSTRUCTOR_SECTIONS)
    return Image(
        sections=tuple(map(_section, loaded)),
        symbols={symbol.name: symbol["st_value"] for symbol in symbols}
        | {symbol.name: symbol["st_value"] & ~1 for symbol in functions},
        functions=tuple(sorted({one["st_value"] & ~1: one.name for one in functions}.items())),
        constructors=tuple(
            int.from_bytes(pointers[at : at + 4], "little") & ~1
            for at in range(0, len(pointers), 4)
        ),
        core=next((core for core in CORES if architecture in core.architectures), None),
        true_core=CORES_WITHOUT_RULES.get(architecture),
    )


def _section(section: Any) -> Section:
    return Section(
        address=section["sh_addr"],
        size_bytes=section["sh_size"],
        data=b"" if section["sh_type"] == "SHT_NOBITS" else section.data(),
        is_writable=bool(section["sh_flags"] & SH_FLAGS.SHF_WRITE),
        is_code=bool(section["sh_flags"] & SH_FLAGS.SHF_EXECINSTR),
    )


def _architecture(elf: Any, path: Path) -> int:
    """Return the file's Tag_CPU_arch, or 0 if it has none."""
    attributes = {
        attribute.tag: attribute.value
        for section in elf.iter_sections("SHT_ARM_ATTRIBUTES")
        for vendor in section.iter_subsections("aeabi")
        for scope in vendor.iter_subsubsections()
        for attribute in scope.iter_attributes()
    }
    if "TAG_CPU_ARCH" not in attributes:
        return 0
    if attributes.get("TAG_CPU_ARCH_PROFILE") != ord("M"):
        name = attributes.get("TAG_CPU_NAME", "another core")
        raise InputError(f"{path} is built for Arm {name}, and not for a Cortex-M. {_ADVICE}")
    return int(attributes["TAG_CPU_ARCH"])
