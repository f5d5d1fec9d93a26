"""The kit's own test, which `make` runs. It needs cocotb and the kit's files, and nothing else.

It uses no trace port and counts no cycles, so it also suits another design with the same ports.
It finds the registers by reading knob_regs.h, so it fails if that and knob_apb.v disagree.
"""

import os
import random
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, Timer

KIT = Path(__file__).resolve().parent.parent
PERIOD_NS = 10
BUS_SEGMENTS = 16  # the first of the vectors, which take each category in turn


def text_of(name: str) -> str:
    """Return the text of one of the kit's files."""
    return (KIT / name).read_text(encoding="utf-8")


def hex_rows(name: str) -> list[list[int]]:
    """Return the numbers on each line of a file in the format of $readmemh."""
    lines = (line.partition("//")[0].split() for line in text_of(name).splitlines())
    return [[int(word, 16) for word in words] for words in lines if words]


def hex_words(name: str) -> list[int]:
    """Return all the numbers of a file in the format of $readmemh."""
    return [word for row in hex_rows(name) for word in row]


def defines(name: str) -> dict[str, int]:
    """Return the numbers that a C header defines, without their prefix KNOB_."""
    found = re.findall(r"(?m)^#define KNOB_(\w+) +(0x[0-9A-Fa-f]+|\d+)u\b", text_of(name))
    return {key: int(value, 0) for key, value in found}


REGISTERS = defines("knob_regs.h")
TABLES = hex_words("tables.hex")
SEGMENTS = hex_rows("knob_vectors/samples.hex")
FEATURES = hex_words("knob_vectors/features.hex")
RESULTS = hex_words("knob_vectors/results.hex")


def pack(register: str, **fields: int) -> int:
    """Return a register's value from its fields, placed as the header says."""
    word = 0
    for name, value in fields.items():
        shift, mask = (REGISTERS[f"{register}_{name.upper()}_{key}"] for key in ("SHIFT", "MASK"))
        assert mask & -mask == 1 << shift, f"the mask and shift of {register}_{name} disagree"
        assert not (value << shift) & ~mask, f"{value} does not fit {register}_{name}"
        word |= value << shift
    return word


def result_register(result: int) -> int:
    """Return what RESULT must read for a word of results.hex."""
    fields = {"error": result >> 19, "category": (result >> 15) & 15}
    return pack("RESULT", **fields, measurements=(result >> 5) & 1023, bits=result & 31)


