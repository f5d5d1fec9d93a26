"""Time whole sweeps of five-minute designs, with one worker as the peer of two.

python -m eegtwin.tools.benchmarks.sweep [FILE]
"""

import sys
import tempfile

from eegtwin.tools.benchmarks.day import measure

_VARIED = (
    "codec.kind=raw,lossless",
    "radio.interval_ms=15,30,50,100,200",
    "radio.phy=1M,2M",
    "decimation.default_rate=1,0.75,0.5,0.33,0.25",
    "sampler.bits=12,14",
    "radio.tx_power_dbm=-8,-4,0,4,8",
)
_TENFOLD = "buffer.size_kib=1,2,4,8,16,32,48,64,96,128"


def main(eeg: list[str]) -> None:
    for name, jobs, varied in (
        ("warming up", 1, _VARIED[:4]),
        ("1,000 designs, one worker", 1, _VARIED),
        ("1,000 designs, two workers", 2, _VARIED),
        ("10,000 designs, two workers", 2, (*_VARIED, _TENFOLD)),
    ):
        flags = [word for one in varied for word in ("--vary", one)]
        with tempfile.TemporaryDirectory() as out:
            command = ["-m", "eegtwin.tools.cli", "sweep", "--set", "channel.kind=office", *flags]
            seconds, peak_mb, _ = measure(*command, *eeg, "--jobs", str(jobs), "--out", out)
        print(f"{name:28} {seconds:6.1f} s, {peak_mb:4.0f} MB in the largest process", flush=True)


if __name__ == "__main__":
    main(["--eeg", *sys.argv[1:]] if sys.argv[1:] else [])
