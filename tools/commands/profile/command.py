"""`eegtwin profile` as a Python call."""

from pathlib import Path

from eegtwin.firmware_model.codecs.custom.verdicts import saving_failures_in
from eegtwin.firmware_model.cortex_m.cores import find_core
from eegtwin.tools.commands.profile.frames import FrameSource
from eegtwin.tools.commands.profile.report import profile_document, profile_plots
from eegtwin.tools.commands.profile.result import ProfileResult
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import need_extra


def profile(
    scenario: Scenario,
    *,
    core: str | None = None,
    elf: str | Path | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> ProfileResult:
    """Measure a C encoder's cycles, flash, RAM and stack on an emulated Cortex-M.

    Args:
        scenario: The design. Its codec is the one that is measured, on its EEG.
        core: The CPU to emulate: "cortex-m4", "cortex-m33" or "cortex-m0plus". Default: the one
            that `elf` was built for, or else "cortex-m4".
        elf: Your own build of the codec. Its function `codec_encode` is run, and nothing is
            compiled.
        out: A folder for `result.json` and `report.html`. If the encoder fails on a frame, that
            frame's input is saved there instead.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The cycles for each sample, the memory used, and the cycles spent in each function.
    """
    for module in ("unicorn", "capstone", "elftools"):
        need_extra("profile", module)
    from eegtwin.tools.commands.profile.measurement import measure
    from eegtwin.tools.commands.profile.subject import (
        build_subject,
        check_has_encoder,
        load_subject,
    )

    chosen = None if core is None else find_core(core)
    folder = claim(out, "profile", [*input_files(scenario), elf])
    check_has_encoder(scenario, has_elf=elf is not None)
    frames = FrameSource(scenario, is_built_in=elf is None)
    if elf is None:
        subject = build_subject(scenario, chosen, frames)
    else:
        subject = load_subject(scenario, chosen, frames, Path(elf))
    with saving_failures_in(out):
        result = measure(scenario, subject, frames, progress)
    if folder:
        write_result(folder, result, profile_document(result), profile_plots(result))
    return result