class Bench:
    """Drives knob_tb.v. Signals are read at a rising edge, and so have their values from before."""

    def __init__(self, dut: Any) -> None:
        self.dut = dut
        self.beats = 0  # on any port; the watchdog expects it to grow

    async def start(self) -> None:
        """Start the clock and the watchdog, and reset everything."""
        dut = self.dut
        for port in (
            "write_valid",
            "query_valid",
            "result_ready",
            "sample_valid",
            "features_ready",
        ):
            getattr(dut, port).value = 0
        dut.PSEL.value = dut.PENABLE.value = 0
        Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start()
        cocotb.start_soon(self._watchdog())
        await self.reset()

    async def reset(self) -> None:
        """Reset the core and the features, and hold PRESETn low."""
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 8)
        self.dut.rst.value = 0

    async def send(self, port: str, words: Iterable[int]) -> None:
        """Send words into a valid/ready port, with random pauses."""
        valid, ready, data = (getattr(self.dut, f"{port}_{x}") for x in ("valid", "ready", "data"))
        for word in words:
            if random.random() < 0.05:
                valid.value, data.value = 0, random.getrandbits(len(data))
                await ClockCycles(self.dut.clk, random.randint(1, 8))
            valid.value, data.value = 1, word
            await self._edge_with(ready)
        valid.value, data.value = 0, random.getrandbits(len(data))

    async def expect(self, port: str, words: Sequence[int], place: str) -> None:
        """Take words from a valid/ready port, with random stalls, and compare them."""
        valid, ready, data = (getattr(self.dut, f"{port}_{x}") for x in ("valid", "ready", "data"))
        for number, word in enumerate(words, 1):
            stall_cycles = random.choice((0, 0, 0, 1, 4))
            ready.value = int(not stall_cycles)
            await self._edge_with(valid)
            got = int(data.value)
            assert got == word, f"{place}: {port} number {number} is {got:x}, not {word:x}"
            for left in reversed(range(stall_cycles)):
                ready.value = int(not left)
                await RisingEdge(self.dut.clk)
                assert valid.value == 1, f"{place}: {port}_valid fell before the beat moved"
                assert data.value == word, f"{place}: {port} changed before the beat moved"
        ready.value = 0

    async def decide(self, features: Sequence[int], results: Sequence[int], place: str) -> None:
        """Stream rows of features through the core, and compare the results."""
        sender = cocotb.start_soon(self.send("query", features))
        await self.expect("result", results, place)
        await sender

    async def expect_no_more(self, port: str) -> None:
        """Check that a port offers nothing further."""
        await ClockCycles(self.dut.clk, 1000)
        assert getattr(self.dut, f"{port}_valid").value == 0, f"{port} gave one word too many"

    async def _edge_with(self, signal: Any) -> None:
        """Wait for a rising edge of the clock at which the signal is high."""
        await RisingEdge(self.dut.clk)
        while not int(signal.value):
            await RisingEdge(signal)
            await RisingEdge(self.dut.clk)
        self.beats += 1

    async def _watchdog(self) -> None:
        # The shipped core's longest decision takes under 7 cycles for each word of its RAM.
        default = max(20_000, 10 * 2 ** int(self.dut.ADDRESS_BITS.value))
        cycles = int(os.environ.get("KNOB_TIMEOUT_CYCLES", default))
        while True:
            before = self.beats
            await Timer(cycles * PERIOD_NS, "ns")
            assert self.beats > before, f"no beat in {cycles} cycles (KNOB_TIMEOUT_CYCLES)"


