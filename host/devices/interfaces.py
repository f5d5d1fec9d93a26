"""The interfaces between a device's protocol and its transport, on the host and in an emulator.

host:      DeviceLink -> Listener -> DeviceDecoder -> rows
emulator:  codes -> Firmware -> DevicePort

Links and ports move packets. Decoders and firmware do no I/O. A row is one sample of every EEG
channel, and a code is an ADC's output as an unsigned integer.
"""

import re
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Codes, Floats

# What a transport learned on connecting, such as a serial number. It is saved, so never a secret.
DeviceInfo = Mapping[str, str]
LossEvidence = Literal["counter", "device_clock", "host_clock"]

MAX_RATE_HZ = 16_000


class GattUuids(NamedTuple):
    """A service, and its characteristics that the host writes to and subscribes to."""

    service: str
    write: str
    notify: str


NORDIC_UART = GattUuids(*(f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3)))


def stated_rate_hz(info: DeviceInfo) -> int:
    """Return the sample rate that the transport or the user gave, or 0 if neither did."""
    return round(float(info.get("rate_hz", 0)))


class Packet(NamedTuple):
    """A BLE notification, a USB report, or any piece of a byte stream."""

    source: str  # a characteristic's UUID in lower case, or else empty
    data: bytes
    time_ns: int = 0  # of its arrival by the host's clock; 0 throughout in a dump that has none


@dataclass(frozen=True, slots=True, kw_only=True)
class SignalLayout:
    """The EEG channels, sample rate and scale of a device's signal.

    Codes are unsigned. One stands for `zero_uv` + code × `step_uv`, with a `zero_uv` per channel.
    """

    channels: tuple[str, ...]
    rate_hz: int
    bits: int
    step_uv: float
    zero_uv: tuple[float, ...]

    def microvolts(self, codes: Codes) -> Floats:
        """Convert codes, as [channel, row], to µV."""
        return np.asarray(np.array(self.zero_uv)[:, None] + self.step_uv * codes)

    def known_microvolts(self, rows: Rows) -> Floats:
        """Return these rows in µV, with NaN for each value that is missing or invalid."""
        return np.where(rows.origins == Origin.OFF, np.nan, self.microvolts(rows.codes))


@dataclass(slots=True)
class DeviceStatus:
    """The latest battery level and electrode contact of a device, and its decoder's warnings."""

    battery_percent: float | None = None
    contact: dict[str, float] = field(default_factory=dict)  # by channel, from 0 to 1
    notes: set[str] = field(default_factory=set)  # warnings, from a small fixed set
    warnings: list[str] = field(default_factory=list)  # with counts, so each list replaces the last
    loss_counted_by: LossEvidence | None = "counter"
    # If the device's clock helps to count loss: the time after which it and any counter wrap.
    wrap_s: float | None = None


class DeviceDecoder(Protocol):
    """Turns the packets of one connection into rows. It is made from that `DeviceInfo`.

    No input may make it raise or use more and more memory. Rows are numbered from 0, and a lost
    row's number is skipped. An EEG channel that is missing from a row has `Origin.OFF` there.
    """

    status: DeviceStatus

    @property
    def layout(self) -> SignalLayout | None:
        """The signal's layout. It is known before the first row is returned, and never changes."""

    @property
    def problem(self) -> str | None:
        """Why the data so far cannot be this device's EEG, and what to do; None if all is well."""

    def feed(self, packets: Sequence[Packet]) -> Rows:
        """Take the next packets, and return the rows that are complete."""

    def finish(self) -> Rows:
        """Return the rows that were held back, when the connection has ended."""


@runtime_checkable
class Explaining(Protocol):
    """A decoder that can say in detail why the bytes that it got are not its device's."""

    def explain(self) -> list[str]:
        """Return the lines of the explanation, or none if it has nothing to say."""


class Listener(Protocol):
    """Receives what a link delivers. Both methods are quick, and safe to call from any thread."""

    def connected(self, info: DeviceInfo) -> None:
        """Called when the link has connected, before any data of that connection."""

    def data(self, source: str, data: bytes) -> None:
        """Called with each packet. `source` is as in `Packet`."""


