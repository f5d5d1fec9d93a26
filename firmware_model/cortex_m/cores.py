"""The table of Cortex-M cores: how to compile for each, and how many cycles its instructions take.

The cycles are those of Arm's Technical Reference Manuals, for memory with no wait states. Where a
manual gives a range, the comment says which value is taken.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from eegtwin.traces.base.errors import InputError


class Operation(Enum):
    """The groups of instructions that take the same time."""

    DATA = auto()  # arithmetic, logic, moves, multiplication, and whatever is not named below
    DIVIDE = auto()
    LOAD = auto()
    STORE = auto()
    INDEXED_STORE = auto()  # with a register as the offset
    MULTIPLE = auto()  # LDM, STM, PUSH, POP, LDRD, STRD, and the FPU's loads and stores
    BRANCH = auto()
    CALL = auto()  # BL
    TABLE_BRANCH = auto()
    IT = auto()
    SYSTEM = auto()  # DMB, DSB, MRS and MSR
    REFETCH = auto()  # ISB
    FLOAT = auto()  # add, subtract, multiply and convert
    FLOAT_ACCUMULATE = auto()
    FLOAT_DIVIDE = auto()  # and the square root
    FLOAT_MOVE_PAIR = auto()  # between two core registers and the FPU


class Jump(Enum):
    """Where an instruction that changes the program counter finds the new address."""

    IMMEDIATE = auto()
    REGISTER = auto()
    MEMORY = auto()


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """One core's timing rules. `timing.py` applies them.

    `cycles` has the operations that take more than one cycle. MULTIPLE takes one more for each
    word. `refill_cycles` are added when a jump is taken. The other fields are the cycles that an
    instruction adds or saves because of the one that runs next.
    """

    cycles: Mapping[Operation, int]
    refill_cycles: Mapping[Jump, int]
    unaligned_target_stall: int = 0  # a jump to a 32-bit instruction that spans two words
    address_stall: int = 0  # the next load or store has a DATA result in its address
    float_result_stall: int = 0  # the next instruction reads the FPU's result
    pipelined_load_saving: int = 0  # the next load or indexed store does not wait for this load
    folded_it_saving: int = 0  # an IT follows a 16-bit instruction


@dataclass(frozen=True, slots=True, kw_only=True)
class Core:
    """One value of `--core`.

    `emulator_model` names a constant of unicorn. `architectures` are the values of the ELF
    attribute Tag_CPU_arch for which this core is the nearest.
    """

    name: str
    float_flags: tuple[str, ...]
    emulator_model: str
    architectures: tuple[int, ...]
    has_thumb2: bool
    timing: Timing

    @property
    def compiler_flags(self) -> tuple[str, ...]:
        """The arguments that make GCC compile and link for this core."""
        return f"-mcpu={self.name}", "-mthumb", *self.float_flags


_M4_TIMING = Timing(
    cycles={
        Operation.DIVIDE: 7,  # the middle of 2 to 12, which depends on the operands
        Operation.LOAD: 2,
        Operation.INDEXED_STORE: 2,
        Operation.TABLE_BRANCH: 3,
        Operation.REFETCH: 2,  # with the shortest refill
        Operation.FLOAT_ACCUMULATE: 3,
        Operation.FLOAT_DIVIDE: 14,
        Operation.FLOAT_MOVE_PAIR: 2,
    },
    # The manual gives 1 to 3, by how early the address is known and how the target is aligned.
    refill_cycles={Jump.IMMEDIATE: 1, Jump.REGISTER: 2, Jump.MEMORY: 3},
    unaligned_target_stall=1,
    address_stall=1,
    float_result_stall=1,
    pipelined_load_saving=1,
    folded_it_saving=1,
)
# With the single-cycle multiplier. A chip may have the small one, which takes 32.
_M0PLUS_TIMING = Timing(
    cycles={
        Operation.LOAD: 2,
        Operation.STORE: 2,
        Operation.INDEXED_STORE: 2,
        Operation.CALL: 2,
        Operation.SYSTEM: 3,
        Operation.REFETCH: 3,
    },
    refill_cycles={Jump.IMMEDIATE: 1, Jump.REGISTER: 1, Jump.MEMORY: 2},
)

DEFAULT_CORE = Core(
    name="cortex-m4",
    float_flags=("-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    emulator_model="UC_CPU_ARM_CORTEX_M4",
    architectures=(10, 13),  # Armv7-M and Armv7E-M
    has_thumb2=True,
    timing=_M4_TIMING,
)
CORES = (
    DEFAULT_CORE,
    Core(
        name="cortex-m33",
        float_flags=("-mfloat-abi=hard", "-mfpu=fpv5-sp-d16"),
        emulator_model="UC_CPU_ARM_CORTEX_M33",
        architectures=(16, 17, 21),  # Armv8-M baseline and mainline, and Armv8.1-M
        has_thumb2=True,
        timing=_M4_TIMING,  # assumed, for want of a table from Arm
    ),
    Core(
        name="cortex-m0plus",
        float_flags=("-mfloat-abi=soft",),
        emulator_model="UC_CPU_ARM_CORTEX_M0",  # which has the same instructions
        architectures=(11, 12),  # Armv6-M and Armv6S-M
        has_thumb2=False,
        timing=_M0PLUS_TIMING,
    ),
)

# By Tag_CPU_arch. A file does not tell an M7 from an M4, or an M0 from an M0+.
CORES_WITHOUT_RULES = {10: "Cortex-M3", 16: "Cortex-M23", 21: "Cortex-M55 or M85"}


def find_core(name: str) -> Core:
    """Return the core of this name, or raise InputError."""
    for core in CORES:
        if core.name == name.casefold():
            return core
    raise InputError(f"there is no core {name!r}; use {', '.join(core.name for core in CORES)}")
