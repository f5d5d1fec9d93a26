"""Decide what an `rtl` command works on: the Verilog sources, their parameters and the knob."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.codecs.sensing_codecs import ADAPTIVE_PRD_PERCENT
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import LAGS
from eegtwin.firmware_model.knob.model import Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.firmware_model.settings import MAX_BITS, SamplerSettings
from eegtwin.hdl import tables_file
from eegtwin.hdl.core import (
    FEATURES_MODULE,
    SYSTEM_MODULE,
    WRAPPER_MODULE,
    Sizes,
    default_sizes,
    module_file,
    parameter_default,
    source_files,
    top_file,
)
from eegtwin.hdl.includes import included_files
from eegtwin.hdl.tables_file import Tables
from eegtwin.tools.scenario.files import files_at
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

_SAMPLE_BITS = range(2, MAX_BITS + 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class CoreSetup:
    """The Verilog core that a command works on: its sources, its parameters and its tables."""

    sources: list[Path]
    sizes: Sizes
    cascade: Cascade
    settings: Integers  # M and b for each category
    rate_hz: int  # of the EEG that the knob was trained on
    segment: int  # the samples in one segment
    sample_bits: int
    tables: str  # where the cascade came from, in words
    notes: tuple[str, ...] = ()  # warnings for the result
    unjudged: tuple[str, ...] = ()  # those of the notes that say what was not checked

    @property
    def has_features(self) -> bool:
        """Whether the sources work out the cascade's features too, and so take samples."""
        return not self.feature_notes

    @property
    def feature_parameters(self) -> dict[str, int]:
        """The Verilog parameters of knob_features."""
        return {"SAMPLE_BITS": self.sample_bits, "SEGMENT": self.segment}

    @property
    def feature_notes(self) -> list[str]:
        """A warning that says why the features are left out, if they are."""
        if module_file(self.sources, FEATURES_MODULE) is None:
            cause = f"{self.sources[0].parent} has no module {FEATURES_MODULE}"
        elif self.cascade.features != len(LAGS):
            cause = f"The tables take {self.cascade.features} features, not {len(LAGS)}"
        else:
            return []
        return [f"{cause}, so the features were not checked."]


def rtl_inputs(knob: str | Path | None, rtl_dir: str | Path | None) -> list[Path]:
    """Return every file that an `rtl` command may read for the core, so that `--out` spares it."""
    sources = source_files(rtl_dir)
    tables = sources[0].with_name(tables_file.FILE_NAME)
    return [*sources, tables, *included_files(sources).values(), *(files_at(knob) if knob else ())]


def load_core_setup(knob_path: str | Path | None, rtl_dir: str | Path | None) -> CoreSetup:
    """Return the built-in core, or the user's copy in `rtl_dir`, with a knob loaded.

    The built-in core gets the smallest sizes that hold the knob. A copy is used as it stands, with
    its own parameters and `tables.hex`. If `knob_path` names a different knob, that knob is loaded
    instead, at parameters that hold it.
    """
    sources, knob = source_files(rtl_dir), load_knob(knob_path)
    core = CoreSetup(
        sources=sources,
        sizes=Sizes.to_hold(knob.cascade),
        cascade=knob.cascade,
        settings=_default_settings(knob),
        rate_hz=knob.rate_hz,
        segment=knob.segment,
        sample_bits=SamplerSettings().bits,
        tables=f"the knob {knob_path}" if knob_path else "the shipped knob",
    )
    if not rtl_dir:
        return core
    # A copy may have been written for the sizes in the shipped sources, and no smaller ones.
    roomy = Sizes.to_hold(knob.cascade, Sizes().nodes)
    roomy = replace(roomy, address_bits=max(roomy.address_bits, Sizes().address_bits))
    core = replace(
        core,
        sizes=roomy,
        sample_bits=_input_default(core, "SAMPLE_BITS", _SAMPLE_BITS) or core.sample_bits,
    )
    path = Path(rtl_dir, tables_file.FILE_NAME)
    if knob_path and not _is_same_knob(path, core):
        unused = f"{path} and the" if path.exists() else "the"
        note = (
            f"--knob {knob_path} was loaded, at {core.sizes}. "
            f"So {unused} parameters' defaults in {rtl_dir} were not checked."
        )
        return replace(core, notes=(note,), unjudged=(note,))
    core = replace(core, segment=_input_default(core, "SEGMENT", SEGMENTS) or core.segment)
    try:
        core = replace(core, sizes=default_sizes(top_file(sources)))
    except InputError:
        if path.exists():
            raise
        # Hand-written Verilog may leave its parameters to the module that instantiates it.
        note = f"{top_file(sources)} has no usable defaults, so it was given {core.sizes}."
        return replace(core, notes=(note,), unjudged=(note,))
    if path.exists():
        core = _with_tables(core, path)
    _check_fits(core)
    overridden = tuple(_overridden_defaults(core))
    return replace(core, notes=core.notes + overridden, unjudged=overridden)


