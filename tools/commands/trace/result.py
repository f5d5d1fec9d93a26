"""The result of `eegtwin trace`."""

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class Connections(Figures):
    """The number and the lengths of the connections that ended within the trace."""

    count: int
    shortest_s: float | None
    longest_s: float | None


class TraceResult(Result):
    """The loss statistics of a radio channel or a recording. Its fields are the JSON keys.

    The figures on loss count only the time while connected. A lossy second is one in which any
    packet was lost. `light_loss_share` is the share of the lossy seconds that lost under 20 %. A
    figure is None if there was nothing to count.
    """

    source: str
    duration_s: float
    connected_fraction: float
    lost_percent: float | None
    lossy_seconds_percent: float | None
    light_loss_share: float | None
    connections: Connections
    scenario: Scenario
