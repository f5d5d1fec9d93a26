"""Move a Cerelog ESP-EEG from the 9600 baud that it starts at to the format's baud."""

import struct
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a simulation runs this file too, and does not need pyserial
    from serial import Serial

BOOT_BAUD = 9600
BAUD_CODES = {115_200: 4, 230_400: 5, 460_800: 6, 921_600: 7}  # those that can carry the stream
END_MARK = b"\xdc\xba"


def connect(port: "Serial") -> None:
    """Send the handshake, unless packets already arrive at the port's baud."""
    if hears_packet(port):
        return
    baud = port.baudrate
    if baud not in BAUD_CODES:
        raise ValueError(f"the board cannot stream at {baud} baud, only at {list(BAUD_CODES)}")

    # Message type 2 holds the Unix time and one setting. Setting 1 is the baud.
    body = struct.pack(">BIBB", 2, int(time.time()), 1, BAUD_CODES[baud])
    port.baudrate = BOOT_BAUD
    port.write(b"\xaa\xbb" + body + bytes([sum(body) & 0xFF]) + b"\xcc\xdd")
    time.sleep(0.1)  # let the bytes leave the USB adapter at the old baud
    port.baudrate = baud

    # Opening the port may reset the board. It then reads the handshake about 4 s later.
    for _ in range(4):
        if hears_packet(port):
            return


def hears_packet(port: "Serial") -> bool:
    """Return whether a packet ends within the port's timeout of 1 s."""
    return port.read_until(END_MARK).endswith(END_MARK)
