"""BrainFlow, an independent client, reads the emulator's command."""

import json
import subprocess

import numpy as np
import pytest
from brainflow.board_shim import BoardIds, BoardShim

from eegtwin.host.devices.protocols.cyton_packets import STEP_UV
from tests.host.devices.brainflow_support import read_with_brainflow
from tests.support import command

ROWS = 1000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*pkg_resources", "ignore:.*declare_namespace")
@pytest.mark.parametrize(
    ("kind", "board_id"),
    [("cyton", BoardIds.CYTON_BOARD), ("cyton-daisy", BoardIds.CYTON_DAISY_BOARD)],
)
def test_brainflow_gets_the_recording_back(tmp_path, kind, board_id):
    eeg, rate_hz = BoardShim.get_eeg_channels(board_id), BoardShim.get_sampling_rate(board_id)
    signal_uv = np.random.default_rng(0).normal(0, 50, (ROWS, len(eeg))).round(4)
    signal_uv += 700 * np.arange(-4, len(eeg) - 4)  # electrodes have offsets
    path, names = tmp_path / "eeg.csv", "Fp1,Fp2,C3,C4,P7,P8,O1,O2,F7,F8,F3,F4,T7,T8,P3,P4"
    header = ",".join(names.split(",")[: len(eeg)])
    np.savetxt(path, signal_uv, "%.4f", ",", header=header, comments="")
    words = command("emulate", kind, "--eeg", path, "--rate-hz", rate_hz, "--speed", 50, "--json")
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            got = read_with_brainflow(
                board_id, json.loads(emulator.stdout.readline())["port"], ROWS
            )
        finally:
            emulator.terminate()
        assert emulator.wait(60) == 0
        assert emulator.stdout.read() == ""
    np.testing.assert_allclose(got[eeg].T, signal_uv, rtol=0, atol=STEP_UV)
    assert got[BoardShim.get_accel_channels(board_id)[2], 0] > 0
