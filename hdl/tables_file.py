"""Write and read `tables.hex`, which holds a knob as the words of the core's RAM."""

import re
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.knob import cascade as layout
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import LAGS
from eegtwin.hdl.core import NODE_WORDS, Sizes, table_words
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

FILE_NAME = "tables.hex"

_STATED_SIZES = re.compile(r"FEATURES = (\d{1,2}), NODES = (\d{1,2}), ADDRESS_BITS = (\d{1,2})")
_STATED_CRC = re.compile(r"; CRC-32 (\w*)")
_MAX_BYTES = 1 << 22


class Tables(NamedTuple):
    """Everything that the core's RAM holds, and the parameters that fix its layout."""

    cascade: Cascade
    settings: Integers  # M and b for each category
    sizes: Sizes


def tables_text(tables: Tables) -> str:
    """Return the file's text: a comment with the sizes and a CRC, then one word on each line."""
    words = table_words(*tables)
    header = f"// A word a line from address 0, for {tables.sizes}; CRC-32 {words_crc(words)}"
    return "\n".join([header, *(f"{word:04x}" for word in words)]) + "\n"


def first_line(path: Path) -> str:
    """Return the file's first line, which is its header, without reading the rest."""
    with path.open("rb") as file:
        return file.readline(200).decode("utf-8-sig", "replace").strip()


def stated_sizes(header: str) -> Sizes | None:
    """Return the sizes that the file's first line says it is laid out for, if it says."""
    stated = _STATED_SIZES.search(header)
    return Sizes(*map(int, stated.groups())) if stated else None


def has_crc(path: Path) -> bool:
    """Return whether the header states a CRC. A user who edits the words removes it."""
    return bool(_STATED_CRC.search(first_line(path)))


def read_tables(path: Path, default_sizes: Sizes) -> Tables:
    """Read and check the file. `default_sizes` gives the layout if its header does not."""
    with path.open("rb") as file:
        lines = file.read(_MAX_BYTES).decode("utf-8-sig", "replace").strip().splitlines()
    header = lines[0] if lines else ""
    sizes = stated_sizes(header) or default_sizes
    try:
        words = _parse_words(lines)
        tables = _decode(words, sizes)
    except ValueError as error:
        raise InputError(
            f"{path} does not hold a knob: {error}. Export it again, or name a knob with --knob."
        ) from None
    if (crc := _STATED_CRC.search(header)) and crc[1] != words_crc(words):
        raise InputError(
            f"the words in {path} have changed since it was exported. Export it again, or, if you "
            f'changed them on purpose, delete "{crc[0]}" from its first line.'
        )
    return tables


def words_crc(words: Integers) -> str:
    """Return the CRC-32 of the RAM's words, as the file's first line states it."""
    return f"{zlib.crc32(words.astype('<u2').tobytes()):08x}"


def _parse_words(lines: list[str]) -> Integers:
    words = []
    for number, line in enumerate(lines, 1):
        for word in line.partition("//")[0].split():
            if not re.fullmatch(r"[0-9a-fA-F]{1,4}", word):
                raise ValueError(f"line {number} is not a 16-bit word in hexadecimal")
            words.append(int(word, 16))
    return np.array(words, np.int64)


def _decode(words: Integers, sizes: Sizes) -> Tables:
    if sizes.features < len(LAGS) or not sizes.is_possible:
        raise ValueError(f"no knob fits {sizes}")
    if words.size <= sizes.vectors_at:
        raise ValueError(f"its {words.size} words end before the support vectors start")
    signed, width = words.astype(np.uint16).view(np.int16), sizes.features + 1
    nodes: list[dict[str, object]] = []
    for at in range(sizes.nodes_at, sizes.vectors_at, NODE_WORDS):
        if not (count := int(words[at + layout.COUNT])):
            break
        start = sizes.vectors_at + width * int(words[at + layout.FIRST])
        end = start + width * count
        if end > words.size:
            raise ValueError(f"node {len(nodes)} has support vectors beyond the last word")
        vectors = signed[start:end].reshape(count, width)
        nodes.append(
            {
                "support_vectors": vectors[:, :-1].tolist(),
                "coefficients": vectors[:, -1].tolist(),
                "gamma": int(words[at + layout.GAMMA]),
                "gamma_shift": int(words[at + layout.GAMMA_SHIFT]),
                "bias": int(signed[at + layout.BIAS]),
                "left": int(signed[at + layout.LEFT]),
                "right": int(signed[at + layout.RIGHT]),
            }
        )
    try:
        cascade = Cascade.parse({"nodes": nodes})
    except InputError:
        raise ValueError("its nodes are not a tree of valid SVMs") from None
    settings = np.stack(np.divmod(words[: cascade.categories], 32), axis=1)
    if not ((settings >= 1) & (settings <= (512, 16))).all():
        raise ValueError("a category has an M outside 1 to 512, or a b outside 1 to 16")
    # Encoding must give the file's words back, so that exactly those are loaded into the core.
    encoded = table_words(cascade, settings, sizes)
    if not np.array_equal(encoded, words[: encoded.size]) or words[encoded.size :].any():
        raise ValueError("it has words that no node uses")
    return Tables(cascade, settings, sizes)
