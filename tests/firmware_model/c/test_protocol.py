"""The host port under the sanitizers, fed whole scripts of commands through a pipe."""

import itertools
import struct
import subprocess

import numpy as np
import pytest

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE
from eegtwin.firmware_model.c.build import board_command, build_firmware
from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.firmware_model.frames.sample_frame import (
    BodyHeader,
    FrameScratch,
    choose_samples,
    gather_samples,
    write_body,
)
from eegtwin.tools.hil.board.random_commands import segment_commands

IDENTIFY, CONFIGURE, INJECT, LINK, GRANT, COUNTERS, PARAMETERS = range(16, 23)
EVEN, RANDOM, FILTERED = range(3)
KEY = 0xFFFF_FFFE  # adding a channel's number wraps it
GRANT_ALL = GRANT, b"\xff\xff"


@pytest.fixture(scope="module")
def talk():
    """Send commands, and bytes as they are. Return each reply's body."""
    command = board_command("host", build_firmware("host", sanitize=True))

    def talk(*script):
        sent = b"".join(
            item if isinstance(item, bytes) else wrap(item[0], number, item[1])
            for number, item in enumerate(script)
        )
        done = subprocess.run(command, input=sent, capture_output=True, timeout=60, check=False)
        assert (done.returncode, done.stderr.decode()) == (0, "")
        at, bodies = 0, []
        while at < len(done.stdout):
            kind, length, number = struct.unpack_from(">BHH", done.stdout, at + 3)
            bodies.append(done.stdout[at + 9 : at + 9 + length])
            assert kind == script[number][0] + 128
            assert done.stdout.startswith(wrap(kind, number, bodies[-1]), at)
            at += 13 + length
        return bodies

    return talk


def configure(rules=((FULL_RATE, EVEN),), rows=4, bits=14, codec=1, room=2**24, oldest=1):
    head = struct.pack(">HHBBIIB", rows, len(rules), bits, codec, KEY, room, oldest)
    return CONFIGURE, head + b"".join(struct.pack(">HB", *rule) for rule in rules)


