"""Notice when emulated code faults, and say in plain words what it did."""

import contextlib

import unicorn
from unicorn import arm_const

from eegtwin.firmware_model.cortex_m import instructions
from eegtwin.firmware_model.cortex_m.cores import Core
from eegtwin.firmware_model.cortex_m.image import Image
from eegtwin.firmware_model.cortex_m.instructions import Instruction
from eegtwin.firmware_model.cortex_m.memory import Memory

_ACCESSES = {
    unicorn.UC_MEM_READ_UNMAPPED: "read from {}, where there is no memory",
    unicorn.UC_MEM_WRITE_UNMAPPED: "wrote to {}, where there is no memory",
    unicorn.UC_MEM_WRITE_PROT: "wrote to {}, which is in flash",
    unicorn.UC_MEM_FETCH_UNMAPPED: "jumped to {}, where there is no code",
    unicorn.UC_MEM_FETCH_PROT: "jumped to {}, where there is no code",
}
# By QEMU's numbers for them.
_EXCEPTIONS = {
    2: "made a supervisor call, but there is no operating system",
    3: "jumped to an address where there is no code",
    4: "used a pointer that is not aligned for its type",
    7: "reached a breakpoint",
    8: "jumped to an address where there is no code",
}
_PERIPHERALS = range(0x4000_0000, 0x6000_0000), range(0xE000_0000, 0xE010_0000)
_ASSERT = "__assert_func"
# These never return. In firmware they would wait for ever, or print through a UART.
_ENDINGS = _ASSERT, "abort", "exit", "_exit"
_BREAKPOINT = bytes.fromhex("00be")
_WAITING_HINTS = bytes.fromhex("20bf"), bytes.fromhex("10bf")
_MAX_TEXT_BYTES = 200


class FaultError(Exception):
    """Emulated code cannot go on. The message is a clause, such as "called abort".

    `written_address` is set if it wrote where it may not.
    """

    def __init__(self, clause: str, written_address: int | None = None) -> None:
        super().__init__(clause)
        self.written_address = written_address


def missing_instruction(instruction: Instruction, image: Image, core: Core) -> FaultError:
    """Return the error for an instruction that the core does not have."""
    fitting = image.core if image.core not in (None, core) else None
    return FaultError(
        f"ran {instruction.text} in {image.function_at(instruction.address)}, an instruction "
        f"that the {core.name} lacks. Build it with {' '.join(core.compiler_flags)}"
        + (f", or use --core {fitting.name}" if fitting else "")
    )


class FaultMonitor:
    """Record the bad access or the exception that stops `engine`."""

    def __init__(
        self, engine: unicorn.Uc, memory: Memory, image: Image, core: Core, stack_bottom: int
    ) -> None:
        self._engine, self._memory, self._image, self._core = engine, memory, image, core
        self._stack_bottom = stack_bottom
        self._access: tuple[int, int] | None = None  # its kind and address
        self._exception: int | None = None
        self._endings = {address: name for address, name in image.functions if name in _ENDINGS}
        for address in self._endings:
            memory.write(address, _BREAKPOINT)
        engine.hook_add(unicorn.UC_HOOK_MEM_INVALID, self._on_bad_access)
        engine.hook_add(unicorn.UC_HOOK_INTR, self._on_exception)

    @property
    def has_exception(self) -> bool:
        """Whether the core took an exception, which unicorn does not report as an error."""
        return self._exception is not None

    def explain(self, function: str, error: unicorn.UcError | None = None) -> FaultError:
        """Return the error for the fault that has just stopped `function`."""
        access, exception, self._access, self._exception = self._access, self._exception, None, None
        pc = self._engine.reg_read(arm_const.UC_ARM_REG_PC)
        if access:
            return self._explain_access(function, *access)
        if pc in self._endings:
            return FaultError(self._explain_ending(self._endings[pc]))
        if exception is not None:
            cause = _EXCEPTIONS.get(exception, f"took the emulator's exception {exception}")
            return FaultError(f"faulted in {function}: it {cause}")
        if error and error.errno == unicorn.UC_ERR_INSN_INVALID:
            return self._explain_instruction(function, pc)
        return FaultError(f"faulted in {function}: {error}")

    def _explain_access(self, function: str, kind: int, address: int) -> FaultError:
        sp = self._engine.reg_read(arm_const.UC_ARM_REG_SP)
        if address < self._stack_bottom and sp - 256 <= address and sp < self._stack_bottom + 256:
            return FaultError(f"overflowed its stack in {function}. Look for endless recursion")
        cause = _ACCESSES.get(kind, "used {}").format(f"{address:#010x}")
        if any(address in region for region in _PERIPHERALS):
            cause += ". The emulator has no peripherals"
        is_write = kind == unicorn.UC_MEM_WRITE_UNMAPPED
        return FaultError(f"faulted in {function}: it {cause}", address if is_write else None)

    def _explain_ending(self, name: str) -> str:
        if name != _ASSERT:
            return f"called {name}"
        file, line, _, condition = (
            self._engine.reg_read(arm_const.UC_ARM_REG_R0 + number) for number in range(4)
        )
        return f"failed assert({self._text_at(condition)}) at {self._text_at(file)}:{line}"

    def _explain_instruction(self, function: str, pc: int) -> FaultError:
        if not self._engine.query(unicorn.UC_QUERY_MODE) & unicorn.UC_MODE_THUMB:
            return FaultError(
                f"faulted in {function}: it jumped to {pc:#010x}, with no Thumb bit (bit 0 of a "
                "code address must be 1)"
            )
        if self._memory.read(pc - 2, 2) in _WAITING_HINTS:  # unicorn stops after these
            return FaultError(f"waits with WFE or YIELD in {function}, and nothing else is running")
        code = self._memory.read(pc, instructions.size_bytes(self._memory.read(pc, 2)))
        (instruction,) = instructions.decode(code, pc)
        if instruction.name in ("udf", "trap"):
            return FaultError(
                f"reached a trap in {function}, which a compiler may put where the code has "
                "undefined behaviour"
            )
        return missing_instruction(instruction, self._image, self._core)

    def _text_at(self, address: int) -> str:
        text = b""
        with contextlib.suppress(unicorn.UcError):
            while len(text) < _MAX_TEXT_BYTES and not text.endswith(b"\0"):
                text += self._memory.read(address + len(text), 1)
        return text.rstrip(b"\0").decode(errors="replace")

    def _on_bad_access(self, _engine: object, kind: int, address: int, *_: object) -> bool:
        self._access = self._access or (kind, address)
        return False

    def _on_exception(self, _engine: object, number: int, _data: object) -> None:
        self._exception = number
        self._engine.emu_stop()
