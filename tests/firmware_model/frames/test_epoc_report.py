import json

import numpy as np

from eegtwin.firmware_model.frames.epoc_report import read_reports, slot_channels, write_reports


def test_real_reports_are_read_and_written_again(data):
    capture = json.loads((data / "vectors/epoc1_real_hemokit.json").read_text())
    packets = capture["packets"][2:]  # the first two are junk
    real = np.array([list(bytes.fromhex(packet["plain"])) for packet in packets], np.uint8)
    names = tuple(sorted(capture["channels"]))
    counters, codes = np.empty(200, np.int64), np.empty((14, 200), np.int32)
    read_reports(np.pad(real.ravel(), (0, 16)), slot_channels(names), counters, codes)
    assert counters.tolist() == [row % 129 for row in range(200)]
    for wire, name in enumerate(capture["channels"]):
        assert codes[names.index(name)].tolist() == [packet["counts"][wire] for packet in packets]

    written = np.empty(200 * 32 + 16, np.uint8)
    write_reports(codes, 0, slot_channels(names), written)
    real[128, 0] = 248  # the battery level
    assert np.array_equal(written[:-16].reshape(200, 32)[:, :29], real[:, :29])  # then the gyro


def test_other_electrodes_take_the_free_slots():
    assert slot_channels(("Cz", "FC5", "Pz")).tolist() == [0, 1, 2, *[-1] * 11]
