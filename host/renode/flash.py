"""Read an nRF52840 image from an ELF file, as a programmer would put it in the chip."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from elftools.common.exceptions import ELFError
from elftools.construct.core import ConstructError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from eegtwin.traces.base.errors import InputError

FLASH = range(0x10_0000)
UICR = range(0x1000_1000, 0x1000_2000)
RAM = range(0x2000_0000, 0x2004_0000)
_VECTOR_TABLE_ALIGNMENT = 128
_ADVICE = "Name the linker's output for an nRF52840, such as zephyr.elf"


@dataclass(frozen=True, slots=True, kw_only=True)
class FlashImage:
    """The contents of the flash and of the UICR, which are 0xFF where the image has nothing.

    `vector_table` is the address at which the image starts. It is above 0 if it was linked for a
    bootloader. `functions` has the addresses of each function, and is empty if it is stripped.
    """

    flash: bytes
    uicr: bytes
    vector_table: int
    functions: tuple[tuple[range, str], ...]

    def function_at(self, address: int) -> str | None:
        """Return the name of the function that holds this address, if the image tells it."""
        return next((name for span, name in self.functions if address in span), None)


def read_flash(path: Path) -> FlashImage:
    """Read an ELF file, or raise InputError unless an nRF52840 could start from it."""
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}. {_ADVICE}.")
        with path.open("rb") as file:
            return _read(ELFFile(file), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ELFError, ConstructError, OverflowError, UnicodeDecodeError):
        raise InputError(
            f"{path} is not a complete ELF file. {_ADVICE}, and not a .hex, .bin or .uf2."
        ) from None


def _read(elf: Any, path: Path) -> FlashImage:
    if elf["e_machine"] != "EM_ARM" or not elf.little_endian:
        raise InputError(f"{path} is built for {elf.get_machine_arch()}. {_ADVICE}.")
    if elf["e_type"] != "ET_EXEC":
        raise InputError(f"{path} is an object file or a library. {_ADVICE}.")
    memories = {span: bytearray(b"\xff" * len(span)) for span in (FLASH, UICR)}
    for name, address, data in _stored_sections(elf):
        if address in RAM:  # which keeps nothing that a programmer puts there
            continue
        span = next((one for one in memories if address in one), None)
        if span is None or address + len(data) > span.stop:
            raise InputError(
                f"{path} stores its section {name} at {address:#010x} to "
                f"{address + len(data):#010x}, but an nRF52840 has its flash at 0 to "
                f"{FLASH.stop:#x}. {_ADVICE}."
            )
        memories[span][address - span.start : address - span.start + len(data)] = data
    flash = bytes(memories[FLASH])
    return FlashImage(
        flash=flash,
        uicr=bytes(memories[UICR]),
        vector_table=_find_vector_table(flash, path),
        functions=tuple(
            (
                range(start := symbol["st_value"] & ~1, start + max(symbol["st_size"], 2)),
                symbol.name,
            )
            for table in elf.iter_sections("SHT_SYMTAB")
            # A weak alias, such as an unused handler's, says less than the name that it stands for.
            for symbol in sorted(table.iter_symbols(), key=_is_weak)
            if symbol["st_info"]["type"] == "STT_FUNC"
        ),
    )


def _is_weak(symbol: Any) -> bool:
    return bool(symbol["st_info"]["bind"] == "STB_WEAK")


def _stored_sections(elf: Any) -> list[tuple[str, int, bytes]]:
    """Return the name, the load address and the bytes of each section that has contents.

    Whole segments will not do, because the first may begin with the ELF file's own header.
    """
    sections = []
    for segment in elf.iter_segments("PT_LOAD"):
        for section in elf.iter_sections():
            offset = section["sh_offset"] - segment["p_offset"]
            is_stored = section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]
            if (
                is_stored
                and section["sh_type"] != "SHT_NOBITS"
                and 0 <= offset < segment["p_filesz"]
            ):
                sections.append((section.name, segment["p_paddr"] + offset, section.data()))
    return sections


def _find_vector_table(flash: bytes, path: Path) -> int:
    """Return the first address that holds a stack pointer and the address of Thumb code.

    Only padding may come before it, such as the room for a bootloader and for its image header.
    """
    first_used = len(flash) - len(flash.lstrip(b"\xff\x00"))
    address = min(first_used, len(flash) - 1) // _VECTOR_TABLE_ALIGNMENT * _VECTOR_TABLE_ALIGNMENT
    stack, entry = struct.unpack_from("<2I", flash, address)
    if stack - 1 not in RAM or entry not in FLASH or entry % 2 == 0:
        raise InputError(
            f"{path} does not begin with an nRF52840's vector table: at {address:#x} its stack "
            f"pointer is {stack:#010x} and its reset handler {entry:#010x}. The stack must be in "
            f"RAM, {RAM.start:#x} to {RAM.stop:#x}, and the handler in flash. {_ADVICE}."
        )
    return address
