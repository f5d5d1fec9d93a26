"""The Verilog core's interface: its source files, parameters, RAM layout and expected outputs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from eegtwin.firmware_model.knob.cascade import (
    MAX_FEATURES,
    MAX_NODES,
    RIGHT,
    WORD_MAX,
    Cascade,
    Words,
)
from eegtwin.firmware_model.knob.table import settings_words
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

SHIPPED_RTL = Path(__file__).with_name("rtl")
TOP = "knob_top"
FEATURES_MODULE = "knob_features"
SYSTEM_MODULE = "knob_system"
WRAPPER_MODULE = "knob_apb"
NO_TRACE_MACRO = "KNOB_NO_TRACE"  # with it, knob_system does not use knob_top's trace ports
NODE_WORDS = RIGHT + 1
MAX_ADDRESS_BITS = 15

# A source's name goes on the tools' command lines, and between quotes in Yosys's scripts.
_UNSAFE_NAME = re.compile(r'^[-+]|["\\]')
_COMMENT = re.compile(r"(?s)//[^\n]*|/\*.*?\*/")
_DECIMAL = re.compile(r"(?:[0-9]*'s?d)?([0-9]{1,9})")


def source_files(rtl_dir: str | Path | None = None) -> list[Path]:
    """Return the Verilog files of the shipped core, or of a user's copy."""
    folder = Path(rtl_dir or SHIPPED_RTL)
    if not any((folder / f"{TOP}{suffix}").is_file() for suffix in (".v", ".sv")):
        raise InputError(
            f"{folder} holds no {TOP}.v or {TOP}.sv. "
            "`eegtwin rtl export DIR` writes a copy of the sources."
        )
    # Editors leave hidden files with the same suffix.
    paths = sorted(path for path in folder.resolve().glob("[!.]*") if path.suffix in (".v", ".sv"))
    for path in paths:
        if _UNSAFE_NAME.search(path.name) or not path.name.isprintable():
            raise InputError(
                f"the Verilog tools would mistake the file name {path.name!r} in {folder} for an "
                "option or a command; rename it with only letters, digits and underscores"
            )
    return paths


def top_file(sources: Sequence[Path]) -> Path:
    """Return the source file of the top module."""
    return next(path for path in sources if path.stem == TOP)


def module_file(sources: Sequence[Path], module: str) -> Path | None:
    """Return the source file that defines this module, if there is one."""
    return next((path for path in sources if _module_text(path, module)), None)


def _module_text(path: Path, module: str) -> str:
    text = _COMMENT.sub(" ", path.read_text(encoding="utf-8", errors="replace"))
    found = re.search(rf"(?s)\bmodule\s+{module}\b.*?(\bendmodule\b|\Z)", text)
    return found[0] if found else ""


def parameter_default(path: Path, module: str, name: str) -> int | None:
    """Return a parameter's default, or None unless the module has it once, as a decimal number."""
    values = re.findall(rf"\b{name}\s*=(?!=)\s*([^,;)]*)", _module_text(path, module))
    number = _DECIMAL.fullmatch(values[0].strip()) if len(values) == 1 else None
    return int(number[1]) if number else None


def describe_parameters(*groups: Mapping[str, int] | None) -> str:
    """Return Verilog parameters as text, such as "FEATURES = 4, NODES = 3"."""
    return ", ".join(f"{name} = {size}" for one in groups for name, size in (one or {}).items())


