"""Finding and running the tools, and naming what their builds depend on.

A tool that the user has installed comes first, and then the build that the extra `rtl` brings.
"""

import contextlib
import importlib.metadata
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from eegtwin.hdl.includes import copy_included, included_files
from eegtwin.traces.base.builds import redirect_cache
from eegtwin.traces.base.errors import InputError, need_extra

_log = logging.getLogger(__name__)
# The oldest that the tests have passed on. Debian 12's Verilator is too old for cocotb.
_OLDEST = {"verilator": (5, 48), "yosys": (0, 69), "nextpnr-ice40": (0, 4)}


class Installed(NamedTuple):
    path: str
    version: str


def installed(tool: str) -> Installed | None:
    """Return the tool on PATH, if it runs and is new enough."""
    if not (path := shutil.which(tool)):
        return None
    said = ask(path, "--version")
    numbers = re.search(r"(\d+)\.(\d+)", said)
    is_new_enough = numbers and (int(numbers[1]), int(numbers[2])) >= _OLDEST[tool]
    return Installed(path, said) if is_new_enough else None


def ask(program: str, *arguments: str) -> str:
    """Return a program's short answer, or nothing if it fails."""
    try:
        done = run_tool([program, *arguments])
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.strip()


def run_tool(
    command: Sequence[str | Path], folder: Path | None = None, env: Mapping[str, str] = {}
) -> subprocess.CompletedProcess[str]:
    """Run a compiler to its end, with all that it says in `stdout`."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, **env},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            said, _ = process.communicate()
        except BaseException:
            _stop_group(process)
            raise
    return subprocess.CompletedProcess(command, process.returncode, said)


def _stop_group(process: subprocess.Popen[str]) -> None:
    """g++ and iverilog only drive other programs, which would outlive them."""
    if sys.platform == "win32":
        process.kill()
    else:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)


def source_inputs(sources: Sequence[Path]) -> list[str | bytes]:
    """Return the names and contents of these files and of those that they name, for `cached`."""
    files = [*((path.name, path) for path in sources), *included_files(sources).items()]
    return [item for name, path in files for item in (name, path.read_bytes())]


def tool_version(tool: str) -> str:
    own = installed(tool)
    return own.version if own else version_of(_package(tool))


def version_of(module: str) -> str:
    need_extra("rtl", module)
    return f"{module} {importlib.metadata.version(module)}"


def read_design(
    sources: Sequence[Path], top: str, parameters: Mapping[str, int], flags: str = ""
) -> str:
    """Return the lines of a Yosys script that read and elaborate a design."""
    files = " ".join(f'"{path.name}"' for path in sources)
    sizes = " ".join(f"-set {name} {value}" for name, value in parameters.items())
    # Not `hierarchy -chparam`, on which Yosys 0.71 can crash.
    return f"read_verilog -sv {flags} {files}\nchparam {sizes} {top}\nhierarchy -check -top {top}\n"


def run_yosys(folder: Path, sources: Sequence[Path], script: str) -> str:
    """Copy `sources` into `folder`, run the script there and return the log.

    YoWASP's Yosys runs in a sandbox, so the script must name its files relative to the folder.
    """
    copy_included(sources, folder)
    for path in sources:
        shutil.copyfile(path, folder / path.name)
    (folder / "script.ys").write_text(script, encoding="utf-8")
    return run_synthesis("yosys", folder, ["-s", "script.ys"])


def run_synthesis(tool: str, folder: Path, arguments: Sequence[str]) -> str:
    """Run `yosys` or `nextpnr-ice40` in `folder`, and return its log."""
    lines = []
    with subprocess.Popen(
        [*_command(tool), *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                if line.startswith("Preparing to run"):
                    _log.info(
                        "Compiling %s for this machine, once. It takes a minute or two.", tool
                    )
                lines.append(line)
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        errors = [line.strip() for line in lines if "ERROR" in line] or lines[-1:]
        if "check -assert" in "".join(errors):  # which only counts the problems
            checked = "".join(lines).rpartition("Executing CHECK pass")[2]
            errors += re.findall(r"Warning: (.*?):?$", checked, re.MULTILINE)[:1]
        said = " ".join(errors[:3]).strip().rstrip(".")
        raise InputError(f"{tool} stopped: {said}. Mend the Verilog, and retry.")
    return "".join(lines)


def _package(tool: str) -> str:
    return tool if tool == "verilator" else f"yowasp_{tool.replace('-', '_')}"


def _command(tool: str) -> list[str]:
    if own := installed(tool):
        return [own.path]
    need_extra("rtl", module := _package(tool))
    redirect_cache("YOWASP_CACHE_DIR", "yowasp")
    function = module.replace("yowasp", "run")
    return [
        sys.executable,
        "-c",
        f"import sys, {module}; sys.exit({module}.{function}(sys.argv[1:]))",
    ]