class Bus(Bench):
    """An APB requester. It also checks that the knob gets just the writes that succeed."""

    def __init__(self, dut: Any) -> None:
        super().__init__(dut)
        self.wait_states = 0  # of the last transfer
        self.pending: list[tuple[str, int]] = []  # written, and not yet seen at the knob's ports

    async def start(self) -> None:
        """Reset, and load the tables as firmware would."""
        await super().start()
        await self.load(dict(enumerate(TABLES)))

    async def load(self, words: Mapping[int, int]) -> None:
        """Write words of the tables, which are given by their addresses."""
        for address, word in words.items():
            await self.write("TABLE", pack("TABLE", address=address, word=word))

    async def transfer(self, offset: int, value: int | None = None) -> int | None:
        """Read, or write `value`. Return PRDATA, or None after PSLVERR."""
        dut = self.dut
        if random.random() < 0.1:  # the transfer is first made to another peripheral
            self._set_up(offset, value, selected=False)
            await self._edge()
            dut.PENABLE.value = 1
            await self._edge()
        self._set_up(offset, value, selected=True)
        await self._edge()
        dut.PENABLE.value, self.wait_states = 1, 0
        while not await self._edge():
            self.wait_states += 1
            assert self.wait_states <= int(dut.apb.MAX_WAIT_STATES.value), "the bus hangs"
        dut.PSEL.value = dut.PENABLE.value = 0
        if int(dut.PSLVERR.value):
            return None
        if value is not None and offset in (REGISTERS["TABLE_OFFSET"], REGISTERS["SAMPLE_OFFSET"]):
            self.pending.append(
                ("word" if offset == REGISTERS["TABLE_OFFSET"] else "sample", value)
            )
        return int(dut.PRDATA.value)

    async def read(self, register: str) -> int:
        """Read a register, which must answer at once."""
        value = await self.transfer(REGISTERS[f"{register}_OFFSET"])
        assert value is not None, f"a read of {register} gave PSLVERR"
        assert not self.wait_states, f"a read of {register} had wait states"
        return value

    async def write(self, register: str, *values: int) -> None:
        """Write values to a register. After PSLVERR, wait until STATUS allows it and try again."""
        for value in values:
            if await self.transfer(REGISTERS[f"{register}_OFFSET"], value) is None:
                assert self.wait_states, f"a write of {value:x} to {register} gave PSLVERR"
                await self.poll("can_write")
                assert await self.transfer(REGISTERS[f"{register}_OFFSET"], value) is not None
                assert not self.wait_states, "STATUS said that a write would not wait"
            self.beats += 1

    async def poll(self, field: str) -> None:
        """Read STATUS until this field is set."""
        while not await self.read("STATUS") & pack("STATUS", **{field: 1}):
            pass

    async def expect_result(self, result: int) -> None:
        """Wait for a result, read it and compare it."""
        await self.poll("has_result")
        assert self.dut.irq.value == 1, "irq_o is low with a result to read"
        got, wanted = await self.read("RESULT"), result_register(result)
        assert got == wanted, f"RESULT is {got:08x}, not {wanted:08x}"

    async def expect_idle(self) -> None:
        """Check that every write has reached the knob, and that no result comes."""
        await self.poll("can_write")
        await self.idle(300)
        assert not self.pending, f"the knob never got {self.pending}"
        assert await self.read("STATUS") == pack("STATUS", can_write=1, has_result=0)
        assert self.dut.irq.value == 0, "irq_o is high with no result"

    async def idle(self, cycles: int) -> None:
        """Leave the bus idle."""
        for _ in range(cycles):
            await self._edge()

    def _set_up(self, offset: int, value: int | None, *, selected: bool) -> None:
        dut = self.dut
        dut.PSEL.value, dut.PENABLE.value, dut.PADDR.value = int(selected), 0, offset
        dut.PWRITE.value = int(value is not None)
        dut.PWDATA.value = (
            random.getrandbits(32) >> random.randrange(32) if value is None else value
        )

    async def _edge(self) -> bool:
        """Pass a rising edge, and return whether it ends a transfer."""
        dut, knob = self.dut, self.dut.apb.system
        await RisingEdge(dut.clk)
        if int(knob.sample_valid_i.value) and int(knob.sample_ready_o.value):
            self._check_beat("sample", int(knob.sample_i.value))
        if int(knob.write_valid_i.value) and int(knob.write_ready_o.value):
            address, word = int(knob.write_address_i.value), int(knob.write_data_i.value)
            self._check_beat("word", pack("TABLE", address=address, word=word))
        ends = bool(int(dut.PSEL.value) and int(dut.PENABLE.value) and int(dut.PREADY.value))
        assert ends or dut.PSLVERR.value == 0, "PSLVERR is high before a transfer's last cycle"
        return ends

    def _check_beat(self, kind: str, value: int) -> None:
        assert self.pending[:1] == [(kind, value)], f"the knob got the {kind} {value:x} instead"
        del self.pending[0]


@cocotb.test()
async def tables_are_those_of_the_vectors(dut: Any) -> None:
    """A damaged word could leave every result the same, so the words themselves are checked."""
    crc = zlib.crc32(b"".join(word.to_bytes(2, "little") for word in TABLES))
    assert f"CRC-32 {crc:08x}" in text_of("knob_vectors/results.hex"), "tables.hex has changed"
    array = text_of("knob_tables.h").partition("= {")[2].partition("}")[0]
    assert [int(word, 0) for word in array.replace(",", " ").split()] == TABLES
    stated = {name: int(getattr(dut, name).value) for name in ("FEATURES", "NODES", "SEGMENT")}
    assert defines("knob_tables.h") == {
        f"TABLES_{name}": value for name, value in (stated | {"WORDS": len(TABLES)}).items()
    }
    assert len(SEGMENTS) == len(FEATURES) == len(RESULTS) > 0


