"""`eegtwin firmware build`: compile the reference firmware into an image to flash."""

import shutil
import subprocess
from pathlib import Path

from eegtwin.firmware_model.c.build import arm_tool, build_firmware
from eegtwin.firmware_model.c.defines import Defines
from eegtwin.firmware_model.c.targets import ImageTarget, target_spec
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Result
from eegtwin.traces.base.errors import InputError


class FirmwareBuildResult(Result):
    """What `build_firmware_image` returns.

    `ram_bytes` includes the stack and the buffer. `files` are the images in the output folder.
    """

    target: ImageTarget
    defines: dict[str, str]
    flash_bytes: int
    ram_bytes: int
    files: list[str]


def build_firmware_image(
    target: ImageTarget = "nrf52840-dk",
    *,
    source_dir: str | Path | None = None,
    defines: Defines | None = None,
    out: str | Path | None = None,
) -> FirmwareBuildResult:
    """Build the reference firmware as an image to flash.

    Args:
        target: What to build. "nrf52840-ads1299" is a complete headset that reads an ADS1299. The
            others, such as "nrf52840-dk", are test boards that get their EEG from `hil_test`.
        source_dir: Your edited copy of the firmware, from `export_firmware`. Default: the reference
            firmware.
        defines: Settings of the firmware to change, such as `{"RATE_HZ": 500, "CS_PIN": "P0.04"}`.
        out: A folder for `TARGET.elf`, `TARGET.hex`, `result.json` and `report.html`.

    Returns:
        The flash and RAM that the image needs, and its files.
    """
    if not target_spec(target).linker_script:
        raise InputError(f"{target} has no image to flash. To run it, use `eegtwin board`.")
    names = elf_name, hex_name = f"{target}.elf", f"{target}.hex"
    # Each target counts as its own command, so that its build leaves another's images alone.
    folder = claim(out, f"firmware build --target {target}", writes=names)
    sources = Path(source_dir) if source_dir else None
    image = build_firmware(target, source_dir=sources, defines=defines)
    code_bytes, data_bytes, zeroed_bytes = map(int, _run("size", "-B", image).split()[6:9])
    result = FirmwareBuildResult(
        target=target,
        defines={name: str(value) for name, value in (defines or {}).items()},
        flash_bytes=code_bytes + data_bytes,
        ram_bytes=data_bytes + zeroed_bytes,
        files=list(names) if folder else [],
    )
    if folder:
        files = {
            elf_name: lambda path: shutil.copyfile(image, path),
            hex_name: lambda path: _run("objcopy", "-O", "ihex", image, path.absolute()),
        }
        write_result(folder, result, build_document(result, folder.path), [], files)
    return result


def build_document(result: FirmwareBuildResult, out: Path | None) -> Document:
    """Return the report: the image's size, its settings and its files."""
    paths = " and ".join(str(out / name) for name in result.files) if out else ""
    written = f"Wrote {paths}." if paths else "Add --out DIR to get the ELF and HEX files."
    settings = Table("Settings that replace defaults", (), sorted(result.defines.items()))
    return Document(
        title=f"Built {result.target}",
        lead=f"This is {target_spec(result.target).description}. {written}",
        headlines=[("Flash", f"{result.flash_bytes:,} B"), ("RAM", f"{result.ram_bytes:,} B")],
        tables=[settings] if result.defines else [],
    )


def _run(tool: str, *arguments: str | Path) -> str:
    command = [arm_tool(tool), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise InputError(f"{command[0]} failed: {done.stderr.strip()}. Fix that, and try again.")
    return done.stdout
