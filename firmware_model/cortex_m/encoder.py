"""Run an image's `codec_encode` on an emulated core, one frame after another."""

import ctypes

import unicorn
from unicorn.arm_const import UC_ARM_REG_R0

from eegtwin.firmware_model.codecs.custom.verdicts import RawFrame, frame_error
from eegtwin.firmware_model.codecs.custom.worker import GUARD_PATTERN, UNWRITTEN
from eegtwin.firmware_model.cortex_m.cores import Core
from eegtwin.firmware_model.cortex_m.faults import FaultError
from eegtwin.firmware_model.cortex_m.image import Image
from eegtwin.firmware_model.cortex_m.machine import Machine
from eegtwin.firmware_model.cortex_m.memory import HEAP_BYTES

ENTRY = "codec_encode"

# The emulator runs some tens of millions of blocks a second. Counting them in place of seconds
# gives the same verdict on every computer.
_BLOCKS_PER_TIMEOUT_S = 10_000_000
_GUARD = GUARD_PATTERN * 64  # on each side of the output, and checked after each call
_NEAR_BYTES = 1 << 20  # a write this close to the output was meant for it


class EmulatedEncoder:
    """One instance of an encoder, whose state lasts from frame to frame.

    No frame may have more than `max_samples` samples, or a capacity above `max_capacity_bytes`.
    `heap_bytes` is the most that `malloc` has held so far. `notes` are warnings for the user.
    """

    def __init__(
        self, image: Image, core: Core, max_samples: int, max_capacity_bytes: int, timeout_s: float
    ) -> None:
        self.machine, self._image, self._core = Machine(image, core), image, core
        self.notes: list[str] = []
        self._max_blocks = max(round(timeout_s * _BLOCKS_PER_TIMEOUT_S), 1)
        memory = self.machine.memory
        self._samples = memory.allocate(4 * max_samples)
        self._out = memory.allocate(max_capacity_bytes + 2 * len(_GUARD)) + len(_GUARD)
        self.heap_bytes = self._heap_now_bytes = 0
        if sbrk := image.symbols.get("_sbrk"):
            self.machine.engine.hook_add(unicorn.UC_HOOK_CODE, self._on_sbrk, begin=sbrk, end=sbrk)
        for address in image.constructors:
            self._construct(address)
        self.machine.reset_counts()

    def encode(self, frame: RawFrame, capacity_bytes: int) -> tuple[bytes, int]:
        """Return the frame's payload and its cycles, or raise the error that saves the frame."""
        try:
            before = self.machine.cost().cycles
            payload = self._encode(frame, capacity_bytes)
            return payload, self.machine.cost().cycles - before
        except FaultError as error:
            culprit = f"on the {self._core.name}, the encoder"
            raise frame_error(culprit, str(error), raw=frame) from None

    def _encode(self, frame: RawFrame, capacity_bytes: int) -> bytes:
        memory, out, limit = (
            self.machine.memory,
            self._out,
            f"the output buffer's capacity of {capacity_bytes} bytes",
        )
        memory.write(self._samples, frame.samples.astype("<i4").tobytes())
        memory.write(out - len(_GUARD), _GUARD + UNWRITTEN * capacity_bytes + _GUARD)
        arguments = self._samples, *frame.samples.shape, frame.bits, out, capacity_bytes
        try:
            length = self._call(self._image.symbols[ENTRY], *arguments)
        except FaultError as error:
            if 0 < (error.written_address or 0) - out < _NEAR_BYTES:
                raise FaultError(f"wrote past {limit}") from None
            raise
        if memory.read(out + capacity_bytes, len(_GUARD)) != _GUARD:
            raise FaultError(f"wrote past {limit}")
        if memory.read(out - len(_GUARD), len(_GUARD)) != _GUARD:
            raise FaultError("wrote before the start of its output")
        if length < 0:
            raise FaultError(f"returned {length}, given {limit}")
        if length > capacity_bytes:
            raise FaultError(f"returned a length of {length}, which is more than {limit}")
        return memory.read(out, length)

    def _call(self, address: int, *arguments: int) -> int:
        return self.machine.call(address, *arguments, max_blocks=self._max_blocks)

    def _construct(self, address: int) -> None:
        """Run a constructor. One that faults may need hardware, and not concern the codec."""
        try:
            self._call(address)
        except FaultError as error:
            self.notes.append(f"The constructor {self._image.function_at(address)} {error}.")

    def _on_sbrk(self, engine: unicorn.Uc, *_: object) -> None:
        """Follow the heap's size. The C library calls `_sbrk` to take memory or give it back."""
        self._heap_now_bytes += ctypes.c_int32(engine.reg_read(UC_ARM_REG_R0)).value
        self.heap_bytes = max(self.heap_bytes, self._heap_now_bytes)
        if self.heap_bytes > HEAP_BYTES:
            raise FaultError(f"used up a heap of {HEAP_BYTES >> 20} MiB. Look for a leak")