@dataclass(frozen=True, slots=True)
class Sizes:
    """The core's Verilog parameters. The defaults hold any knob that `knob train` writes.

    They fix the layout of the RAM: the (M, b) of each category from address 0, then the node table,
    then the support vectors.
    """

    features: int = 4
    nodes: int = 5
    address_bits: int = 11

    @classmethod
    def to_hold(cls, cascade: Cascade, nodes: int = 1, vectors: int = 1) -> Self:
        """Return the smallest sizes for this cascade, with room for at least these counts."""
        layout = cls(cascade.features, max(nodes, len(cascade.nodes)))
        vectors = max(vectors, layout.nodes, count_vectors(cascade))
        last_address = layout.vectors_at + vectors * (layout.features + 1) - 1
        return cls(layout.features, layout.nodes, last_address.bit_length())

    @property
    def is_possible(self) -> bool:
        """Whether the core supports these parameters, and its RAM holds a support vector."""
        return (
            1 <= self.features <= MAX_FEATURES
            and 1 <= self.nodes <= MAX_NODES
            and self.address_bits <= MAX_ADDRESS_BITS
            and self.max_vectors >= 1
        )

    def holds(self, cascade: Cascade) -> bool:
        """Return whether a core of these sizes has room for the cascade."""
        return (
            cascade.features <= self.features
            and len(cascade.nodes) <= self.nodes
            and count_vectors(cascade) <= self.max_vectors
        )

    @property
    def nodes_at(self) -> int:
        """The RAM address of the node table."""
        return self.nodes + 1

    @property
    def vectors_at(self) -> int:
        """The RAM address of the first support vector."""
        return self.nodes_at + NODE_WORDS * self.nodes

    @property
    def max_vectors(self) -> int:
        """The number of support vectors that the RAM has room for."""
        return int((2**self.address_bits - self.vectors_at) // (self.features + 1))

    @property
    def parameters(self) -> dict[str, int]:
        """The sizes, keyed by their names in the Verilog."""
        return {"FEATURES": self.features, "NODES": self.nodes, "ADDRESS_BITS": self.address_bits}

    def __str__(self) -> str:
        return describe_parameters(self.parameters)

    def cycles(self, nodes: Integers, support_vectors: Integers) -> Integers:
        """Return the clock cycles of decisions that evaluate this many nodes and support vectors.

        They are counted from the features' handshake to the result's, with no stall.
        """
        return 1 + 8 * nodes + (self.features + 28) * support_vectors


def count_vectors(cascade: Cascade) -> int:
    """Return the number of support vectors in all of a cascade's nodes."""
    return sum(len(node.support_vectors) for node in cascade.nodes)


def default_sizes(top: Path) -> Sizes:
    """Return the default values of the parameters, read from the top module's source file."""
    found = []
    for name in Sizes().parameters:
        if (value := parameter_default(top, TOP, name)) is None:
            raise InputError(
                f"cannot tell the default of {name} in {top}. Write it once, as a decimal number, "
                "or name a knob with --knob, which sets the parameters itself."
            )
        found.append(value)
    if not (sizes := Sizes(*found)).is_possible:
        raise InputError(
            f"{top} has {sizes}; keep FEATURES in 1 to {MAX_FEATURES}, NODES in 1 to {MAX_NODES}, "
            f"and ADDRESS_BITS at most {MAX_ADDRESS_BITS} and enough to address the tables"
        )
    return sizes


def table_words(cascade: Cascade, settings: Integers, sizes: Sizes) -> Integers:
    """Return the RAM's words from address 0, unsigned. `settings` has M and b for each category.

    Components that the cascade does not have are zero, so its features must be padded likewise.
    """
    nodes, vectors = cascade.tables()
    vectors = np.insert(vectors, [cascade.features] * (sizes.features - cascade.features), 0, 1)
    words = np.zeros(sizes.vectors_at + vectors.size, np.int64)
    words[: len(settings)] = settings_words(settings)
    words[sizes.nodes_at :][: nodes.size] = nodes.ravel()
    words[sizes.vectors_at :] = vectors.ravel()
    return words & WORD_MAX


def features_cycles(segment: int) -> int:
    """Return knob_features' cycles from a segment's first sample to its features, with no stall."""
    return 5 * (segment + 6)


def fit_features(features: Words, count: int) -> Words:
    """Return `count` features a row, as knob_system does: cut off, or padded with zeros."""
    return np.pad(features[:, :count], ((0, 0), (0, max(count - features.shape[1], 0))))


def feature_beats(features: Words) -> list[int]:
    """Pack each row of features into one integer, the value for the port `features_i`."""
    return [int.from_bytes(row.tobytes(), "little") for row in features.astype("<i2")]


@dataclass(frozen=True, slots=True)
class Decision:
    """The core's outputs for one segment: the nodes it visited, the category, and its M and b."""

    path: tuple[tuple[int, int], ...]  # each node's index and its value in Q8.30
    category: int
    measurements: int
    bits: int
    error: bool = False


def expected_decisions(cascade: Cascade, settings: Integers, features: Words) -> list[Decision]:
    """Return the reference model's decision for each row of `features`."""
    decisions = []
    categories = cascade.classify(features).categories.tolist()
    node_values = cascade.decision_values(features).tolist()
    for values, category in zip(node_values, categories, strict=True):
        path: list[tuple[int, int]] = []
        child = 0
        while child < 0 or not path:
            node = cascade.nodes[-child]
            path.append((-child, values[-child]))
            child = node.left if values[-child] < 0 else node.right
        decisions.append(Decision(tuple(path), category, *settings[category].tolist()))
    return decisions
