"""Time whole sweeps of five-minute designs, with one worker and with two.

python -m eegtwin.tools.benchmarks.sweep [FILE]
"""

import sys
import tempfile
from statistics import median_low

from eegtwin.tools.benchmarks.day import measure

_VARIED = (
    "codec.kind=raw,lossless",
    "radio.interval_ms=15,30,50,100,200",
    "radio.phy=1M,2M",
    "decimation.default_rate=1,0.75,0.5,0.33,0.25",
    "sampler.bits=12,14",
    "radio.tx_power_dbm=-8,-4,0,4,8",
)
_ROUNDS = 5
_TENFOLD = "buffer.size_kib=1,2,4,8,16,32,48,64,96,128"


def sweep(eeg: list[str], jobs: int, *varied: str) -> tuple[float, float]:
    """Return the seconds and peak MB of one `eegtwin sweep`. Each of `varied` is a KEY=A,B."""
    flags = [word for one in varied for word in ("--vary", one)]
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "eegtwin.tools.cli", "sweep", "--set", "channel.kind=office", *flags]
        return measure(*command, *eeg, "--jobs", str(jobs), "--out", out)[:2]


def main(eeg: list[str]) -> None:
    """Print the times and the gain from a second worker. `eeg` is the `--eeg` flag, or empty."""
    sweep(eeg, 1, *_VARIED[:4])
    # Alternate the two, so that other load on the machine does not slow just one of them.
    rounds = [[sweep(eeg, jobs, *_VARIED) for jobs in (1, 2)] for _ in range(_ROUNDS)]
    ones, twos = zip(*rounds, strict=True)
    for name, (seconds, peak_mb) in (
        ("1,000 designs, one worker", median_low(ones)),
        ("1,000 designs, two workers", median_low(twos)),
        ("10,000 designs, two workers", sweep(eeg, 2, *_VARIED, _TENFOLD)),
    ):
        print(f"{name:28} {seconds:6.1f} s, {peak_mb:4.0f} MB in the largest process")
    ratios = sorted(one_s / two_s for (one_s, _), (two_s, _) in rounds)
    print(f"Two workers against one, by round: {', '.join(f'{one:.2f}' for one in ratios)}")


if __name__ == "__main__":
    main(["--eeg", *sys.argv[1:]] if sys.argv[1:] else [])
