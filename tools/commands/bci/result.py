"""The result of `eegtwin bci select`."""

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class Choice(Figures):
    """A chosen set of features, named as in `O1:alpha`, with its cost and its accuracy."""

    features: list[str]
    flops: int  # floating-point operations for one decision's features, by the paper's Table I
    balanced_accuracy: float


class CostPoint(Choice):
    """The choice at one accuracy tolerance, `threshold_percent`.

    The features are chosen from all trials. The accuracy is nested: each fold repeats the whole
    choice on its training trials, and is scored on its test trials.
    """

    threshold_percent: float
    fold_accuracies: list[float]
    spread: float  # their standard deviation
    interval: tuple[float, float]  # 95 %, by Student's t over the folds
    mean_fold_flops: float  # each fold makes its own choice
    support_vectors: int
    svm_flops: int  # this and `chain_flops` are the costs that the paper leaves out
    chain_flops: int  # of the signal processing before the features


class Optimistic(Figures):
    """Both searches by the paper's protocol: the same shuffled folds choose features and score."""

    greedy: Choice
    cost_aware: Choice
    flops_cut_percent: float


class Placement(Figures):
    """The battery life and accuracy of one way to classify, on the headset or on the host."""

    name: str
    channels_on: list[int]  # the number of EEG channels in use, in order of time
    battery_life_h: float
    balanced_accuracy: float | None
    target_life_h: float | None = None


class SelectionResult(Result):
    """What `select_features` returns.

    `curve` has a point for each tolerance. `greedy` is the one at 0, and `cost_aware` the one at
    the tolerance that was asked for. The cuts say how much less its features cost than `greedy`'s.
    """

    recordings: list[str]
    channels: list[str]
    sample_rate_hz: int
    common_average: bool
    trials: dict[str, int]  # the number in each class
    split_by: str
    chance: float
    greedy: CostPoint
    cost_aware: CostPoint
    flops_cut_percent: float
    mean_fold_flops_cut_percent: float
    optimistic: Optimistic
    curve: list[CostPoint]
    placements: list[Placement]
    scenario: Scenario
