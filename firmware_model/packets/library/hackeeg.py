"""Put a HackEEG into MessagePack mode, and set up its ADS1299."""

import json
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a simulation runs this file too, and does not need pyserial
    from serial import Serial

REGISTERS = {
    0x01: 0x95,  # CONFIG1: 500 Hz
    **dict.fromkeys(range(0x05, 0x0D), 0x00),  # CH1SET to CH8SET: electrode input, gain 1
    0x15: 0x00,  # MISC1: each channel has its own negative input; 0x20 joins them to SRB1
}


def connect(port: "Serial") -> None:
    """Leave the board stopped and ready for the `start` commands, whatever mode it was in."""
    # The board starts in text mode. If it has left that mode, it refuses this line and carries on.
    send_line(port, "jsonlines")
    send_command(port, "stop")
    send_command(port, "sdatac")  # the ADS1299 ignores register writes while it streams
    for address, value in REGISTERS.items():
        send_command(port, "wreg", address, value)
    send_command(port, "messagepack")
    port.reset_input_buffer()  # drop the answers, and samples taken with the old settings


def send_command(port: "Serial", name: str, *parameters: int) -> None:
    """Send one JSON command."""
    send_line(port, json.dumps({"COMMAND": name, "PARAMETERS": parameters}))


def send_line(port: "Serial", line: str) -> None:
    """Send one line, and give the board time to act on it."""
    port.write(line.encode() + b"\n")
    time.sleep(0.05)
