"""Time the first `eegtwin run` after an install, which compiles kernels, beside another version.

python -m eegtwin.tools.benchmarks.first_run [RECORDING] [--against FOLDER_OR_COMMIT]
"""

import argparse
import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

_RELEASE = "8d03b71"
_FOLDERS = ("firmware_model", "hdl", "host", "radio", "tools", "traces")
_THIS_VERSION = Path(__file__).parents[2]
_DEMO_FLAGS = ["--set=channel.kind=kitchen", "--set=duration_s=14400", "--out=out"]


def unpack(commit: str, folder: Path) -> Path:
    """Write the source of `commit` to `folder`, and return that."""
    command = ["git", "archive", "--format=zip", commit, *_FOLDERS]
    done = shutil.which("git") and subprocess.run(command, cwd=_THIS_VERSION, capture_output=True)
    if not done or done.returncode:
        sys.exit(f"{commit} is no folder, and git cannot find it in {_THIS_VERSION}")
    with zipfile.ZipFile(io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder)
    return folder


def install(source: Path, site: Path) -> Path:
    """Copy a version to `site` as pip would, with .pyc files and no kernels. Return `site`."""
    for name in _FOLDERS:
        if not (source / name).is_dir():
            sys.exit(f"{source} is not a version of eegtwin: it has no folder {name}")
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / name, site / "eegtwin" / name, ignore=ignore)
    (site / "eegtwin" / "__init__.py").touch()  # hides the version that is really installed
    compileall.compile_dir(site, quiet=2)
    return site


def time_two_runs(site: Path, flags: list[str]) -> tuple[float, float]:
    """Return the seconds of `eegtwin run` with no kernel on disk, and of the same run again."""
    with tempfile.TemporaryDirectory() as folder:
        kernels = Path(folder, "kernels")
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(kernels)}
        command = [sys.executable, "-m", "eegtwin.tools.cli", "run", *flags]

        def time_run() -> float:
            started = time.perf_counter()
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            if done.returncode:
                sys.exit(f"failed in {site}: {command}\n{done.stderr.decode(errors='replace')}")
            return time.perf_counter() - started

        first_s = time_run()
        if not any(kernels.rglob("*.nbc")) or any(site.rglob("*.nbc")):
            sys.exit(f"the version in {site} does not keep its kernels in NUMBA_CACHE_DIR")
        return first_s, time_run()


def main() -> None:
    """Print each job's median times in both versions, and this version's share of the other's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", type=Path, help="also time a run with --eeg")
    parser.add_argument("--against", default=_RELEASE, help="a clone's folder, or a commit")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 10))
    options = parser.parse_args()
    jobs = {"the default run": [], "four hours in the kitchen": _DEMO_FLAGS}
    if options.recording:
        jobs["a recording"] = [f"--eeg={options.recording.resolve()}"]
    with tempfile.TemporaryDirectory() as folder:
        other = Path(options.against)
        other = other if other.is_dir() else unpack(options.against, Path(folder, "source"))
        sites = install(_THIS_VERSION, Path(folder, "this")), install(other, Path(folder, "other"))
        print(f"{'':<40}{'this':>8}{'other':>10}{'ratio':>8}")
        for name, flags in jobs.items():
            # Alternate the versions, so that other load on the machine does not slow just one.
            times = [[time_two_runs(site, flags) for site in sites] for _ in range(options.repeats)]
            for run, label in enumerate((f"{name}, first time", f"{name}, again")):
                this_s, other_s = (
                    statistics.median(pair[version][run] for pair in times) for version in (0, 1)
                )
                ratio = this_s / other_s
                print(f"{label:<40}{this_s:6.2f} s{other_s:8.2f} s{ratio:8.2f}", flush=True)


if __name__ == "__main__":
    main()
