"""`eegtwin rtl export`: write the knob's Verilog as a kit that needs no eegtwin."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from eegtwin.firmware_model.codecs.sensing_codecs import (
    ADAPTIVE_PRD_PERCENT,
    AdaptiveSensingCodec,
    rate_notes,
)
from eegtwin.firmware_model.knob.cascade import MAX_NODES, MAX_SUPPORT_VECTORS
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.hdl.core import Sizes, count_vectors, describe_parameters
from eegtwin.hdl.kit.contents import Kit, kit_files
from eegtwin.hdl.kit.vectors import choose_segments
from eegtwin.hdl.tables_file import Tables
from eegtwin.tools.commands.rtl.core_setup import CoreSetup, load_core_setup
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.results import Result
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import check_can_be_folder, staged

# A project's folder often has these two already. The kit's then get other names.
_SPARE_NAMES = {"README.md": "README.knob.md", "Makefile": "knob.mk"}
_MAX_VECTORS = MAX_NODES * MAX_SUPPORT_VECTORS


class ExportResult(Result):
    """What `export_rtl` returns: the paths of the files in the folder, and what they hold."""

    files: list[str]
    parameters: dict[str, int]  # of knob_top
    sample_bits: int = 0
    segment: int = 0
    target: str = ""  # what the tables aim at, in words
    settings: list[tuple[int, int]] = []  # noqa: RUF012 (M and b for each category)
    recording: str = ""  # of the vectors


def export_rtl(
    folder: str | Path,
    *,
    knob: str | Path | None = None,
    scenario: str | Path | Scenario | None = None,
    target_prd_percent: float | None = None,
    energy_bound_uj: float | None = None,
    eeg: str | Path | None = None,
    nodes: int | None = None,
    support_vectors: int | None = None,
) -> ExportResult:
    """Write the knob's Verilog as a kit that needs no eegtwin.

    The kit has the sources, a wrapper for Arm's APB peripheral bus, C headers, the knob's tables,
    test vectors and a test. The tables are those that the codec `adaptive-cs` would use in
    `scenario`.

    Args:
        folder: The folder to write to. No file in it is replaced.
        knob: A `knob.json` from `train_knob`. It overrides the scenario's `codec.knob`.
        scenario: The design that the kit is for, as anything that `load_scenario` takes. It also
            gives the ADC's bits, the seed, and how to read a recording.
        target_prd_percent: The mean error to aim for, as a PRD (percentage root-mean-square
            difference). It overrides `codec.target_prd_percent`.
        energy_bound_uj: The most energy that one segment may cost. It overrides
            `codec.energy_bound_uj`.
        eeg: The recording that the test vectors come from. Default: the scenario's EEG.
        nodes: Make the RAM large enough for a later knob with this many nodes (two-way
            classifiers). Default: just enough for this knob.
        support_vectors: The same, for the support vectors of all nodes together.

    Returns:
        The files that were written, and the sizes and settings that they hold.
    """
    check_can_be_folder(folder := Path(folder))
    given = {
        "codec.knob": knob,
        "codec.target_prd_percent": target_prd_percent,
        "codec.energy_bound_uj": energy_bound_uj,
        "recording.path": eeg,
    }
    scenario = load_scenario(scenario, {k: v for k, v in given.items() if v is not None})
    core = load_core_setup(knob or scenario.codec.knob, None)
    sizes = _sizes_with_room(core, nodes, support_vectors)
    core, target = _with_target_settings(_sized_for_adc(core, scenario), scenario)
    layout = scenario.recording.model_dump(exclude_unset=True, exclude_none=True)
    workload = load_workload(core, None, layout=layout, seed=scenario.seed)

    renamed = {name: new for name, new in _SPARE_NAMES.items() if os.path.lexists(folder / name)}
    tables = Tables(core.cascade, core.settings, sizes)
    kit = Kit(
        tables=tables,
        sample_bits=core.sample_bits,
        segments=choose_segments(tables, workload.segments, core.sample_bits, scenario.seed),
        seed=scenario.seed,
        rate_hz=core.rate_hz,
        knob="a knob from `eegtwin knob train`" if scenario.codec.knob else "eegtwin's own knob",
        target=target,
        recording=workload.recording,
        make=_make_command(renamed.values()),
    )
    files = {renamed.get(name, name): text for name, text in kit_files(kit).items()}
    _write_new(folder, files)
    return ExportResult(
        files=list(files),
        parameters=sizes.parameters,
        sample_bits=core.sample_bits,
        segment=core.segment,
        target=target,
        settings=core.settings.tolist(),
        recording=workload.recording,
        warnings=[
            *workload.notes,
            *(
                f"{folder / name} already exists, so the kit's file is named {new}."
                for name, new in renamed.items()
            ),
        ],
    )


def export_document(result: ExportResult, folder: Path) -> Document:
    """Return the report, which says what was written and how to test it."""
    rows = [tuple(map(str, (category, *pair))) for category, pair in enumerate(result.settings)]
    return Document(
        title=f"Wrote {folder}",
        lead=(
            f"A kit of {len(result.files)} files at {describe_parameters(result.parameters)}, "
            f"for {result.segment} samples of {result.sample_bits} bits, with vectors from "
            f"{result.recording}. `{_make_command(result.files)}` in that folder tests it."
        ),
        tables=[Table(f"The tables, for {result.target}", ("Category", "M", "b"), rows, (1, 2))],
        warnings=result.warnings,
    )


def _make_command(files: Collection[str]) -> str:
    spare = _SPARE_NAMES["Makefile"]
    return f"make -f {spare}" if spare in files else "make"


def _sized_for_adc(core: CoreSetup, scenario: Scenario) -> CoreSetup:
    """Return the core for the scenario's ADC. Only settings that it states are checked."""
    codec, sampler, notes = scenario.codec, scenario.sampler, []
    if "segment" in codec.model_fields_set and codec.segment != core.segment:
        raise InputError(
            f"{core.tables} is for segments of {core.segment}, but codec.segment = "
            f"{codec.segment}; change that, or name another with --knob"
        )
    if "rate_hz" in sampler.model_fields_set:
        notes = rate_notes(load_knob(codec.knob), sampler.rate_hz)
    return replace(core, sample_bits=sampler.bits, notes=tuple(notes))


