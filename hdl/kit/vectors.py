"""Write the kit's test vectors, as files that both Python and Verilog's `$readmemh` can read."""

from collections.abc import Iterator, Sequence

import numpy as np

from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.hdl.benches.feature_cases import extreme_segments
from eegtwin.hdl.benches.result_cases import exponential_batches, only_changes, result_batches
from eegtwin.hdl.core import Sizes, expected_decisions, feature_beats, table_words
from eegtwin.hdl.tables_file import Tables, words_crc
from eegtwin.traces.base.kernels import Codes

MAX_RECORDED_SEGMENTS = 100
_SWEEP_EVERY = 32
_RESULT_LAYOUT = "error in bit 19, category in 18 to 15, M in 14 to 5, b in 4 to 0"


def choose_segments(tables: Tables, recorded: Codes, sample_bits: int, seed: int) -> Codes:
    """Return some of the recorded segments, taking each category in turn, and then the extremes."""
    categories = tables.cascade.classify(segment_features(recorded)).categories
    turns = np.empty(len(recorded), np.int64)
    for category in np.unique(categories):
        turns[categories == category] = np.arange(np.count_nonzero(categories == category))
    chosen = recorded[np.lexsort((categories, turns))[:MAX_RECORDED_SEGMENTS]]
    return np.vstack([chosen, extreme_segments(sample_bits, recorded.shape[1], seed)])


def vector_files(tables: Tables, segments: Codes, seed: int) -> dict[str, str]:
    """Return the text of each file, by its name."""
    features = segment_features(segments)
    decisions = expected_decisions(tables.cascade, tables.settings, features)
    crc = words_crc(table_words(*tables))
    files = {
        "samples.hex": [
            f"// A segment a line: {segments.shape[1]} samples, as unsigned codes",
            *(" ".join(f"{code:x}" for code in segment) for segment in segments.tolist()),
        ],
        "features.hex": [
            "// Each segment's features_o",
            *(f"{beat:016x}" for beat in feature_beats(features)),
        ],
        "results.hex": [
            f"// Each segment's result, with the tables of CRC-32 {crc}:\n// {_RESULT_LAYOUT}",
            *(_result((one.category, one.measurements, one.bits, one.error)) for one in decisions),
        ],
        "core.hex": [
            "// A step for knob_top on each line. Take all earlier results before a write.",
            "//   0 ADDRESS WORD      write a word of the tables",
            f"//   1 FEATURES RESULT   make a decision: {_RESULT_LAYOUT}",
            *_core_steps(tables.sizes, seed),
        ],
    }
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _core_steps(sizes: Sizes, seed: int) -> Iterator[str]:
    batches = [*result_batches(sizes, seed), *exponential_batches(sizes, _SWEEP_EVERY, seed)]
    group = None
    for batch in only_changes(one for one in batches if one.group != "resets"):
        if batch.group != group:
            yield f"// {(group := batch.group).capitalize()}"
        yield from (f"0 {write.address:x} {write.word:04x}" for write in batch.writes)
        yield from (f"1 {one.features:016x} {_result(one.expected[1:])}" for one in batch.trials)


def _result(fields: Sequence[int]) -> str:
    category, measurements, bits, error = fields
    return f"{(error << 19) | (category << 15) | (measurements << 5) | bits:05x}"
