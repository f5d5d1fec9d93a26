"""Put together the files of the kit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import jinja2

from eegtwin.hdl import tables_file
from eegtwin.hdl.core import WRAPPER_MODULE, count_vectors, source_files, table_words
from eegtwin.hdl.kit.c_headers import register_header, tables_header
from eegtwin.hdl.kit.vectors import vector_files
from eegtwin.hdl.tables_file import Tables
from eegtwin.traces.base.kernels import Codes

_HERE = Path(__file__).parent
WRAPPER = _HERE / f"{WRAPPER_MODULE}.v"


@dataclass(frozen=True, slots=True, kw_only=True)
class Kit:
    """What a kit is made for. `segments` become its vectors; the texts go into its README."""

    tables: Tables
    sample_bits: int
    segments: Codes
    seed: int
    rate_hz: int  # of the EEG that the knob was trained on
    knob: str
    target: str
    recording: str
    make: str  # the command that runs its test

    @property
    def parameters(self) -> dict[str, int]:
        """The values of the Verilog parameters, by name."""
        inputs = {"SAMPLE_BITS": self.sample_bits, "SEGMENT": self.segments.shape[1]}
        return self.tables.sizes.parameters | inputs


def kit_files(kit: Kit) -> dict[str, str]:
    """Return the text of each file, by its path in the kit."""
    sources = {path.name: _sized(path, kit.parameters) for path in (*source_files(), WRAPPER)}
    vectors = vector_files(kit.tables, kit.segments, kit.seed)
    return {
        **sources,
        tables_file.FILE_NAME: tables_file.tables_text(kit.tables),
        "knob.f": "".join(f"{name}\n" for name in sources),
        "knob_regs.h": register_header(sources[WRAPPER.name]),
        "knob_tables.h": tables_header(kit.tables, kit.segments.shape[1], kit.target),
        **{f"knob_vectors/{name}": text for name, text in vectors.items()},
        "knob_test/knob_tb.v": _sized(_HERE / "knob_tb.v", kit.parameters),
        "knob_test/test_knob.py": (_HERE / "test_knob.py").read_text("utf-8"),
        "Makefile": (_HERE / "kit.mk").read_text("utf-8"),
        "README.md": _readme(kit),
    }


def _sized(source: Path, parameters: Mapping[str, int]) -> str:
    """Return a source's text with these as the defaults of its parameters.

    The RAM's layout depends on the parameters, so they must match those of `tables.hex`.
    """
    text = source.read_text("utf-8")
    for name, size in parameters.items():
        text = re.sub(rf"(parameter integer {name} *= )\d+", rf"\g<1>{size}", text)
    return text


def _readme(kit: Kit) -> str:
    text = (_HERE / "README.md.jinja").read_text("utf-8")
    template = jinja2.Template(text, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    words, vectors = len(table_words(*kit.tables)), count_vectors(kit.tables.cascade)
    return str(template.render(kit=kit, sizes=kit.tables.sizes, words=words, vectors=vectors))
