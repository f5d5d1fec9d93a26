"""The result of `eegtwin link`."""

from eegtwin.tools.results import Result
from eegtwin.tools.scenario.schema import Scenario


class LinkResult(Result):
    """A BLE link's throughput, current and charge under a constant load.

    The mean current includes sleep. The radio's power and the charges are those above sleep.
    """

    traffic: str
    chip: str
    interval_ms: float
    throughput_kbps: float
    mean_current_ua: float
    sleep_current_ua: float
    radio_power_mw: float
    charge_per_event_uc: float
    charge_by_phase_uc: dict[str, float]
    events_per_s: float
    packets_per_event: float
    failed_packets_percent: float
    scenario: Scenario
