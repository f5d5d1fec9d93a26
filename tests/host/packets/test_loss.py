"""Loss is counted by the counter, else by the device's clock, else by the host's."""

import numpy as np
import pytest

from tests.firmware_model.packets.support import format_of
from tests.host.packets.support import decode, eeg_codes, packets_of, warnings_of

COUNTER, WIDE, TIME = {"counter": "u8"}, {"counter": "u32le"}, {"time": "u32le", "tick_hz": 1000}
SENT = np.arange(3000)  # packets of 40 ms


def board(*header, row=()):
    row = [*row, {"samples": "i16le"}]
    return format_of(channels=2, framing="notification", header=header, rows_per_packet=10, row=row)


def received(described, kept, times_s=None, numbers=SENT):
    """Return the packet numbers that the decoder gives, and the decoder."""
    codes = eeg_codes(described, 1)
    packets = [packets_of(described, codes, int(numbers[one]))[0] for one in kept]
    if times_s is None:  # at the next connection event, with the host's own jitter
        jitter_s = np.random.default_rng(0).exponential(0.002, len(kept))
        times_s = np.maximum.accumulate(
            np.ceil(0.04004 * np.array(kept) / 0.015) * 0.015 + jitter_s
        )
    rows, decoder = decode(described, packets, times_s)
    return (rows.index[::10] / 10).tolist(), decoder


def without(*spans):
    return np.delete(
        SENT[:1500], [one for start, count in spans for one in range(start, start + count)]
    )


@pytest.mark.parametrize(
    ("described", "evidence"),
    [
        (board(COUNTER), "counter"),
        (board({"counter": "u8", "step": 10}), "counter"),
        (board({"counter": "u16be", "step": 10}), "counter"),
        (board(row=[COUNTER]), "counter"),
        (board(COUNTER, TIME), "counter"),
        (board(TIME), "device_clock"),
        (board({"time": "u16le", "tick_hz": 32768}), "device_clock"),
        (board(), "host_clock"),
    ],
)
def test_short_and_long_losses_are_counted(described, evidence):
    kept = without((100, 1), (200, 3), (300, 256), (700, 600))
    numbers, decoder = received(described, kept)
    assert decoder.status.loss_counted_by == evidence
    assert ("estimated" in warnings_of(decoder)) == (evidence == "host_clock")
    assert numbers == pytest.approx(kept.tolist(), abs=evidence == "host_clock")


def test_with_no_host_times_the_devices_clock_shows_whole_turns_of_the_counter():
    kept = without((300, 600))
    assert received(board(COUNTER, TIME), kept, np.zeros(kept.size))[0] == kept.tolist()


def test_a_counter_of_rows_shows_a_loss_that_is_no_whole_packet():
    described = board({"counter": "u32le", "step": 10})
    packets = packets_of(described, eeg_codes(described, 40))
    packets[30:] = [
        (303 + 10 * n).to_bytes(4, "little") + one[4:] for n, one in enumerate(packets[30:])
    ]
    rows, _ = decode(described, packets)
    assert (len(rows), rows.index[-1]) == (400, 402)


@pytest.mark.parametrize("header", [(), (COUNTER,)])
def test_a_board_that_empties_its_buffer_after_a_stall_has_lost_nothing(header):
    kept = SENT[:1500]
    times_s = np.where(kept < 200, 0.04 * kept, np.maximum(0.04 * kept, 23 + 0.02 * (kept - 200)))
    assert received(board(*header), kept, times_s)[0] == kept.tolist()


def test_the_gap_of_a_buffer_that_dropped_the_newest_comes_after_its_rows():
    kept = without((400, 300))
    late_s = 28 + 0.01 * (np.arange(kept.size) - 200)
    times_s = np.where(kept < 200, 0.04 * kept, np.maximum(0.04 * kept, late_s))
    assert received(board(COUNTER), kept, times_s)[0] == kept.tolist()


@pytest.mark.parametrize("field", [WIDE, {"counter": "u16le"}, TIME])
def test_a_board_that_restarts_leaves_a_gap_as_long_as_it_was_down(field):
    kept, numbers = without((500, 50)), np.where(SENT < 500, SENT + 50_000, SENT - 550)
    assert received(board(field), kept, numbers=numbers)[0] == kept.tolist()


@pytest.mark.parametrize("field", [WIDE, TIME])
@pytest.mark.parametrize("wrong", [0, 77, 20_000])
def test_one_damaged_stamp_makes_no_long_gap(field, wrong):
    numbers = np.where(SENT == 100, wrong, SENT)
    assert received(board(field), SENT[:200], numbers=numbers)[0][-1] == 199


@pytest.mark.parametrize("slowness", [1.25, 2])
def test_a_board_that_is_slower_than_its_format_has_lost_nothing(slowness):
    numbers, decoder = received(board(row=[COUNTER]), SENT[:1000], 0.04 * slowness * SENT[:1000])
    assert numbers == SENT[:1000].tolist()
    assert f"About {250 / slowness:.0f} rows" in warnings_of(decoder)


@pytest.mark.parametrize(
    ("damaged", "last"),
    [([0], 198), ([199], 198), ([100, 101], 199), (range(100, 200), 199)],
    ids=["the first", "the last", "two together", "all from then on"],
)
def test_a_counter_that_leaps_far_beyond_the_clock_makes_no_long_gap(damaged, last):
    numbers = SENT + 2**24 * np.isin(SENT, damaged)
    assert received(board(WIDE), SENT[:200], numbers=numbers)[0][-1] == last


def test_packets_that_are_sent_again_are_left_out():
    numbers, decoder = received(board(WIDE), [*range(300), *range(297, 400)])
    assert (numbers, warnings_of(decoder)) == (list(range(400)), "")


@pytest.mark.parametrize("every", [2, 9])
def test_a_counter_is_believed_if_the_clock_agrees_that_most_packets_are_lost(every):
    assert received(board(COUNTER), SENT[:900:every])[0] == SENT[:900:every].tolist()


def test_the_last_burst_of_a_stream_with_no_counter_is_no_loss():
    kept = SENT[:202]
    assert received(board(), kept, np.ceil((kept + 1) / 5) * 0.2)[0] == kept.tolist()


@pytest.mark.parametrize("resumes_at", [437, 0, 200])
def test_a_reconnection_is_bridged_whether_the_counter_ran_on_restarted_or_paused(resumes_at):
    described = board(COUNTER)
    codes = eeg_codes(described, 200)
    _, decoder = decode(described, packets_of(described, codes), 0.04 * SENT[:200])
    later = packets_of(described, codes, resumes_at)
    rows, _ = decode(described, later, 0.04 * SENT[437:637] + 0.015, decoder=decoder)
    assert np.array_equal(rows.index, np.arange(4370, 6370))
