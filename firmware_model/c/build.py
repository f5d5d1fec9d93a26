"""Compile the reference firmware in this folder, and give the command that runs it."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegtwin.firmware_model.c.defines import Defines, define_flags, settable_names
from eegtwin.firmware_model.c.targets import ARM_PREFIX, target_spec
from eegtwin.firmware_model.c.targets import Target as Target
from eegtwin.traces.base.builds import cached_build, host_compiler, need_program
from eegtwin.traces.base.errors import InputError

if TYPE_CHECKING:
    from eegtwin.firmware_model.c.parameters import CodecParameters

SOURCES = Path(__file__).parent

_SENSING_FILES = "sensing.c", "knob.c", "prediction.c"
# The files that `ports/codec.c` needs, for each built-in codec that has a version in C.
REFERENCE_CODECS = {
    "raw": ("raw.c",),
    "lossless": ("raw.c", "lossless.c", "prediction.c", "rice.c"),
    "transform": ("transform.c", "dct.c", "cosines.c", "levels.c", "prediction.c"),
    "cs": _SENSING_FILES,
    "adaptive-cs": _SENSING_FILES,
}

_SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def build_firmware(
    target: Target,
    *,
    source_dir: Path | None = None,
    sanitize: bool = False,
    defines: Defines | None = None,
) -> Path:
    """Return the program or ELF image, which is compiled only if its sources or tools changed.

    `source_dir` is a copy of `SOURCES` to build instead. `sanitize` turns on the address and
    undefined-behaviour sanitizers. `defines` replace defaults of the target's settings, such as
    `{"RATE_HZ": 500, "CS_PIN": "P0.04"}`. The environment variable `CC` names the host's compiler.
    """
    spec = target_spec(target)
    if sanitize and spec.linker_script:
        raise InputError(f"the sanitizers need the host target, not {target}; leave them out")
    folder = (source_dir or SOURCES).absolute()
    for name in filter(None, (*spec.port_files, spec.linker_script, *spec.settings_files)):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has no {name}. Start from what `eegtwin firmware export DIR` writes."
            )
    headers = (_read(folder / name).decode(errors="replace") for name in spec.settings_files)
    settable = [name for header in headers for name in settable_names(header)]
    flags = [*spec.flags, *define_flags(defines or {}, settable), "-I", str(folder)]
    if spec.linker_script:
        command = [arm_tool("gcc"), *flags, "-T", str(folder / spec.linker_script)]
    else:
        command = [*host_compiler(), *flags, *(_SANITIZERS if sanitize else ())]
    units = *sorted(folder.glob("*.c")), *(folder / name for name in spec.port_files)
    command += [*map(str, units), *spec.libraries]
    inputs: list[str | bytes] = [*command, str(Path(command[0]).stat().st_mtime_ns)]
    inputs += [_read(path) for path in source_files(folder)]
    if source_dir:  # a user's files may include others of any name, from anywhere
        preprocessed = _run([*command, "-E"])
        inputs += [preprocessed.stdout, preprocessed.stderr]
    name = "firmware.exe" if sys.platform == "win32" and not spec.linker_script else "firmware"
    built = cached_build(f"firmware-{target}", inputs, lambda out: _compile(command, out / name))
    return built / name


def source_files(folder: Path) -> list[Path]:
    """Return the C files, headers and linker scripts in a folder and its subfolders."""
    paths = sorted(folder.rglob("*"))
    return [path for path in paths if path.suffix in (".c", ".h", ".ld") and path.is_file()]


def arm_tool(name: str) -> str:
    """Return the path of a program of the Arm toolchain, such as `gcc` or `objcopy`."""
    return need_program(ARM_PREFIX + name, "arm-gcc")


def reference_codec(
    kind: str,
    max_rows: int = 4096,
    max_channels: int = 1024,
    parameters: "CodecParameters | None" = None,
) -> dict[str, Any]:
    """Return the scenario settings that make the C of a built-in codec a custom encoder.

    Its static memory has room for frames of `max_rows` rows and `max_channels` EEG channels. A
    codec that works on segments needs its `parameters`, and its segment's length as `max_rows`.
    """
    return {
        "codec.kind": "custom",
        "codec.source": [
            str(SOURCES / name) for name in ("ports/codec.c", *REFERENCE_CODECS[kind])
        ],
        "codec.include_dirs": [str(SOURCES)],
        "codec.defines": {
            "CODEC_IS_LOSSLESS": int(kind == "lossless"),
            "CODEC_MAX_ROWS": max_rows,
            "CODEC_MAX_CHANNELS": max_channels,
            **(parameters.defines() if parameters else {}),
        },
    }


def board_command(target: Target, image: Path) -> list[str]:
    """Return a command that speaks the board protocol on its standard input and output.

    The host program exits when its input closes. QEMU runs until it gets a signal.
    """
    runner = target_spec(target).runner
    if runner == "native":
        return [str(image.absolute())]
    if runner != "qemu":
        raise InputError(f"{target} needs a serial port, so start it with `eegtwin board`")
    return [
        need_program("qemu-system-arm", "qemu"),
        *("-M", "mps2-an386", "-display", "none", "-monitor", "none"),
        *("-icount", "shift=0"),  # SysTick then counts instructions
        # Any byte may be data, so none may be treated as Ctrl-C or as QEMU's escape key.
        *("-chardev", "stdio,id=uart,signal=off,mux=off", "-serial", "chardev:uart"),
        *("-kernel", str(image.absolute())),
    ]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, "LC_ALL": "C"},  # the search for errors needs English messages
            check=False,
        )
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {error.strerror}; install it again") from None


def _compile(command: list[str], image: Path) -> None:
    result = _run([*command, "-o", str(image)])
    if result.returncode or not image.is_file():
        if refusal := re.search(r'([^/\\\s]+):\d+:\d+: error: #error "(.+)"', result.stderr):
            raise InputError(f"{refusal[1]} refuses these settings: {refusal[2]}")
        if overflow := re.search(r"region `(\w+)' overflowed by (\d+) bytes", result.stderr):
            fewer_codecs = ", or leave out the lossy codecs as framer.h explains"
            raise InputError(
                f"the firmware does not build: it is {int(overflow[2]):,} bytes too large for the "
                f"region {overflow[1]} of its linker script. Enlarge that "
                f"region{fewer_codecs * (overflow[1] == 'FLASH')}."
            )
        lines = result.stderr.splitlines()
        errors = [line for line in lines if re.search(r":\d+: (fatal )?error: ", line)]
        cause = " ".join(errors[:1] or lines[:3]) or f"{command[0]} made no program"
        raise InputError(
            f"the firmware does not build: {cause.rstrip('.')}. Correct that, and try again."
        )
