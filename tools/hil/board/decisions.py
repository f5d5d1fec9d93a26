"""Compare the knob's features and decision values on a board with those of the twin's kernels.

A frame shows only each segment's category, which hides most small errors.
"""

import numpy as np

from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import LAGS, segment_features
from eegtwin.host.board.protocol import KnobDecision
from eegtwin.tools.hil.board.case import Case


def expected_decisions(case: Case, cascade: Cascade, rows: range) -> list[KnobDecision]:
    """Return the decision for each EEG channel that is on, in the frame of these rows."""
    codes = case.source.read(rows.start, rows.stop)[case.rate_table.rates[0] > 0]
    padding = case.config.rows_per_frame - len(rows)
    features = segment_features(np.pad(codes, ((0, 0), (0, padding)), mode="edge"))
    values = cascade.decision_values(features).tolist()
    return [
        KnobDecision(tuple(row), _sum_along_path(cascade, by_node))
        for row, by_node in zip(features.tolist(), values, strict=True)
    ]


def first_difference(
    case: Case, expected: list[KnobDecision], actual: list[KnobDecision]
) -> str | None:
    """Return what is wrong with the board's decisions, in words, or None."""
    if len(actual) != len(expected):
        return f"the board has {len(actual)} decisions, and should have {len(expected)}"
    for name, model, board in zip(case.active_channels, expected, actual, strict=True):
        names = *(f"the feature for lag {lag}" for lag in LAGS), "the sum of the nodes' values"
        pairs = zip((*model.features, model.value), (*board.features, board.value), strict=True)
        for what, (wanted, found) in zip(names, pairs, strict=True):
            if found != wanted:
                return f"{what} of {name} is {found:,}, and should be {wanted:,}"
    return None


def _sum_along_path(cascade: Cascade, values: list[int]) -> int:
    total = index = 0
    while True:
        node, total = cascade.nodes[index], total + values[index]
        if (index := -(node.left if values[index] < 0 else node.right)) <= 0:
            return total
