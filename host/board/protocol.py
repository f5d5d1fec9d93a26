"""The commands and replies of docs/reference/board-protocol.md, as values and bytes. No I/O."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.traces.base.kernels import Bytes, Codes

VERSION = 1
STAGES = "rows", "decimation", "coding", "framing", "buffer"
METHODS = "even", "random", "filtered"  # of decimation, in the order of their numbers
MAX_GRANT_BYTES = 0xFFFE  # with the status, they fill the longest reply
CONFIGURATION = struct.Struct(">HHBBIIB")
RULE = struct.Struct(">HB")  # follows the configuration, for each EEG channel
INJECTION = struct.Struct(">IB")
PARAMETERS = struct.Struct(">HH")  # the first word's number, and the count of all
IDENTITY_REPLY = struct.Struct(">BHHII")
DECISION_REPLY = struct.Struct(">4hq")
COUNTERS_REPLY = struct.Struct(f">7I{len(STAGES)}Q")

REPLY_OFFSET = 128  # a reply's frame type is its command's type plus this
_WORD_BYTES = 4


class Status(IntEnum):
    """The first byte of a reply."""

    DONE = 0
    UNKNOWN = 1
    MALFORMED = 2
    NOT_CONFIGURED = 3
    TOO_LARGE = 4
    OUT_OF_TURN = 5


class Command(IntEnum):
    """The frame type of each command. Its reply has that type plus 128."""

    IDENTIFY = 16
    CONFIGURE = 17
    INJECT = 18
    LINK = 19
    GRANT = 20
    COUNTERS = 21
    PARAMETERS = 22
    DECISIONS = 23


class BoardIdentity(NamedTuple):
    """A board's reply to Identify: its protocol version, its limits and its name."""

    version: int
    max_body_bytes: int
    max_channels: int
    sample_bytes: int
    max_buffer_bytes: int
    name: str


class BoardConfig(NamedTuple):
    """The settings that Configure sends. `key` seeds the random decimation.

    `parameters` are the words of `transform` or `cs`, which follow in commands of their own.
    """

    rows_per_frame: int
    bits: int
    codec: int
    key: int
    buffer_bytes: int
    drops_oldest: bool
    rate_table: RateTable  # only its first level is used
    parameters: Sequence[int] = ()

    def rules(self) -> list[tuple[int, int]]:
        """Return each EEG channel's rate, and the number of its method in `METHODS`."""
        table = self.rate_table
        methods = table.at_random + 2 * table.filtered
        return list(zip(table.rates[0].tolist(), methods.tolist(), strict=True))

    def body(self) -> bytes:
        """Return the body of the command."""
        rules = self.rules()
        head = CONFIGURATION.pack(self.rows_per_frame, len(rules), *self[1:-2])
        return head + b"".join(RULE.pack(*rule) for rule in rules)


class BoardCounters(NamedTuple):
    """A board's reply to Counters. docs/reference/board-protocol.md defines each field."""

    rows: int
    frames_made: int
    frames_sent: int
    dropped_samples: int
    used_bytes: int
    peak_bytes: int
    damaged_bytes: int
    instructions: dict[str, int]  # by stage


class KnobDecision(NamedTuple):
    """One segment's features in Q4.12, and the sum of the values of the nodes that it passed."""

    features: tuple[int, ...]
    value: int


def parameter_bodies(words: Sequence[int], max_body_bytes: int) -> list[bytes]:
    """Return the bodies of the Parameters commands that send these words."""
    step = (max_body_bytes - PARAMETERS.size) // _WORD_BYTES
    return [
        PARAMETERS.pack(start, len(words)) + np.array(words[start : start + step], ">i4").tobytes()
        for start in range(0, len(words), step)
    ]


def row_bytes(codes: Codes, bits: int) -> Bytes:
    """Turn codes, as [channel, row], into the bytes that Inject sends, as [row, channel, byte]."""
    words = np.ascontiguousarray(codes.T, ">u4").view(np.uint8).reshape(*codes.T.shape, 4)
    return words[:, :, (32 - bits) // 8 :]