def inject(codes, bits, first_row=0, is_last=True):
    rows = [b"".join(code.to_bytes(-(-bits // 8)) for code in row) for row in codes.T.tolist()]
    most = 4000 // len(rows[0])
    for at in range(0, len(rows), most):
        head = struct.pack(">IB", first_row + at, is_last and at + most >= len(rows))
        yield INJECT, head + b"".join(rows[at : at + most])


def twin_frames(codes, rules, rows, bits, codec):
    """Return each frame with its count of samples."""
    work, (rates, methods) = FrameScratch.new(len(rules), rows), np.array(rules).T
    work.rates[:], work.at_random[:] = rates, methods == RANDOM
    work.filtered[:] = methods == FILTERED
    block = np.pad(codes.astype(np.int32), ((0, 0), (FILTER_REACH, FILTER_REACH)), mode="edge")
    data, frames = np.zeros(2**20, np.uint8), []
    for number, first in enumerate(range(0, codes.shape[1], rows)):
        length = min(rows, codes.shape[1] - first)
        header = BodyHeader.new(first_row=first, rows=length, bits=bits, codec=codec, key=KEY)
        samples = choose_samples(header, work)
        gather_samples(header, work, block, first)
        body = data[: write_body(header, work, data, 0)[0]].tobytes()
        frames.append((wrap(1, number, body), samples))
    return frames


def hard_signal(rng, channels, rows, bits):
    """Rails, spikes, pure tones and noise, which real EEG seldom has, shared between channels."""
    top, time = 2**bits - 1, np.arange(rows)
    shapes = [
        time % 2,
        time // rng.integers(1, 40) % 2,
        rng.random(rows) < 0.03,
        (rng.random(rows) < 0.02) + 1e-3 * rng.random(rows),
        rng.random(rows),
        0.5 + 0.5 * np.sin(time * rng.random()),
        0.5 + np.cumsum(rng.normal(size=rows)) * 10 ** rng.uniform(-5, -1),
        np.ones(rows),
    ]
    chosen = rng.choice(rng.choice(len(shapes), 3), channels)
    signal = np.array(shapes)[chosen] * rng.choice([1, 1, 0.6, 0.01], (channels, 1))
    return np.clip(np.rint(top * signal), 0, top).astype(np.int64)


def assert_frames_match(talk, designs):
    script, expected = [], []
    for codes, rules, rows, bits, codec in designs:
        frames = twin_frames(codes, rules, rows, bits, codec)
        setting_up = [configure(rules, rows, bits, codec), *inject(codes, bits)]
        script += setting_up + [GRANT_ALL] * (len(frames) + 1)
        expected += [b"\0"] * len(setting_up) + [b"\0" + frame for frame, _ in frames] + [b"\0"]
    for number, (got, wanted) in enumerate(zip(talk(*script), expected, strict=True)):
        assert got == wanted, f"reply {number}"


@pytest.mark.slow
@pytest.mark.long
def test_frames_match_the_twin_on_signals_at_the_limits(talk):
    rng, designs = np.random.default_rng(0), []
    for _ in range(600):
        channels, bits = int(rng.integers(1, 8)), int(rng.choice([24, rng.integers(2, 25)]))
        rows = int(rng.choice([1, 2, 9, 10, 33, 128, 128, 300]))
        rates = [FULL_RATE, rng.choice([0, 1, FULL_RATE - 1]), *rng.integers(FULL_RATE, size=2)]
        rates = np.sort(rng.choice(rates[: rng.integers(1, 5)], channels))
        rules = [(int(rate), int(rng.integers(3))) for rate in rates]
        codes = hard_signal(rng, channels, int(rng.integers(1, 2 * rows + 70)), bits)
        designs.append((codes, rules, rows, bits, int(rng.random() < 0.85)))
    assert_frames_match(talk, designs)


def test_the_largest_frames_and_filters_of_all_widths_match(talk):
    rng = np.random.default_rng(1)
    filters = [(rate, FILTERED) for rate in range(31, FULL_RATE, 64)]
    full = [(FULL_RATE, EVEN)]
    assert_frames_match(
        talk,
        [
            (rng.integers(2**24, size=(512, 80)), filters, 41, 24, 0),
            (hard_signal(rng, 5, 4200, 24), full * 5, 4096, 24, 1),
            (np.tile([0, 2**24 - 1], (5, 2048)), full * 5, 4096, 24, 1),
            (hard_signal(rng, 63, 4096, 2), full * 63, 4096, 2, 1),
        ],
    )


class PlainBuffer:
    """The protocol's rules, on a list."""

    def __init__(self, room, drops_oldest):
        self.room, self.drops_oldest = room, drops_oldest
        self.waiting, self.on_air, self.is_up = [], None, True
        self.at = self.sent = self.dropped = self.peak = 0

    @property
    def used(self):
        return sum(len(frame) for frame, _ in self.waiting)

    def add(self, frame):
        if self.is_up and not self.on_air:
            self.on_air = frame
        else:
            self._keep(len(self.waiting), frame)

    def set_link(self, is_up):
        self.is_up = is_up
        if self.on_air and not is_up:
            self._keep(0, self.on_air)
            self.on_air, self.at = None, 0
        self._fetch()

    def grant(self, count):
        data = self.on_air[0][self.at : self.at + count] if self.on_air else b""
        self.at += len(data)
        if self.on_air and self.at == len(self.on_air[0]):
            self.on_air, self.at, self.sent = None, 0, self.sent + 1
        self._fetch()
        return data

    def _fetch(self):
        if self.is_up and self.waiting and not self.on_air:
            self.on_air = self.waiting.pop(0)

    def _keep(self, place, frame):
        self.waiting.insert(place, frame)
        if len(frame[0]) > self.room:
            self.dropped += self.waiting.pop(place)[1]
        while self.used > self.room:
            self.dropped += self.waiting.pop(0 if self.drops_oldest else -1)[1]
        self.peak = max(self.peak, self.used)


def test_the_buffer_keeps_the_rules_through_outages_and_overflow(talk):
    rng, rules = np.random.default_rng(2), [(9000, RANDOM), (5000, RANDOM)]
    codes = rng.integers(256, size=(2, 8 * 150))
    frames = twin_frames(codes, rules, 8, 8, 0)
    for room, oldest in itertools.product((0, 39, 40, 80, 121, 400), (0, 1)):
        model = PlainBuffer(room, oldest)
        script, expected = [configure(rules, 8, 8, 0, room, oldest)], [b""]
        for made, frame in enumerate(frames, 1):
            is_up, counts = bool(rng.random() < 0.6), rng.integers(45, size=rng.integers(5))
            script += inject(codes[:, 8 * made - 8 : 8 * made], 8, 8 * made - 8, is_last=False)
            script += [(LINK, bytes([is_up])), *((GRANT, int(n).to_bytes(2)) for n in counts)]
            script += [(COUNTERS, b"")]
            model.add(frame)
            model.set_link(is_up)
            expected += [b"", b"", *map(model.grant, counts)]
            counters = 8 * made, made, model.sent, model.dropped, model.used, model.peak
            expected += [struct.pack(">6I44x", *counters)]
        assert talk(*script) == [b"\0" + body for body in expected], (room, oldest)


def test_each_refusal_has_its_status(talk):
    def rows(first_row, is_last, codes):
        return INJECT, struct.pack(">IB", first_row, is_last) + codes

    script = [
        (1, (3, b"")),
        *((3, item) for item in (rows(0, 0, b""), (LINK, b"\1"), GRANT_ALL)),
        *((2, configure(bits=bits)) for bits in (1, 25)),
        *((2, configure(rows=count)) for count in (0, 4097)),
        *((2, configure(rules)) for rules in ([], [(FULL_RATE + 1, EVEN)], [(1, 3)])),
        (2, configure([(FULL_RATE, EVEN)] * 10, rows=4096)),
        *((2, item) for item in (configure(codec=2), configure(oldest=2), (CONFIGURE, b"\0"))),
        (4, configure([(FULL_RATE, EVEN)] * 1025)),
        (0, configure()),
        (4, configure(room=2**24 + 1)),
        (3, GRANT_ALL),
        (0, configure()),
        *((2, item) for item in (rows(0, 0, b"\0"), rows(0, 0, b"\x40\0"), rows(0, 2, b""))),
        *((2, (kind, b"\2")) for kind in (IDENTIFY, INJECT, LINK, GRANT, COUNTERS)),
        (5, rows(1, 0, b"\0\0")),
        (0, rows(0, 1, b"\x3f\xff")),
        (5, rows(1, 0, b"\0\0")),
    ]
    assert talk(*(item for _, item in script)) == [bytes([status]) for status, _ in script]


def test_damage_is_counted_and_the_next_command_is_found(talk):
    whole = wrap(LINK, 0, b"\1")
    damage = [
        *(whole[:at] + whole[at + 1 :] for at in range(len(whole))),
        *(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in range(len(whole))),
        wrap(INJECT, 0, bytes(4097)),
        np.random.default_rng(3).bytes(20_000),
    ]
    replies = talk(*(item for piece in damage for item in (piece, (COUNTERS, b""))))
    counts = [int.from_bytes(reply[25:29]) for reply in replies]
    assert counts == list(itertools.accumulate(map(len, damage)))


def test_an_echoed_reply_gets_none(talk):
    assert talk((IDENTIFY + 128, b"\0")) == []


def test_commands_with_any_bytes_changed_get_a_reply(talk):
    rng, rules = np.random.default_rng(4), [(20_000, FILTERED), (9000, RANDOM), (FULL_RATE, EVEN)]
    rows = inject(hard_signal(rng, 3, 90, 24), 24)
    sound = [configure(rules, 16, 24, room=300), *rows, (LINK, b"\0"), (LINK, b"\1"), GRANT_ALL]
    script = []
    for kind, body in sound * 1500:
        changed = bytearray(body[: rng.integers(len(body))] if rng.random() < 0.05 else body)
        if changed and rng.random() < 0.5:
            changed[rng.integers(len(changed))] = rng.choice([0, 1, 255, rng.integers(256)])
        script.append((kind, bytes(changed)))
    replies = talk(*script)
    assert len(replies) == len(script)
    assert {reply[0] for reply in replies} == {0, 2, 3, 4, 5}


@pytest.mark.slow
def test_the_lossy_codecs_take_or_refuse_any_parameters(talk):
    script = list(segment_commands(np.random.default_rng(5), rounds=2))
    replies = zip(script, talk(*script), strict=True)
    statuses = [reply[0] for (kind, _), reply in replies if kind == PARAMETERS]
    assert set(statuses) == {0, 2}
    assert statuses.count(2) > 30


def test_each_parameter_is_taken_to_the_ends_of_its_range_and_no_further(talk):
    word, script, expected = (-(2**15), 2**15 - 1), [], []
    quality = (1, 10_000), (0, 2**26), (0, 5), (0, 127)
    head = (0, 1), (0, 2**16 - 1), (2, 2), *[(1, 128), (1, 16)] * 2
    node = (0, 1), (1, 2), (2**15, 2**16 - 1), (0, 31), word, (0, 1), (0, 1)
    for codec, words, ranges in (
        (2, [1, 0, 0, 5], quality),
        (
            3,
            [0, 0, 2, 1, 1, 1, 1, 0, 1, 2**15, 0, 0, 0, 1, *[0] * 10],
            [*head, *node, *[word] * 10],
        ),
    ):
        for place, (lowest, highest) in enumerate(ranges):
            for value, status in ((lowest - 1, 2), (lowest, 0), (highest, 0), (highest + 1, 2)):
                changed = [*words[:place], value, *words[place + 1 :]]
                body = struct.pack(f">HH{len(words)}i", 0, len(words), *changed)
                script += [configure(rows=128, codec=codec), (PARAMETERS, body)]
                expected += [b"\0", bytes([status])]
    assert talk(*script) == expected
