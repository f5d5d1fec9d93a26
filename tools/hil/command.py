"""`eegtwin hil` as a Python call."""

import itertools
import tempfile
from pathlib import Path

from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.board.client import TIMEOUT_S, Board
from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.kinds import KINDS, check_kind, emulated_kinds
from eegtwin.tools.commands.emulate.stand_in import open_device
from eegtwin.tools.hil.board_check import check_board
from eegtwin.tools.hil.current import check_current
from eegtwin.tools.hil.headset import DEFAULT_DURATION_S, check_headset
from eegtwin.tools.hil.lockstep import check_design
from eegtwin.tools.hil.report import hil_document
from eegtwin.tools.hil.result import HilResult
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.requirements import unjudged_limits
from eegtwin.traces.base.errors import InputError


def hil_test(
    device: str,
    scenario: Scenario,
    *,
    adapter: str | None = None,
    format: str | Path | None = None,
    current: str | Path | None = None,
    current_rate_hz: float | None = None,
    timeout_s: float = TIMEOUT_S,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> HilResult:
    """Compare a board with the twin frame by frame, or check a headset against scenario limits.

    `current` is a power meter's capture, to compare with the predicted battery current.
    `current_rate_hz` is its sample rate, if it has no times. `timeout_s` is how long a board may
    take to reply. `format` is the packet format of `serial:PORT`, `ble:NAME` or `emulated:custom`,
    and by default the scenario's.
    """
    return run_hil_test(
        device, scenario, adapter, current, current_rate_hz, timeout_s, out, progress, format
    )[0]


def run_hil_test(
    device: str,
    scenario: Scenario,
    adapter: str | None,
    current: str | Path | None,
    current_rate_hz: float | None,
    timeout_s: float,
    out: str | Path | None,
    progress: Progress,
    format: str | Path | None = None,
) -> tuple[HilResult, Document]:
    """Do the work of `hil_test`, and also return the document that the command line prints."""
    check_kind(device.partition(":")[0], [*KINDS, "emulated"])
    if not 0 < timeout_s <= 3600:
        raise InputError(f"--timeout-s {timeout_s:g} is not possible; use up to an hour")
    scenario, format = _with_format(device, scenario, format)
    folder = claim(out, "hil", [current, *input_files(scenario)])
    board = headset = meter = None
    if current is not None:  # first, so that a bad file does not cost a whole test
        share = part_of(progress, 0, 0.1)
        meter = check_current(Path(current), scenario, rate_hz=current_rate_hz, progress=share)
    headsets = [name for name, kind in emulated_kinds().items() if not kind.is_board]
    with open_device(device, adapter, ["board", *headsets], format) as place:
        if KINDS[place.device.partition(":")[0]].is_board:
            design = prepare(scenario)
            check_design(design)
            with open_wire(place.device, place.adapter) as wire:
                board = check_board(design, Board(wire, timeout_s), part_of(progress, 0.1, 1))
        else:
            with tempfile.TemporaryDirectory() as scratch:
                headset = check_headset(
                    place.device,
                    scenario,
                    _new_recording_folder(Path(out or scratch)),
                    adapter=place.adapter,
                    format=format,
                    on_status=lambda now: progress(
                        now.duration_s / (scenario.duration_s or DEFAULT_DURATION_S)
                    ),
                )
    if headset and "rate_hz" not in scenario.sampler.model_fields_set:
        # The saved scenario states every key, and a test repeated from it checks that rate.
        scenario = load_scenario(scenario, {"sampler.rate_hz": headset.figures.sample_rate_hz})
    parts = [part for part in (board, headset, meter) if part]
    checks = [check for part in parts for check in part.checks]
    warnings = [warning for part in parts for warning in part.warnings]
    unjudged = [reason for part in parts for reason in part.unjudged]
    unjudged += unjudged_limits(scenario.require, checks)
    result = HilResult(
        device=device,
        frames_compared=board.frames_compared if board else 0,
        mismatches=board.mismatches if board else 0,
        first_mismatch=board.first_mismatch if board else None,
        board=board.figures if board else None,
        headset=headset.figures if headset else None,
        current=meter.figures if meter else None,
        checks=checks,
        warnings=[*dict.fromkeys([*warnings, *unjudged])],
        unjudged=unjudged,
        scenario=scenario,
    )
    document = hil_document(result, [table for part in parts for table in part.tables])
    if folder:
        write_result(folder, result, document, [plot for part in parts for plot in part.plots])
    return result, document


def _with_format(
    device: str, scenario: Scenario, format: str | Path | None
) -> tuple[Scenario, str | None]:
    """Return the scenario with the device's packet format, and that format, if it has one."""
    prefix, _, emulated = device.partition(":")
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


def _new_recording_folder(out: Path) -> Path:
    """Return an unused folder in `out`. A CI job reuses --out, and no recording is replaced."""
    folders = (out / f"recording-{number}" for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