def _sizes_with_room(core: CoreSetup, nodes: int | None, vectors: int | None) -> Sizes:
    for flag, wanted, least, most in (
        ("--nodes", nodes, len(core.cascade.nodes), MAX_NODES),
        ("--support-vectors", vectors, count_vectors(core.cascade), _MAX_VECTORS),
    ):
        if wanted is not None and not least <= wanted <= most:
            raise InputError(
                f"{flag} cannot be {wanted}: {core.tables} has {least}, and no knob has more than "
                f"{most}. Give a number in that range."
            )
    return Sizes.to_hold(core.cascade, nodes or 1, vectors or 1)


def _with_target_settings(core: CoreSetup, scenario: Scenario) -> tuple[CoreSetup, str]:
    """Return the core with the M and b for the scenario's targets, and those targets in words."""
    percent, bound_uj = scenario.codec.target_prd_percent, scenario.codec.energy_bound_uj
    if not percent and not bound_uj and scenario.codec.decoder == "learned":
        return core, f"a mean PRD of {ADAPTIVE_PRD_PERCENT:g} %, or as near as the knob gets"
    adaptive = {"codec.kind": "adaptive-cs", "codec.segment": core.segment}
    codec = prepare(load_scenario(scenario, adaptive)).segment_codec
    if not isinstance(codec, AdaptiveSensingCodec):
        raise InputError(
            "with packet.format the scenario has no codec, so there is no target for the tables; "
            "leave that key out"
        )
    aims = [f"a mean PRD of {codec.target_prd_percent:g} %"] if codec.target_prd_percent else []
    aims += [f"at most {bound_uj:g} uJ a segment"] if bound_uj else []
    return replace(core, settings=codec.settings_table), " and ".join(aims)


def _write_new(folder: Path, files: dict[str, str]) -> None:
    """Write all of the files, or none if any of them or of their folders exists."""
    for name in files:
        if os.path.lexists(taken := folder / Path(name).parts[0]):
            raise InputError(f"{taken} exists, and may hold edits; name a new folder")
    with staged(folder) as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text, encoding="utf-8", newline="\n")
