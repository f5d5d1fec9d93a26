"""Keep what the installed eegtwin writes and promises, for the tests of later versions.

    python -m tests.releases.freeze COMMIT LIBERTY_FILE

Run it once for each release, with that release installed. All signals are synthetic. It needs
the extras `hil` and `rtl`.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.c.build import board_command, build_firmware
from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.recordings.synthetic import synthetic_recording
from tests.releases.interface import promises
from tests.releases.samples import BOARD_SCRIPT, CODECS, decode_frames, frame_scenario
from tests.support import eegtwin

SHORT = "--set duration_s=4 --set sampler.channels=O1,O2"
PEOPLE = "--eeg 0.csv 1.csv 2.csv 3.csv 4.csv --rate-hz 128"
# By the folder that each writes into.
COMMANDS = {
    "trace": "trace --set channel.kind=office --set duration_s=120",
    "link": "link --bytes-per-event 0",
    "calibrate": "calibrate link/current.csv",
    "run": "run scenario.toml --waveform-s 1,1.001 --set require.max_hum_uv=2",
    "compare": f"compare default epoc {SHORT}",
    "inspect": "inspect run/received.edf",
    "segment": "segment run/received.edf",
    "sweep": f"sweep {SHORT} --vary radio.phy=1M,2M --jobs 1",
    "sync": "sync --set duration_s=4",
    "plan-energy": f"plan energy {PEOPLE} --app depression=0.9",
    "plan-buffer": f"plan buffer {PEOPLE} --app depression=1 --capacity 0.5",
    "pareto": "pareto --eeg 0.csv --rate-hz 128 --segment 128 --set sampler.channels=O1",
    "knob-train": f"knob train {PEOPLE} --set sampler.channels=O1",
    "bci-select": f"bci select {PEOPLE} --labels labels.csv --channels O1",
    "decisions": "run --set bci.model=bci-select/model.json --set duration_s=20",
    "record": "record emulated:cyton --duration-s 0.3",
    "hil": f"hil emulated:board {SHORT}",
    "parts": "parts buck",
    "validate": "validate",
    "rtl-verify": "rtl verify",
    "rtl-prove": "rtl prove",
    "rtl-synth": "rtl synth",
    "rtl-energy": "rtl energy --liberty cells.lib",
}
LONGEST_TABLE_LINES = 120


def write_people(folder):
    """Five people, whose signal is twice as strong in the second half."""
    channels = (
        "AF3",
        "F7",
        "F3",
        "FC5",
        "T7",
        "P7",
        "O1",
        "O2",
        "P8",
        "T8",
        "FC6",
        "F4",
        "F8",
        "AF4",
    )
    for seed in range(5):
        signal_uv = np.array(synthetic_recording(channels, 128, 300, seed).signal_uv)
        signal_uv[:, 150 * 128 :] *= 2
        header = ",".join(channels)
        np.savetxt(folder / f"{seed}.csv", signal_uv.T, "%.2f", ",", header=header, comments="")
    spans = (f"{seed}.csv,{span}" for seed in range(5) for span in ("0,30,open", "200,230,closed"))
    (folder / "labels.csv").write_text("\n".join(["file,start_s,stop_s,label", *spans]))


def keep_small(path, work):
    """Take out a report's pictures and scenario, a long table's end, and the working folder."""
    if path.suffix in (".html", ".json", ".toml", ".csv"):
        text = re.sub(r"base64,[^\"]*", "base64,", path.read_text("utf-8"))
        text = re.sub(r"<details>.*</details>", "", text, flags=re.DOTALL)
        text = text.replace(f"{work}/", "../")
        if path.name == "current.csv":
            text = "".join(text.splitlines(keepends=True)[:LONGEST_TABLE_LINES])
        path.write_text(text, "utf-8")


def write_frames(folder):
    for codec in CODECS:
        data = prepare(frame_scenario(codec)).new_framer().make(0, 128, 128).data.tobytes()
        (folder / f"{codec}.bin").write_bytes(data)
        (folder / f"{codec}.json").write_text(json.dumps(decode_frames(codec, data).tolist()))
    commands = b"".join(wrap(kind, at, body) for at, (kind, body) in enumerate(BOARD_SCRIPT))
    board = board_command("host", build_firmware("host"))
    (folder / "board-commands.bin").write_bytes(commands)
    (folder / "board-replies.bin").write_bytes(subprocess.check_output(board, input=commands))


def freeze(target, liberty):
    (target / "frames").mkdir(parents=True)
    (target / "interface.txt").write_text("\n".join(promises()) + "\n")
    write_frames(target / "frames")
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        write_people(work)
        shutil.copy(liberty, work / "cells.lib")
        assert eegtwin("init", *shlex.split(SHORT), cwd=work).returncode == 0
        shutil.copy(work / "scenario.toml", target)
        for folder, words in COMMANDS.items():
            done = eegtwin(*shlex.split(words), "--out", folder, cwd=work)
            assert done.returncode == 0, (words, done.stderr)
            for path in shutil.copytree(work / folder, target / folder).iterdir():
                keep_small(path, work)


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]), Path(sys.argv[2]))