@cocotb.test()
async def features_of_each_segment(dut: Any) -> None:
    """knob_features gives every bit of features.hex, for samples.hex."""
    bench = Bench(dut)
    await bench.start()
    await bench.send("sample", SEGMENTS[0][:20])  # a reset must drop these
    await bench.reset()
    cocotb.start_soon(bench.send("sample", [code for segment in SEGMENTS for code in segment]))
    await bench.expect("features", FEATURES, "features.hex")
    await bench.expect_no_more("features")


@cocotb.test()
async def core_with_the_kits_tables(dut: Any) -> None:
    """knob_top gives results.hex for features.hex, also after a reset in mid-decision."""
    bench = Bench(dut)
    await bench.start()
    await bench.send("write", [(address << 16) | word for address, word in enumerate(TABLES)])
    for cycles in (1, 10, 25, 1000):
        dut.query_valid.value, dut.query_data.value = 1, FEATURES[1]
        await ClockCycles(dut.clk, cycles)
        dut.query_valid.value = 0
        await bench.reset()
        await bench.decide(FEATURES[:2], RESULTS[:2], f"{cycles} cycles before a reset")
    await bench.decide(FEATURES, RESULTS, "results.hex")
    await bench.expect_no_more("result")


@cocotb.test()
async def core_at_the_extremes(dut: Any) -> None:
    """knob_top follows core.hex, whose tables make an error of one bit change the result."""
    bench = Bench(dut)
    await bench.start()
    steps, decisions = hex_rows("knob_vectors/core.hex"), []
    assert steps
    for number, (is_decision, first, second) in enumerate([*steps, [0, 0, 0]]):
        if is_decision:
            decisions.append((first, second))
            continue
        if decisions:
            features, results = zip(*decisions, strict=True)
            await bench.decide(features, results, f"core.hex, before step {number + 1}")
            decisions.clear()
        await bench.send("write", [(first << 16) | second])
    await bench.expect_no_more("result")


@cocotb.test()
async def bus_takes_samples_and_gives_results(dut: Any) -> None:
    """The whole peripheral, used as README.md says."""
    bus = Bus(dut)
    await bus.start()
    names = ("FEATURES", "NODES", "ADDRESS_BITS", "SAMPLE_BITS", "SEGMENT")
    sizes = {name: int(getattr(dut, name).value) for name in names}
    assert await bus.read("SIZES") == pack("SIZES", **sizes)
    for segment, result in zip(SEGMENTS[:BUS_SEGMENTS], RESULTS, strict=False):
        await bus.write("SAMPLE", *segment)
        await bus.expect_result(result)

    # Every bit of a sample, of M and of b; and then a root whose children do not exist.
    await bus.write("SAMPLE", *(1 << bit for bit in range(sizes["SAMPLE_BITS"])))
    await bus.expect_idle()
    await bus.write("CONTROL", pack("CONTROL", restart=1))
    category, root = RESULTS[0] >> 15, sizes["NODES"] + 1
    for words, result in (
        ({2 ** sizes["ADDRESS_BITS"] - 1: 0xFFFF} | dict(enumerate(TABLES)), RESULTS[0]),
        ({category: 0x7FFF}, RESULTS[0] | 0x7FFF),
        ({root + 5: 0x4000, root + 6: 0x4000}, 1 << 19),
    ):
        await bus.load(words)
        await bus.write("SAMPLE", *SEGMENTS[0])
        await bus.expect_result(result)
    await bus.expect_idle()


