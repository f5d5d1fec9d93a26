import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols import cyton, cyton_daisy
from tests.host.devices.cyton_support import MIDDLE, counts_of, decoded, random_counts


def tell(firmware, data, time_ns=0):
    return b"".join(reply.data for reply in firmware.command(Packet("", data, time_ns)))


def play(firmware, counts):
    return [packet.data for row in counts for packet in firmware.sample(row + MIDDLE)]


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        (b"d", b"updating channel settings to default$$$"),
        (b"D", b"060110$$$"),
        (b"V", b"v3.1.2$$$"),
        (b"c1!sq\n", b""),
        (b"C", b"no daisy to attach!8$$$"),
        (b"x3060110X", b"Success: Channel set for 3$$$"),
        (b"xI060110X", b"Success: Channel set for 16$$$"),
        (b"z410Z", b"Success: Lead off set for 4$$$"),
        (b"x10X", b"Failure: too few chars$$$"),
        (b"x10601101", b"Failure: Err: 9th char not X$$$"),
        (b"x1090110X", b"Failure: invalid channel setting$$$"),
        (b"~~", b"Success: Sample rate is 250Hz$$$"),
        (b"~b", b"Failure: invalid sample value$$$"),
        (b"/2//", b"Success: analog$$$" * 2),
        (b"/9", b"Failure: invalid board mode value.$$$"),
        (b"<>", b"Time stamp ON$$$Time stamp OFF$$$"),
        (b"-", b"Success: Configured internal test signal.$$$"),
        (b"\xf0\x07", b"Success: System is Up$$$"),
        (b"\xf0\x01\x07", b"Success: Host and Device on Channel Number: 7$$$"),
        (b"\xf0\x01b", b"Failure: Verify channel number is 1-25$$$"),
        (b"`b", b""),
    ],
)
def test_replies_to_commands_that_come_a_byte_at_a_time(command, reply):
    firmware = cyton.PROTOCOL.new_firmware()
    assert b"".join(tell(firmware, bytes([byte])) for byte in command) == reply
    assert not firmware.is_streaming


def test_an_unfinished_command_times_out():
    firmware = cyton.PROTOCOL.new_firmware()
    tell(firmware, b"x10")
    reply = tell(firmware, b"D", time_ns=1_100_000_000)
    assert reply.startswith(b"Timeout processing multi byte")
    assert reply.endswith(b"$$$060110$$$")


def test_a_reset_stops_the_stream_and_replies_are_held_back_before():
    firmware = cyton_daisy.PROTOCOL.new_firmware()
    assert tell(firmware, b"bdD?x1000110X") == b""
    banner = tell(firmware, b"v")
    assert banner.startswith(b"OpenBCI")
    assert b"On Daisy" in banner
    assert not firmware.is_streaming


@pytest.mark.parametrize(("protocol", "channels"), [(cyton, 8), (cyton_daisy, 16)])
def test_every_row_comes_back_and_each_start_counts_from_zero(protocol, channels):
    firmware, counts = protocol.PROTOCOL.new_firmware(), random_counts(300, channels)
    counts[0, :2] = -MIDDLE, MIDDLE - 1
    for _ in range(2):
        tell(firmware, b"sb")
        packets = play(firmware, counts)
        assert packets[0][1] == 0
        assert {packet[-1] for packet in packets} == {0xC0}  # all that pyOpenBCI takes
        assert (counts_of(decoded(b"".join(packets), protocol)) == counts).all()


def test_channel_settings_change_the_counts_until_the_defaults_return():
    firmware, counts = cyton_daisy.PROTOCOL.new_firmware(), np.full((3, 16), 2400)

    def row_after(commands):
        tell(firmware, commands)
        return counts_of(decoded(b"".join(play(firmware, counts)), cyton_daisy))[0].tolist()

    row = row_after(b"x1000110X23@x4160110Xx5061110XxQ030110Xi")
    assert row == [100, 2400, 0, 0, 0, 2400, 2400, 2400, 600, *[2400] * 6, 0]
    assert b"CH1SET, 05, 08\nCH2SET, 06, 68\nCH3SET, 07, E8" in tell(firmware, b"?")
    assert row_after(b"d") == [2400] * 16


def test_a_daisy_can_be_left_out():
    firmware, counts = cyton_daisy.PROTOCOL.new_firmware(), random_counts(4, 16)
    assert tell(firmware, b"Cc") == b"16$$$daisy removed$$$"
    rows = decoded(b"".join(play(firmware, counts)))
    assert (counts_of(rows) == counts[:, :8].repeat(2, axis=0)).all()
    assert tell(firmware, b"C") == b"daisy attached16$$$"


def test_time_stamps_and_modes_show_in_the_stop_byte():
    firmware = cyton.PROTOCOL.new_firmware()
    tell(firmware, b"<b")
    tails = [packet[26:] for packet in play(firmware, random_counts(2))]
    assert tails == [b"X\x00\x00\x00\x00\x00\xc3", b"x\x10\x00\x00\x00\x04\xc4"]
    tell(firmware, b"/2")
    assert play(firmware, random_counts(1))[0][-1] == 0xC1


def test_no_bytes_upset_it():
    firmware = cyton_daisy.PROTOCOL.new_firmware()
    tell(firmware, np.random.default_rng(0).bytes(50_000))
    assert tell(firmware, b"v", time_ns=10**10).endswith(b"v3.1.2\n$$$")


def test_setting_the_rate_finds_the_daisy_again_and_resets_the_channels():
    firmware, counts = cyton_daisy.PROTOCOL.new_firmware(), random_counts(4, 16)
    tell(firmware, b"c1~~")
    assert b"Daisy" not in tell(firmware, b"?")
    tell(firmware, b"~6")
    assert (counts_of(decoded(b"".join(play(firmware, counts)), cyton_daisy)) == counts).all()
