"""What an `rtl` command works on: which sources, at which parameters, with which knob loaded."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from eegtwin.firmware_model.codecs.sensing_codecs import ADAPTIVE_PRD_PERCENT
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.model import Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.hdl import tables_file
from eegtwin.hdl.core import Sizes, default_sizes, source_files, top_file
from eegtwin.hdl.includes import included_files
from eegtwin.hdl.tables_file import Tables
from eegtwin.tools.scenario.files import contents
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers


@dataclass(frozen=True, slots=True, kw_only=True)
class Subject:
    sources: list[Path]
    sizes: Sizes
    cascade: Cascade
    settings: Integers  # M and b for each category
    rate_hz: int  # of the EEG that it decides on
    segment: int
    tables: str  # where the cascade came from, in words
    notes: tuple[str, ...] = ()
    unjudged: tuple[str, ...] = ()  # the notes on what in the folder was not checked


def rtl_inputs(knob: str | Path | None, rtl_dir: str | Path | None) -> list[Path]:
    sources = source_files(rtl_dir)
    tables = sources[0].with_name(tables_file.FILE_NAME)
    return [*sources, tables, *included_files(sources).values(), *(contents(knob) if knob else ())]


def load_subject(knob_path: str | Path | None, rtl_dir: str | Path | None) -> Subject:
    """A folder is taken as it stands, parameters and tables too, unless another knob is named."""
    sources, knob = source_files(rtl_dir), load_knob(knob_path)
    subject = Subject(
        sources=sources,
        sizes=Sizes.to_hold(knob.cascade),
        cascade=knob.cascade,
        settings=usual_settings(knob),
        rate_hz=knob.rate_hz,
        segment=knob.segment,
        tables=f"the knob {knob_path}" if knob_path else "the shipped knob",
    )
    if not rtl_dir:
        return subject
    path = Path(rtl_dir, tables_file.FILE_NAME)
    if knob_path and not _holds(path, subject):
        unused = f"{path} and the" if path.exists() else "the"
        note = (
            f"--knob {knob_path} was loaded, at {subject.sizes}. "
            f"So {unused} parameters' defaults in {rtl_dir} were not checked."
        )
        return replace(subject, notes=(note,), unjudged=(note,))
    try:
        subject = replace(subject, sizes=default_sizes(top_file(sources)))
    except InputError:
        if path.exists():
            raise
        # A core that is no export may leave its parameters to whoever instantiates it.
        note = f"{top_file(sources)} has no usable defaults, so it was given {subject.sizes}."
        return replace(subject, notes=(note,), unjudged=(note,))
    if path.exists():
        subject = _with_tables(subject, path)
    _check_room(subject)
    return subject


def _holds(path: Path, subject: Subject) -> bool:
    """Say whether the file is of this knob. If its words are damaged, its first line may tell."""
    text = tables_file.tables_text(Tables(subject.cascade, subject.settings, subject.sizes))
    with contextlib.suppress(InputError, OSError):
        if tables_file.first_line(path) == text.partition("\n")[0]:
            return True
        return tables_file.read_tables(path, subject.sizes).cascade == subject.cascade
    return False


def _with_tables(subject: Subject, path: Path) -> Subject:
    cascade, settings, laid_out = tables_file.read_tables(path, subject.sizes)
    if (laid_out.features, laid_out.nodes) != (subject.sizes.features, subject.sizes.nodes):
        raise InputError(
            f"{path} is laid out for {laid_out}, but {top_file(subject.sources).name} has "
            f"{subject.sizes}, so the core would read the wrong words. Make them agree."
        )
    which = f"is {subject.tables}" if cascade == subject.cascade else f"is not {subject.tables}"
    if cascade != subject.cascade and not tables_file.has_crc(path):
        note = f"{path} {which}, and has no CRC, so a damaged word in it would go unseen."
        subject = replace(subject, notes=(note,))
    return replace(subject, cascade=cascade, settings=settings, tables=f"{path}, which {which}")


def _check_room(subject: Subject) -> None:
    cascade, sizes = subject.cascade, subject.sizes
    if (
        cascade.features > sizes.features
        or len(cascade.nodes) > sizes.nodes
        or sum(len(node.support_vectors) for node in cascade.nodes) > sizes.max_vectors
    ):
        raise InputError(
            f"{top_file(subject.sources)} has {sizes}, which is too small for {subject.tables}. "
            f"{Sizes.to_hold(cascade)} would hold it."
        )


def usual_settings(knob: Knob) -> Integers:
    """Return the configuration table of a default run, or the knob's best if it cannot do that."""
    fronts = knob.fronts["learned"]
    best = sum(
        share * min(prd for *_, prd in front)
        for share, front in zip(knob.shares, fronts, strict=True)
    )
    target = ADAPTIVE_PRD_PERCENT if best < ADAPTIVE_PRD_PERCENT else None
    return choose_settings(fronts, knob.shares, target_prd_percent=target)