def _overridden_defaults(core: CoreSetup) -> Iterator[str]:
    """Warn of each module around knob_top whose defaults are not those that are checked."""
    checked = core.sizes.parameters | core.feature_parameters
    for module in (SYSTEM_MODULE, WRAPPER_MODULE):
        if not (path := module_file(core.sources, module)):
            continue
        for name, value in checked.items():
            if (default := parameter_default(path, module, name)) and default != value:
                yield (
                    f"{module} in {path.name} has {name} = {default}, but the rest was checked "
                    f"at {value}. Make the defaults agree."
                )


def _input_default(core: CoreSetup, name: str, allowed: Sequence[int]) -> int | None:
    """Return the default of a parameter of the module that takes samples, if it states one."""
    for module in (SYSTEM_MODULE, FEATURES_MODULE):
        path = module_file(core.sources, module)
        if path and (value := parameter_default(path, module, name)):
            if value not in allowed:
                word = "to" if isinstance(allowed, range) else "or"
                raise InputError(
                    f"{path} has {name} = {value}; use {allowed[0]} {word} {allowed[-1]}"
                )
            return value
    return None


def _is_same_knob(path: Path, core: CoreSetup) -> bool:
    """Return whether the tables file at `path` holds the core's knob.

    The first line is compared first, because it identifies the knob even if later words are
    damaged.
    """
    with contextlib.suppress(InputError, OSError):
        header = tables_file.first_line(path)
        if (sizes := tables_file.stated_sizes(header)) and sizes.holds(core.cascade):
            text = tables_file.tables_text(Tables(core.cascade, core.settings, sizes))
            if header == text.partition("\n")[0]:
                return True
        return tables_file.read_tables(path, core.sizes).cascade == core.cascade
    return False


def _with_tables(core: CoreSetup, path: Path) -> CoreSetup:
    """Return the core with the cascade and the settings of the tables file at `path`."""
    cascade, settings, file_sizes = tables_file.read_tables(path, core.sizes)
    if (file_sizes.features, file_sizes.nodes) != (core.sizes.features, core.sizes.nodes):
        raise InputError(
            f"{path} is laid out for {file_sizes}, but {top_file(core.sources).name} has "
            f"{core.sizes}, so the core would read the wrong words. Make them agree."
        )
    which = f"is {core.tables}" if cascade == core.cascade else f"is not {core.tables}"
    if cascade != core.cascade and not tables_file.has_crc(path):
        note = f"{path} {which}, and has no CRC, so a damaged word in it would go unseen."
        core = replace(core, notes=(note,))
    return replace(core, cascade=cascade, settings=settings, tables=f"{path}, which {which}")


def _check_fits(core: CoreSetup) -> None:
    """Refuse a cascade that is too large for the core's parameters."""
    cascade, sizes = core.cascade, core.sizes
    if not sizes.holds(cascade):
        raise InputError(
            f"{top_file(core.sources)} has {sizes}, which is too small for {core.tables}. "
            f"{Sizes.to_hold(cascade)} would hold it."
        )


def _default_settings(knob: Knob) -> Integers:
    """Return M and b for each category, as a run with the default PRD target would use.

    PRD is the percentage root-mean-square difference. If the knob cannot reach that target, each
    category gets its lowest PRD.
    """
    fronts = knob.fronts["learned"]
    best = sum(
        share * min(prd for *_, prd in front)
        for share, front in zip(knob.shares, fronts, strict=True)
    )
    target = ADAPTIVE_PRD_PERCENT if best < ADAPTIVE_PRD_PERCENT else None
    return choose_settings(fronts, knob.shares, target_prd_percent=target)
