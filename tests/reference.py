"""A headset as plain SimPy processes, with one event for each packet and no kernels.

It shares only its inputs with the product: the frames, the channel's spans and the parts.
It is written from docs/background/model.md, and the bulk kernels must agree with it.
"""

import bisect
import itertools
from collections import Counter, deque

import simpy

from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.radio.ble.parameters import supervision_timeout_ms
from eegtwin.radio.channel import open_channel
from eegtwin.traces.base.randomness import random_key

US, MS, S = 10**3, 10**6, 10**9
IFS = 150 * US
PHY_US = {"1M": (80, 8), "2M": (44, 4), "coded-s2": (462, 16), "coded-s8": (720, 64)}


def mix(x):
    x %= 2**32
    x = (x ^ (x >> 16)) * 0x7FEB352D % 2**32
    x = (x ^ (x >> 15)) * 0x846CA68B % 2**32
    return x ^ (x >> 16)


def draw(key, position):
    return mix(mix(key ^ (position >> 32)) ^ position) / 2**32


class Reference:
    def __init__(self, design):
        self.design, self.radio, self.scenario = design, design.radio, design.scenario
        self.chip = radio_chip(design.parts.chip, design.radio)
        self.env = simpy.Environment()
        self.key = random_key(self.scenario.seed, "attempts")
        self.starts, self.spans = [], []
        for piece in open_channel(self.scenario.channel, self.scenario.seed):
            self.starts += piece.edges_ns[:-1].tolist()
            self.spans += zip(piece.connected, piece.lost_fraction, strict=True)
            if piece.end_ns > design.duration_ns + 20 * S:
                self.starts.append(piece.end_ns)
                break
        rows = design.sampler.clock.rows_before(design.duration_ns)
        table = design.new_framer().make(0, rows, rows).table
        self.frames = [dict(zip(table.dtype.names, row, strict=True)) for row in table.tolist()]

        self.waiting, self.on_air, self.fragments = deque(), None, deque()
        self.up = self.takes_data = self.radio.kind != "ble" or self.air()[0]
        self.in_event = False
        self.new_message = self.env.event()
        self.charges, self.arrivals, self.counts = [], [], Counter()
        self.changes = [0] if self.up else []

    def run(self):
        cpu = self.env.process(self.sampler())
        self.env.process(self.ble() if self.radio.kind == "ble" else self.simple_link())
        end = self.design.duration_ns
        while self.env.peek() < end or cpu.is_alive:
            self.env.step()
        flush_end = max(end, self.env.now) + S + 2 * round(self.radio.interval_ms * MS)
        while self.env.peek() < flush_end and self.takes_data and (self.on_air or self.in_event):
            self.env.step()
        changes = [min(time, end) for time in self.changes] + [end]
        self.connected_ns = sum(b - a for a, b in zip(changes[::2], changes[1::2], strict=False))
        return self

    def energy_j(self, part):
        return sum(joules for _, name, joules in self.charges if name == part)

    def spend(self, watts, duration_ns, part="radio"):
        self.charges.append((self.env.now, part, watts * duration_ns * 1e-9))

    def air(self):
        return self.spans[bisect.bisect_right(self.starts, self.env.now) - 1]

    def fails(self, time):
        return draw(self.key, time) >= 1 - self.air()[1]

    def wait_until(self, time):
        yield self.env.timeout(max(time - self.env.now, 0))
        yield self.env.timeout(0)  # a frame due at the same instant goes first

    def sampler(self):
        """The CPU codes one frame at a time, in the time that reading the rows leaves it."""
        design, framer = self.design, self.design.new_framer()
        cycle_ns, costs = US / design.parts.chip["clock_mhz"], design.parts.cycles
        row_ns = design.sampler.clock.period_ns
        per_row = costs["wake_per_instant"] + costs["read_per_sample"] * framer.active_channels
        sensor_rate, sensor_sent = sum(one.bytes_per_s for one in self.scenario.loads.values()), 0
        for frame in self.frames:
            sensor_bytes = int(sensor_rate * 1e-9 * frame["ready_ns"]) - sensor_sent
            frame["length"] += sensor_bytes
            sensor_sent += sensor_bytes
            overwritten_at = frame["ready_ns"] + round(framer.rows_per_frame * row_ns)
            if overwritten_at < min(self.env.now, design.duration_ns):
                self.spend(self.chip.cpu_w, round(frame["rows"] * per_row * cycle_ns), "cpu")
                self.lose(frame)
                continue
            coding_ns = (frame["cycles"] - frame["rows"] * per_row) * cycle_ns
            coding_ns /= 1 - per_row * cycle_ns / row_ns
            yield self.env.timeout(max(frame["ready_ns"] - self.env.now, 0) + round(coding_ns))
            self.spend(self.chip.cpu_w, round(frame["cycles"] * cycle_ns), "cpu")
            if self.takes_data and not self.on_air:
                self.load(frame)
            else:
                self.store(frame, self.waiting.append)

    def use_memory(self, action, frame):
        memory = self.design.parts.memory
        duration_ns = round(frame["length"] * (memory[f"{action}_us_per_byte"] * US))
        self.spend(memory[f"{action}_ma"] * 1e-3 * self.radio.supply_v, duration_ns, "memory")

    def store(self, frame, add):
        capacity = int(self.scenario.buffer.size_kib * 1024)
        if frame["length"] > capacity:
            self.lose(frame)
            return
        add(frame)
        drop = self.waiting.popleft if self.scenario.buffer.drop == "oldest" else self.waiting.pop
        while sum(held["length"] for held in self.waiting) > capacity:
            self.lose(drop())
        if any(held is frame for held in self.waiting):
            self.use_memory("write", frame)

    def lose(self, frame):
        self.counts["lost"] += frame["rows"] * len(self.design.sampler.channels)

    def load(self, frame):
        self.on_air = frame
        if self.radio.kind == "ble":
            value = min(self.radio.mtu - 3, 512)
            for start in range(0, frame["length"], value):
                pdu = min(value, frame["length"] - start) + 7
                self.fragments += [min(self.limit, pdu - at) for at in range(0, pdu, self.limit)]
        if not self.new_message.triggered:
            self.new_message.succeed()

    def load_next(self):
        if self.waiting and not self.on_air:
            self.use_memory("read", self.waiting[0])
            self.load(self.waiting.popleft())

    def finish(self, arrived):
        if arrived:
            self.counts["delivered"] += self.on_air["samples"]
            self.arrivals += [self.env.now] * self.on_air["rows"]
        else:
            self.lose(self.on_air)
        self.on_air = None
        self.load_next()

    def set_link(self, up):
        self.up, self.takes_data = up, up or self.radio.kind == "epoc"
        self.changes.append(self.env.now)
        if self.takes_data:
            self.load_next()
        elif self.on_air:
            frame, self.on_air = self.on_air, None
            self.fragments.clear()
            self.store(frame, self.waiting.appendleft)

    def simple_link(self):
        chip = self.chip
        while True:
            yield from self.wait_until(self.env.now)
            now = self.env.now
            if self.up != self.air()[0]:
                self.set_link(not self.up)
                continue
            if not self.on_air:
                self.new_message = self.env.event()
                change = self.starts[bisect.bisect_right(self.starts, now)]
                yield self.new_message | self.env.timeout(change - now)
                continue
            bits = 8 * self.on_air["length"]
            if self.radio.kind == "epoc":
                failed = self.report_fails()
                self.spend(chip.overhead_w, chip.wake_ns + chip.wind_down_ns)
                self.spend(chip.turnaround_w, chip.ramp_ns)
                self.spend(chip.transmit_w, (bits + 64) * US)
                duration = chip.wake_ns + chip.ramp_ns + (bits + 64) * US
            else:
                failed = self.fails(now)
                self.spend(bits * self.radio.energy_per_bit_uj * 1e-6, S)
                duration = round(bits * (1e6 / self.radio.bitrate_kbps))
            self.counts["packets"] += 1
            yield from self.wait_until(now + duration)
            self.counts["failures"] += failed
            if self.radio.kind == "epoc" or not failed:
                self.finish(not failed)

    def report_fails(self):
        second, within = divmod(self.env.now, S)
        rank, shuffle = within * 128 // S, mix(self.key ^ mix(second))
        for _ in range(3):
            rank = (rank * ((shuffle % 128) | 1) + shuffle // 128) % 128
            rank, shuffle = rank ^ (rank >> 3), mix(shuffle)
        return rank + shuffle / 2**32 < 128 * self.air()[1]

    def packet_ns(self, payload):
        empty_us, byte_us = PHY_US[self.radio.phy]
        return US * (empty_us + byte_us * (payload + 4 * (self.radio.encrypted and payload > 0)))

    @property
    def interval(self):
        return round(self.radio.interval_ms * MS)

    @property
    def limit(self):
        """The longest payload of which two, with their gaps and the guard, fit an interval."""
        sizes = range(min(self.radio.dle_bytes, self.radio.mtu + 4), 27, -1)
        room = self.interval - self.chip.guard_ns
        return next((size for size in sizes if 2 * (self.packet_ns(size) + IFS) <= room), 27)

    def ble(self):
        self.timeout = round(supervision_timeout_ms(self.radio) * MS)
        if self.up:
            anchor = self.interval // 2
            self.deadline = self.timeout
            yield from self.connection(anchor, synced=anchor - self.interval)
        while True:
            answered = yield from self.advertise()
            self.deadline = answered + 6 * min(self.interval, 30 * MS)
            yield from self.connection(answered + 2500 * US, synced=answered)

    def advertise(self):
        chip, began = self.chip, self.env.now
        key = random_key(self.scenario.seed, "access address")
        yield from self.wait_until(began)
        while True:
            now = self.env.now
            answered = not self.fails(now)
            listen = (352 if answered else 60) * US
            self.spend(chip.overhead_w, chip.wake_ns + chip.wind_down_ns)
            for _ in range(1 if answered else 3):
                self.spend(chip.turnaround_w, chip.ramp_ns + IFS)
                self.spend(chip.transmit_w, (128 + 8 * 21) * US)
                self.spend(chip.receive_1m_w, listen)
            if answered:
                return now + chip.wake_ns + chip.ramp_ns + (128 + 8 * 21) * US + IFS + listen
            is_fast = now - began < 30 * S
            gap_ms = self.radio.fast_advertising_ms if is_fast else self.radio.slow_advertising_ms
            yield from self.wait_until(now + round(gap_ms * MS) + int(draw(key, now) * 10 * MS))

    def connection(self, anchor, synced):
        chip, may_skip, self.setup_left = self.chip, 0, 17
        self.receive_w = chip.receive_2m_w if self.radio.phy == "2M" else chip.receive_1m_w
        drift = (self.radio.sleep_clock_ppm + self.radio.central_clock_ppm) * 1e-6
        while anchor < self.deadline:
            yield from self.wait_until(anchor)
            if may_skip and not self.on_air:
                may_skip -= 1
            else:
                window = min(int(drift * (anchor - synced)), self.interval // 2 - IFS) + 32 * US
                self.spend(chip.overhead_w, chip.wake_ns)
                self.spend(chip.turnaround_w, chip.ramp_ns)
                self.spend(self.receive_w, window if self.air()[0] else 2 * window)
                ended_well = False
                if self.air()[0]:
                    synced = anchor
                    ended_well = yield from self.event(anchor)
                self.spend(chip.overhead_w, chip.wind_down_ns)
                may_skip = self.radio.peripheral_latency if ended_well and self.up else 0
            anchor += self.interval if self.up else min(self.interval, 30 * MS)
        yield from self.wait_until(self.deadline)
        if self.up:
            self.set_link(False)

    def event(self, anchor):
        chip, start, errors, self.in_event = self.chip, anchor, 0, True
        last_end = anchor + min(
            self.interval - chip.guard_ns, round((self.radio.event_length_ms or 1e9) * MS)
        )
        for exchanges in itertools.count(1):
            down, up = (0, self.fragments[0] if self.on_air else 0) if self.up else (12, 12)
            carries_data, failed = self.up and up > 0, self.fails(start)
            missed_share = self.air()[1] * self.scenario.channel.missed_fraction
            missed = draw(self.key, start) >= 1 - missed_share
            self.spend(self.receive_w, self.packet_ns(down))
            self.spend(chip.turnaround_w, IFS)
            self.spend(chip.transmit_w, self.packet_ns(up))
            if not failed:
                self.spend(chip.cpu_w, chip.stack_ns_per_packet * ((up > 0) + (down > 0)))
            self.counts["packets"] += carries_data
            yield from self.wait_until(start + self.packet_ns(down) + IFS + self.packet_ns(up))
            self.counts["failures"] += carries_data and failed
            errors = errors + 1 if failed else 0
            if not failed:
                self.deadline = self.env.now + self.timeout
                self.setup_left -= 1
                if carries_data:
                    self.fragments.popleft()
                    if not self.fragments:
                        self.finish(True)
                elif not self.up and self.setup_left == 0:
                    self.set_link(True)
            start = self.env.now + IFS
            fits = start + 2 * (self.packet_ns(self.limit) + IFS) <= last_end
            usual_limit = {"ios": 3, "ios-10": 7, "macos": 4}.get(self.radio.central)
            at_limit = exchanges == (self.radio.max_packets_per_event or usual_limit)
            if not (self.up and self.on_air and errors < 2 and fits) or at_limit or missed:
                self.in_event = False
                return errors == 0
            self.spend(chip.turnaround_w, IFS)
        return None