# Connects, starts the stream and passes all data to the listener. It returns when the link drops,
# and raises InputError if it cannot connect. When cancelled, it stops the device and disconnects.
DeviceLink = Callable[[Listener], Awaitable[None]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Gatt:
    """A BLE device's GATT service and commands. The host uses them, and the emulator offers them.

    `service`, `notify` and `write` are UUIDs in lower case. `start`, `stop` and `keep_alive` are
    commands that the host writes to the `write` characteristic.

    One of the `other_models` takes this one's place, if the device has all the characteristics that
    it notifies on, the `optional` ones aside.

    The host connects again to a device that has sent no EEG for `silence_s`. One that `may_pause`
    is first sent any `probe`, and stays connected if it answers. It is also given more time, as its
    pauses turn out longer.
    """

    name_marks: tuple[str, ...]  # the advertised name contains one of these
    emulated_name: str
    service: str | None  # None stands for the one that has `notify`
    notify: tuple[str, ...]
    optional: tuple[str, ...] = ()  # of `notify`: the device may refuse to notify on these
    holds_eeg: Callable[[Packet], bool] = lambda packet: True  # only such a packet ends a silence
    write: str | None = None  # None stands for the first of that service that can be written
    start: tuple[bytes, ...] = ()  # written in turn, after subscribing
    stop: tuple[bytes, ...] = ()
    keep_alive: bytes | None = None
    command_gap_s: float = 0.0  # the pause after each command
    start_gaps_s: tuple[float, ...] = ()  # in its place, after each command of `start`
    dialogue: Callable[[Any], None] | None = None  # run before `start`, with the link as a port
    info_uuids: Mapping[str, str] = field(default_factory=dict)  # to read, by `DeviceInfo` key
    is_stream: bool = False  # it sends a byte stream, which notifications may split anywhere
    other_models: tuple["Gatt", ...] = ()
    silence_s: float = 3.0
    may_pause: bool = False
    probe: bytes | None = None


class SerialLine(Protocol):
    """An open serial port, as a protocol uses it to talk to its device. `name` is for messages.

    Every call raises OSError once the port has gone, and reads also once the link is cancelled.
    """

    name: str

    def write(self, data: bytes) -> None:
        """Send bytes to the device."""

    def pieces(self, for_s: float = ...) -> Iterator[bytes]:
        """Yield bytes as they arrive, and `b""` after each 50 ms of silence. Default: for ever."""

    def ask(self, command: bytes, end: re.Pattern[bytes]) -> bytes:
        """Send a command. Return the reply once it contains `end`, or what has come after 2 s."""

    def lend_port(self, timeout_s: float) -> AbstractContextManager[Any]:
        """Give pyserial's own object to a user's code, with this timeout for its reads."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SerialProfile:
    """How the host starts and stops a serial device. Most devices need only `start` and `stop`.

    `start` is repeated until the first byte arrives, since a board may reset when its port opens.
    `prepare` runs before that, for a device that must be set up, and raises InputError if it fails.
    `stream` replaces the default way to send `start` and read. It returns if the link has dropped.
    `usb_ports` tells `eegtwin devices` what a port is, by its USB vendor and product ids.
    """

    start: bytes
    stop: bytes = b""
    baud: int | None = None  # unless the user names one. Default: 115200.
    prepare: Callable[[SerialLine], None] = lambda line: None
    stream: Callable[[SerialLine, Listener], None] | None = None
    usb_ports: Mapping[tuple[int, int], str] = field(default_factory=dict)


class Responder(Protocol):
    """The part of an emulated device that answers the host. A port needs nothing more."""

    def command(self, packet: Packet) -> list[Packet]:
        """Execute what the host wrote, and return the replies.

        A BLE subscription has no data, and nor has the opening of a `FreeRunning` device's port.
        """

    def hang_up(self) -> None:
        """Called when the BLE connection has ended."""


@runtime_checkable
class FreeRunning(Protocol):
    """An emulated device that may need no command to start, and is then told when a port opens."""

    runs_freely: bool


class Firmware(Responder, Protocol):
    """An emulated device. `sample` is called at the layout's rate while `is_streaming` is set."""

    layout: SignalLayout
    is_streaming: bool

    def sample(self, codes: Codes) -> list[Packet]:
        """Take the next row, a code for each channel. Return the packets that it completes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceProtocol:
    """All that the commands need to know about a protocol. Its module exports one as `PROTOCOL`.

    A serial device needs `serial`, and a BLE device needs `gatt`. Both need `new_firmware`, which
    makes the emulated device, unless the simulation itself plays it (see `Kind.is_board`).
    `keeps_numbers` says that the device's row numbers continue across connections.
    `has_packet_per_channel` says that one EEG channel's packet can be lost while the others arrive.
    """

    new_decoder: Callable[[DeviceInfo], DeviceDecoder]
    new_firmware: Callable[[], Firmware] | None
    serial: SerialProfile | None = None
    gatt: Gatt | None = None
    keeps_numbers: bool = False
    has_packet_per_channel: bool = False


class FoundDevice(NamedTuple):
    """A device that is attached or advertising."""

    device: str  # as `record` takes it
    description: str
    remedy: str = ""  # if it cannot be opened


class DevicePort(Protocol):
    """An emulated device's end of a transport. It passes the host's writes to its firmware."""

    address: str  # for the host to open

    async def send(self, packets: Sequence[Packet]) -> None:
        """Send packets to the host. They are dropped if no host is receiving."""

    async def set_in_reach(self, in_reach: bool) -> None:
        """Move into or out of radio range. Out of range, the host gets nothing from the device."""
