"""docs/reference/transform-format.md in unbounded integers and SciPy, with none of our code."""

import numpy as np
import scipy.fft


class Bits:
    def __init__(self, data):
        self.digits, self.position = "".join(f"{byte:08b}" for byte in data), 0

    def take(self, count):
        self.position += count
        return int(self.digits[self.position - count : self.position], 2)


class Decisions:
    def __init__(self, stream):
        self.stream, self.width, self.offset = stream, 2**30, stream.take(30)

    def ask(self, chance=2048):
        split = (self.width >> 12) * chance
        if yes := self.offset < split:
            self.width = split
        else:
            self.offset, self.width = self.offset - split, self.width - split
        while self.width <= 2**29:
            self.offset, self.width = 2 * self.offset + self.stream.take(1), 2 * self.width
        return yes


def read_size(decisions, e, size):
    bucket = 2 ** max((e // 512).bit_length() - 1, 0)
    while True:
        r = size << 8
        chance = (e << 12) // (e + bucket * ((160 * e + 640 * r) // (e + r)))
        if r > 4 * e + 512:
            chance, bucket = 2048, 2 * bucket
        if not decisions.ask(chance):
            break
        size += bucket
    return size + sum(decisions.ask() << bit for bit in reversed(range(bucket.bit_length() - 1)))


def decode_by_the_manual(data, n, count, bits):
    """Return a segment's codes, and its length in bits."""
    stream = Bits(data)
    if stream.take(1):
        codes = [stream.take(bits) for _ in range(count if stream.take(1) else 1)]
        return np.resize(codes, count), stream.position
    grade = stream.take(9)
    step = (16 + (grade & 15)) << ((grade >> 4) + 2)
    d = min(max((grade >> 4) - {128: 6, 512: 7}[n], 0), bits - 1)
    mean, last = stream.take(bits - d), stream.take(n.bit_length() - 1)
    decisions, terms, fast, slow = Decisions(stream), np.zeros(n), 64, 64
    for i in range(last, 0, -1):
        e = ((fast + slow) >> 1) + 8
        size = read_size(decisions, e + 4 * e // i, int(i == last))
        terms[i] = step * (-size if size and decisions.ask() else size)
        fast += ((size << 8) - fast) >> 2
        slow += ((size << 8) - slow) >> 4
    y = scipy.fft.idct(terms, norm="ortho")[:count]
    codes = (mean << d) + (2**d >> 1) + (y + 128) // 256
    return codes.clip(0, 2**bits - 1), stream.position - 30 + 2
