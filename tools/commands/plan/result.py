"""The results of `eegtwin plan energy` and `eegtwin plan buffer`."""

from eegtwin.tools.commands.plan.planners import Rates
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class Baseline(Figures):
    """The cross-validated figures of the paper's method, which drops samples at random."""

    data_fraction: float
    bits_per_sample: float | None = None
    fidelity: dict[str, float]


class ChannelQuality(Figures):
    """What `transform` keeps of one EEG channel. The keys are those of the `[codec]` table."""

    target_prd_percent: float | None = None
    max_error_uv: float | None = None
    band_hz: tuple[float, ...] | None = None


class CodecPlan(Figures):
    """What the plan would be with one codec. The fidelities are from held-out recordings."""

    bits_per_sample: float
    fold_bits_per_sample: float
    fidelity: dict[str, float]
    worst_person_fidelity: dict[str, float]
    battery_life_h: float


class PlanResult(Result):
    """What both kinds of plan report. docs/guides/planning.md explains each key.

    `rates` are planned on all recordings. Fidelities come from the recordings that each fold held
    out. `scenario` is the given scenario with the plan applied.
    """

    recordings: int
    codec: str | None = None
    bits_per_sample: float | None = None  # of the EEG channels that the applications read
    fold_bits_per_sample: float | None = None
    frame_bits_per_sample: float | None = None
    qualities: dict[str, ChannelQuality] = {}  # noqa: RUF012 (pydantic copies it)
    codecs: dict[str, CodecPlan] = {}  # noqa: RUF012
    rates: Rates
    data_fraction: float
    fold_data_fraction: float
    methods: dict[str, str]
    channels: dict[str, list[str]]
    sensitivity: dict[str, Rates]
    fidelity: dict[str, float]
    worst_person_fidelity: dict[str, float] = {}  # noqa: RUF012
    commonest_share: dict[str, float]  # pooled over people
    within_person_commonest_share: dict[str, float] = {}  # noqa: RUF012
    battery_life_h: float
    full_rate_battery_life_h: float
    read_channels_battery_life_h: float
    scenario: Scenario


class EnergyPlan(PlanResult):
    """A plan that sends the least data that gives each application its required fidelity."""

    required_fidelity: dict[str, float]
    random_dropping: Baseline


class BufferPlan(PlanResult):
    """A plan that gets the best weighted fidelity from a share of the data, `capacity`.

    The `training_` figures are means over the folds' training recordings.
    """

    capacity: float
    weights: dict[str, float]
    weighted_fidelity: float
    even_split_fidelity: float
    training_weighted_fidelity: float
    training_even_split_fidelity: float
