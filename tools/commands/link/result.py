"""The result of `eegtwin link`."""

from typing import Any

from pydantic import model_validator

from eegtwin.tools.results import Result
from eegtwin.tools.scenario.schema import Scenario


class LinkResult(Result):
    """A BLE link's throughput, current and charge under a constant load.

    The mean current is the chip's alone, and includes sleep. The radio's power and the charges are
    those above sleep.
    """

    traffic: str
    chip: str
    interval_ms: float
    throughput_kbps: float
    mean_current_ua: float
    loads_current_ua: float = 0.0  # the mean of the scenario's loads on the main rail
    rail_current_ua: float  # the chip and those loads
    sleep_current_ua: float
    radio_power_mw: float
    charge_per_event_uc: float
    charge_by_phase_uc: dict[str, float]
    events_per_s: float
    packets_per_event: float
    failed_packets_percent: float
    scenario: Scenario

    @model_validator(mode="before")
    @classmethod
    def _with_rail_current(cls, saved: Any) -> Any:
        """A result from a version that had no loads lacks the rail's current."""
        if isinstance(saved, dict) and "mean_current_ua" in saved:
            return {"rail_current_ua": saved["mean_current_ua"], **saved}
        return saved
