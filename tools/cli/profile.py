"""The command line of `eegtwin profile`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eegtwin import tools
from eegtwin.tools.cli import candidates, options
from eegtwin.tools.cli.terminal import progress_bar, show


def profile(
    scenario: options.ScenarioName = None,
    core: Annotated[
        str | None,
        Option(
            metavar="NAME",
            autocompletion=candidates.cores,
            help="The CPU to emulate: cortex-m4, cortex-m33 or cortex-m0plus. Default: the one "
            "that --elf was built for, or else cortex-m4.",
        ),
    ] = None,
    elf: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Do not build the codec, but run the function codec_encode in this ELF file of "
            "your own.",
        ),
    ] = None,
    eeg: options.Eeg = None,
    rate_hz: options.RateHz = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    junit: options.Junit = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure a C encoder's cycles, flash, RAM and stack on an emulated Cortex-M.

    It builds the scenario's codec with the Arm compiler, and runs it on frames of EEG.

    Examples:
        # The built-in lossless codec.
        eegtwin profile
        # Your own, as `eegtwin init --codec my-codec` writes it.
        eegtwin profile my-codec/scenario.toml --core cortex-m0plus
    """
    from eegtwin.tools.commands.profile.report import profile_document

    chosen = options.scenario_from(scenario, assignments, eeg, rate_hz)
    with progress_bar("Profiling") as progress:
        result = tools.profile(chosen, core=core, elf=elf, out=out, progress=progress)
    show(result, profile_document(result), as_json=as_json, out=out, junit=junit)
