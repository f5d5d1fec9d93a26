"""`eegtwin hil` as a Python call."""

import re
from collections.abc import Sequence
from pathlib import Path

from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.board.client import TIMEOUT_S
from eegtwin.host.devices.kinds import KINDS, emulated_kinds
from eegtwin.tools.hil import devices
from eegtwin.tools.hil.board.evidence import FILES
from eegtwin.tools.hil.current import current_meter
from eegtwin.tools.hil.options import RENODE, HilOptions, check_options, device_words, other_flags
from eegtwin.tools.hil.repeat import repeat_command
from eegtwin.tools.hil.report import hil_document
from eegtwin.tools.hil.result import HilResult
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.requirements import unjudged_limits
from eegtwin.traces.base.errors import InputError


def hil_test(
    device: str,
    scenario: Scenario,
    *,
    adapter: str | None = None,
    format: str | Path | None = None,
    stress: bool = False,
    source_dir: str | Path | None = None,
    target: str | None = None,
    current: str | Path | None = None,
    current_rate_hz: float | None = None,
    supply_v: float | None = None,
    timeout_s: float = TIMEOUT_S,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> HilResult:
    """Test firmware or a headset: a hardware-in-the-loop (HIL) test.

    A board that speaks eegtwin's board protocol is fed EEG, and its frames are compared with the
    simulation, bit for bit. An nRF52840 image runs in the emulator Renode, with EEG at the inputs
    of an emulated ADS1299. Any other device is recorded, and checked against the scenario's
    `[require]` limits.

    A failed test raises no exception. Check `passed` in the result.

    Args:
        device: What to test: "emulated:board" (the reference firmware), "twin:PORT" or
            "twin-ble:NAME" (a real board), "renode:IMAGE.elf", or any device that `record` takes.
        scenario: The settings, the EEG and the limits of the test.
        adapter: A Bluetooth controller to use directly, such as "usb:0", or the port of an emulated
            device. Default: the system's Bluetooth.
        format: The packet format of "serial:PORT", "ble:NAME", "emulated:custom" or an image: a
            file, or the name of a built-in format. Default: the scenario's `packet.format`.
        stress: Also test corner cases that ordinary EEG does not reach.
        source_dir: For "emulated:board": your edited copy of the firmware, from `export_firmware`.
        target: For "emulated:board": what it runs on. "host" (the default) is this computer,
            "cortex-m4" is QEMU, and "nrf52840-dk" is Renode.
        current: A power meter's capture, to compare with the predicted battery current. Or
            "ppk2:PORT", to measure during the test with a Nordic PPK2.
        current_rate_hz: The sample rate of that capture, if its file has no times.
        supply_v: With "ppk2:PORT": power the device from the PPK2, at this voltage. Default: the
            PPK2 only measures.
        timeout_s: How long to wait for a board's reply, or for an image's next samples.
        out: A folder for `result.json` and `report.html`. Default: no files are written.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The checks, and the first difference that was found.
    """
    options = HilOptions(
        adapter=adapter,
        format=format,
        stress=stress,
        source_dir=source_dir,
        target=target,
        current=current,
        current_rate_hz=current_rate_hz,
        supply_v=supply_v,
        timeout_s=timeout_s,
        out=out,
        progress=progress,
    )
    return run_hil_test(device, scenario, options)[0]


def run_hil_test(
    device: str, scenario: Scenario, options: HilOptions, stand_in_arguments: Sequence[str] = ()
) -> tuple[HilResult, Document]:
    """Do the work of `hil_test`, and also return the document that the command line prints.

    If the device is a stand-in that the caller has started, `stand_in_arguments` are those with
    which `eegtwin hil` would start the same stand-in.
    """
    check_options(device, options)
    scenario, format = _with_format(device, scenario, options.format)
    image_path = devices.image_path(device)
    flash = devices.read_image(image_path) if image_path else None
    is_board = devices.is_board(device, flash, scenario)
    if options.stress and not (is_board or flash):
        raise InputError(
            "--stress sends test samples to the board through eegtwin's board protocol, which "
            f"{device} does not support. Leave --stress out, or name twin:PORT, twin-ble:NAME or "
            "emulated:board."
        )
    inputs = image_path, options.current, *input_files(scenario)
    folder = claim(options.out, "hil", inputs, map(re.escape, FILES))
    board = image = headset = meter = None
    meter_failure: list[Check] = []
    with current_meter(
        options.current,
        scenario,
        rate_hz=options.current_rate_hz,
        supply_v=options.supply_v,
        out=folder.path if folder else None,
        progress=part_of(options.progress, 0, 0.1),
    ) as source:
        if is_board:
            board = devices.run_on_board(device, flash, scenario, options, source)
        elif flash:
            image = devices.run_on_image(flash, scenario, options)
        else:
            headset = devices.run_on_headset(device, scenario, options, format, source)
        try:
            meter = source.findings(devices.doubt_about_current(device, takes_rows=is_board))
        except InputError as error:  # the device's own verdict must not be lost with the meter
            meter_failure = [Check(name="current", passed=False, message=str(error))]
    if headset and "rate_hz" not in scenario.sampler.model_fields_set:
        # The saved scenario states every key, and a test repeated from it checks that rate.
        scenario = load_scenario(scenario, {"sampler.rate_hz": headset.figures.sample_rate_hz})
    parts = [part for part in (board, image, headset, meter) if part]
    files = {name: write for part in parts for name, write in part.files.items()}
    repeat = repeat_command(
        stand_in_arguments or device_words(device, options), other_flags(options), scenario
    )
    checks = [check for part in parts for check in part.checks] + meter_failure
    if board or image:
        checks = _with_directions(checks, list(files), options.out, repeat)
    warnings = [warning for part in parts for warning in part.warnings]
    unjudged = [reason for part in parts for reason in part.unjudged]
    unjudged += unjudged_limits(scenario.require, checks)
    result = HilResult(
        device=device,
        frames_compared=board.frames_compared if board else 0,
        mismatches=board.mismatches if board else 0,
        first_mismatch=board.first_mismatch if board else None,
        board=board.figures if board else None,
        image=image.figures if image else None,
        headset=headset.figures if headset else None,
        current=meter.figures if meter else None,
        checks=checks,
        warnings=[*dict.fromkeys([*warnings, *unjudged])],
        unjudged=unjudged,
        repeat=repeat,
        scenario=scenario,
    )
    document = hil_document(result, [table for part in parts for table in part.tables])
    if folder:
        plots = [plot for part in parts for plot in part.plots]
        write_result(folder, result, document, plots, files)
    return result, document


def _with_directions(
    checks: list[Check], files: list[str], out: str | Path | None, repeat: str
) -> list[Check]:
    """Add where the failure's files are, and how to repeat it, to the fullest check that failed."""
    failed = [check for check in checks if not check.passed]
    fullest = max(failed, key=lambda check: len(check.details), default=None)
    if fullest is None:
        return checks
    saved = (
        ", ".join(str(Path(out, name)) for name in files)
        if out
        else "nothing; add --out DIR to save the failing case"
    )
    details = [*fullest.details, *[f"saved:    {saved}"] * bool(files), f"repeat:   {repeat}"]
    return [
        one.model_copy(update={"details": details}) if one is fullest else one for one in checks
    ]


def _with_format(
    device: str, scenario: Scenario, format: str | Path | None
) -> tuple[Scenario, str | None]:
    """Return the scenario with the device's packet format, and that format, if it has one."""
    prefix, _, emulated = device.partition(":")
    if prefix == RENODE:  # an image may send either the twin's frames or packets of its own
        return load_scenario(scenario, {"packet.format": format} if format else {}), None
    kind = emulated_kinds().get(emulated, KINDS["twin"]) if prefix == "emulated" else KINDS[prefix]
    if not (format or kind.needs_format):
        return scenario, None
    scenario = load_scenario(scenario, {"packet.format": format} if format else {})
    described = load_format(scenario.packet.format) if scenario.packet.format else None
    kind.with_format(described)
    states_rate = "rate_hz" in scenario.sampler.model_fields_set
    if described and states_rate and not scenario.is_changed("sampler.rate_hz"):  # as `init` has it
        scenario = load_scenario(scenario, {"sampler.rate_hz": described.file.sample_rate_hz})
    return scenario, scenario.packet.format
