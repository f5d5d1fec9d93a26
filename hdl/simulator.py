"""Run cocotb tests on Verilator or Icarus, in a child process that is killed if it hangs."""

import importlib.util
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from eegtwin.hdl import verilator
from eegtwin.hdl.benches.script import TIMEOUT_CYCLES
from eegtwin.hdl.core import Sizes
from eegtwin.hdl.includes import copy_included
from eegtwin.hdl.toolchain import find_installed, run_tool
from eegtwin.traces.base.builds import need_program
from eegtwin.traces.base.errors import InputError, need_extra

Simulator = Literal["verilator", "icarus"]

RESULTS_FILE = "results.xml"
LOG_FILE = "simulator.log"
_POLL_S = 0.1


def choose_simulator(wanted: Simulator | None) -> Simulator:
    """Check the simulator's name. The default is Verilator if installed, and otherwise Icarus."""
    need_extra("rtl", "cocotb")
    if sys.platform == "win32":
        if wanted == "verilator":
            raise InputError("cocotb has no Verilator on Windows; use --simulator icarus, or WSL")
        wanted = wanted or "icarus"
    if wanted is None:
        has_verilator = importlib.util.find_spec("verilator") or find_installed("verilator")
        return "verilator" if has_verilator else "icarus"
    if wanted not in get_args(Simulator):
        raise InputError(f"there is no simulator {wanted!r}; use verilator or icarus")
    return wanted


@dataclass(frozen=True, slots=True)
class SimulationTarget:
    """The core under test, and the simulator to run it on.

    The simulator is killed after `timeout_s` with no progress. That happens when the Verilog
    has a loop that takes no simulated time. A bench that allows any latency gives up after
    `timeout_cycles` in which no beat moves. `parameters` are those of the bench beyond `sizes`,
    and `defines` are the names of Verilog macros to define.
    """

    sources: Sequence[Path]
    sizes: Sizes
    simulator: Simulator
    timeout_s: float = 30
    timeout_cycles: int = TIMEOUT_CYCLES
    parameters: Mapping[str, int] = field(default_factory=dict)
    defines: Sequence[str] = ()


def simulate(
    target: SimulationTarget, bench: Path, tests: str, folder: Path, progress: Callable[[], int]
) -> str:
    """Run the cocotb module `tests` on the Verilog file `bench`, working in `folder`.

    `progress` is polled, and must return a count that grows while the tests advance. Return why the
    simulator stopped, which matters only if the tests did not finish.
    """
    command = _command(target, bench, folder)
    copy_included(target.sources, folder)  # $readmemh opens its file as the simulation starts
    with (
        (folder / LOG_FILE).open("wb") as log,
        subprocess.Popen(
            command,
            cwd=folder,
            env=_environment(target.simulator, bench.stem, tests),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
        ) as process,
    ):
        try:
            if not _wait(process, progress, target.timeout_s):
                return (
                    f"simulated time stood still for {target.timeout_s:g} s; look for a loop in "
                    "the Verilog"
                )
        finally:
            process.kill()
    lines = (folder / LOG_FILE).read_text("utf-8", "replace").splitlines()
    relevant = [line for line in lines if "error" in line.lower() or "$finish" in line]
    detail = " ".join(" ".join(relevant[:1] or lines[-1:]).split())
    if not any("Running tests" in line for line in lines):
        raise InputError(
            f"cocotb did not start in {target.simulator} ({detail}); try the other --simulator"
        )
    return f"the simulator stopped with status {process.returncode}: {detail}"


def _wait(process: subprocess.Popen[bytes], progress: Callable[[], int], timeout_s: float) -> bool:
    """Return True when the process ends, or False once it has made no progress for too long.

    Polls are counted, not timed, so that a suspended laptop is not mistaken for a hang.
    """
    done, idle_polls = 0, 0
    while process.poll() is None:
        time.sleep(_POLL_S)
        before, done = done, progress()
        idle_polls = idle_polls + 1 if done == before else 0
        if idle_polls * _POLL_S > timeout_s:
            return False
    return True


def _command(target: SimulationTarget, bench: Path, folder: Path) -> list[str | Path]:
    need_extra("rtl", "cocotb")
    from cocotb_tools.config import lib_entry

    defines, others = [f"-D{name}" for name in target.defines], target.parameters.items()
    if target.simulator == "verilator":
        # It has no X, so registers start at random to show a missing reset.
        flags = [*defines, *(f"-G{name}={value}" for name, value in others)]
        model = verilator.build(bench, target.sources, target.sizes, flags)
        return [model, "+verilator+rand+reset+2", "+verilator+seed+1"]

    model = folder / "model.vvp"
    flags = [*defines, *(f"-P{bench.stem}.{name}={value}" for name, value in others)]
    compile_icarus(target.sources, bench.stem, target.sizes, model, [*flags, bench])
    return ["vvp", "-n", "-m", lib_entry("vpi", "icarus"), model]


def compile_icarus(
    sources: Sequence[Path],
    top: str,
    sizes: Sizes,
    model: Path,
    arguments: Sequence[str | Path] = (),
) -> None:
    """Compile the sources into the file `model`. This takes 0.1 s, so it is not cached.

    `arguments` are further flags, and then further files.
    """
    need_program("iverilog", "icarus")
    parameters = [f"-P{top}.{name}={value}" for name, value in sizes.parameters.items()]
    names = [path.name for path in sources]
    done = run_tool(
        ["iverilog", "-g2012", "-o", model, "-s", top, *parameters, *arguments, *names],
        sources[0].parent,
    )
    if done.returncode:
        raise verilator.CompileError(done.stdout, sources)


def _environment(simulator: Simulator, top: str, tests: str) -> dict[str, str]:
    from cocotb_tools.config import libs_dir, pygpi_entry_point
    from find_libpython import find_libpython

    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
    if libpython is None:
        package = f"libpython{sys.version_info.major}.{sys.version_info.minor}"
        remedy = f"Run: sudo apt-get install {package}"
        raise InputError(
            "cocotb needs Python's shared library. "
            + (remedy if sys.platform == "linux" else "Use a Python from python.org.")
        )
    # Settings meant for the user's own benches must not filter ours.
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("COCOTB_")}
    return inherited | {
        "GPI_USERS": f"{libpython};{pygpi_entry_point()}",
        "PATH": os.pathsep.join([*os.get_exec_path(), str(libs_dir)]),  # Windows finds DLLs there
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": tests,
        "COCOTB_RESULTS_FILE": RESULTS_FILE,
        "COCOTB_RANDOM_SEED": "0",
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_TRUST_INERTIAL_WRITES": str(int(simulator == "verilator")),
    }