@cocotb.test()
async def bus_features_reach_the_core_exactly(dut: Any) -> None:
    """A node that chooses category 1 only at its support vector shows any wrong bit on the way."""
    bus, nodes = Bus(dut), int(dut.NODES.value)
    await bus.start()
    # Its first vector, their count, gamma, the shift, the bias and its children. The kernel is
    # 32767 at the vector and at most 32759 elsewhere, and the bias of -32762 lies between.
    node = dict(enumerate([0, 1, 0x8000, 0, 0x10000 - 32762, 0, 1], nodes + 1))
    for number in range(0, len(SEGMENTS), len(SEGMENTS) // 8):
        category = int(number > 0)  # the first vector is put one step away
        features = FEATURES[number] ^ (1 - category)
        vector = [(features >> shift) & 0xFFFF for shift in range(0, 64, 16)]
        words = node | dict(enumerate([*vector, 32767], 8 * nodes + 1))
        await bus.load(words)
        await bus.write("SAMPLE", *SEGMENTS[number])
        await bus.expect_result((category << 15) | TABLES[category])


@cocotb.test()
async def bus_refuses_bad_accesses(dut: Any) -> None:
    """Each gets PSLVERR at once, and has no effect on a waiting result or a half segment."""
    bus = Bus(dut)
    await bus.start()
    readable = [REGISTERS[f"{name}_OFFSET"] for name in ("SIZES", "STATUS", "RESULT")]
    writable = [REGISTERS[f"{name}_OFFSET"] for name in ("CONTROL", "TABLE", "SAMPLE")]
    near = {offset ^ (1 << bit) for offset in readable + writable for bit in range(12)}
    accesses: list[tuple[int, int | None]] = [(at, None) for at in sorted(near - {*readable})]
    accesses += [(at, 1) for at in sorted(near - {*writable})]
    accesses += [(writable[2], 1 << bit) for bit in range(int(dut.SAMPLE_BITS.value), 32)]
    for bit in range(int(dut.ADDRESS_BITS.value), 16):
        accesses.append((writable[1], pack("TABLE", address=1 << bit)))

    assert await bus.transfer(REGISTERS["RESULT_OFFSET"]) is None, "RESULT was read while empty"
    await bus.write("SAMPLE", *SEGMENTS[0], *SEGMENTS[1][:20])
    await bus.poll("has_result")
    for offset, value in accesses:
        assert await bus.transfer(offset, value) is None, f"no PSLVERR at {offset:#x} for {value}"
        assert not bus.wait_states
    await bus.write("CONTROL", 0xFFFFFFFF ^ pack("CONTROL", restart=1))
    await bus.expect_result(RESULTS[0])
    await bus.write("SAMPLE", *SEGMENTS[1][20:])
    await bus.expect_result(RESULTS[1])
    await bus.expect_idle()


@cocotb.test()
async def bus_does_not_hang_on_unread_results(dut: Any) -> None:
    """Firmware that reads no result until a write fails loses nothing."""
    bus, results = Bus(dut), RESULTS[:5]
    await bus.start()
    for number, code in enumerate(code for segment in SEGMENTS[:5] for code in segment):
        while await bus.transfer(REGISTERS["SAMPLE_OFFSET"], code) is None:
            assert bus.wait_states == int(dut.apb.MAX_WAIT_STATES.value), f"at sample {number}"
            status = await bus.read("STATUS")
            if status == pack("STATUS", can_write=0, has_result=1):
                await bus.expect_result(results.pop(0))
        bus.beats += 1
    for result in results:
        await bus.expect_result(result)
    await bus.expect_idle()


@cocotb.test()
async def bus_resets_and_restarts(dut: Any) -> None:
    """PRESETn and RESTART drop the samples and results in hand, and keep the tables."""
    bus, codes = Bus(dut), [code for segment in SEGMENTS[1:4] for code in segment]
    await bus.start()
    for restarts in (False, True):
        for count in (20, len(codes)):  # in mid-segment, and with every stage full
            for code in codes[:count]:
                if await bus.transfer(REGISTERS["SAMPLE_OFFSET"], code) is None:
                    break
            await (bus.write("CONTROL", pack("CONTROL", restart=1)) if restarts else bus.reset())
            bus.pending.clear()
            await bus.write("SAMPLE", *SEGMENTS[0][:-1])
            await bus.expect_idle()
            await bus.write("SAMPLE", SEGMENTS[0][-1])
            await bus.expect_result(RESULTS[0])

    # A word of the tables that waits behind a result must outlast a restart.
    await bus.write("SAMPLE", *SEGMENTS[0])
    await bus.poll("has_result")
    await bus.load({0: TABLES[0]})
    await bus.write("CONTROL", pack("CONTROL", restart=1))
    await bus.expect_idle()
