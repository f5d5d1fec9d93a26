"""Time a simulated day, as whole processes with warm caches, beside a plain SimPy script.

python -m eegtwin.tools.benchmarks.day [RECORDING]
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

DAY_S = 86_400
_REPEATS = 3


def measure(*arguments: str) -> tuple[float, float, str]:
    """Return a Python process's seconds, peak megabytes and output."""
    started = time.perf_counter()
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read().decode() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - started, peak_bytes / 1e6, output


def twin(recording: list[str], **settings: object) -> tuple[float, float]:
    # The peer's interval, and a battery that outlasts the run.
    settings |= {"radio.interval_ms": 30, "battery.capacity_mah": 2000}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    seconds, peak_mb, output = measure(
        "-m", "eegtwin.tools.cli", "run", "--json", *recording, *flags
    )
    result = json.loads(output)
    if result["samples"]["delivered"] != result["samples"]["acquired"] or result["prd_percent"]:
        sys.exit(f"not every code arrived with {settings}")
    return seconds, peak_mb


def main() -> None:
    recording = [f"--eeg={path}" for path in sys.argv[1:2]]
    peer = str(Path(__file__).with_name("plain_simpy.py"))
    jobs: dict[str, Callable[[], tuple[float, float]]] = {
        "plain SimPy, a day": lambda: measure(peer, str(DAY_S))[:2],
        "raw, a day": lambda: twin(recording, duration_s=DAY_S, **{"codec.kind": "raw"}),
        "lossless, a day": lambda: twin(recording, duration_s=DAY_S),
        "lossless, 5 minutes": lambda: twin(recording, duration_s=300),
        "--help": lambda: measure("-m", "eegtwin.tools.cli", "--help")[:2],
    }
    twin(recording, duration_s=1)
    # In turns, so that a busy spell on the machine does not fall on one job alone.
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(_REPEATS)]
    best = {name: min(times[name] for times in rounds) for name in jobs}
    best["lossless, ten days"] = twin(recording, duration_s=10 * DAY_S)
    for name, (seconds, peak_mb) in best.items():
        ratio = best["plain SimPy, a day"][0] / seconds
        speed = f"{ratio:5.1f} times the peer's speed" if name.endswith("a day") else ""
        print(f"{name:<22}{seconds:6.2f} s {peak_mb:5.0f} MB  {speed}")


if __name__ == "__main__":
    main()
