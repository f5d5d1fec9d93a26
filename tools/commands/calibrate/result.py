"""The result of `eegtwin calibrate`."""

from eegtwin.firmware_model.power.parts.part import Figure as PartFigure
from eegtwin.tools.results import Result
from eegtwin.tools.scenario.schema import Scenario


class CalibrationResult(Result):
    """What was measured in a capture, what the model gave before the fit, and the new figures."""

    capture: str
    meter: str
    traffic: str
    chip: str
    duration_s: float
    sample_rate_hz: float
    missing_fraction: float
    events: int
    mean_current_ua: float
    sleep_current_ua: float
    interval_ms: float
    charge_per_event_uc: float
    charge_spread_uc: float
    uncalibrated_charge_uc: float
    uncalibrated_sleep_ua: float
    figures: dict[str, PartFigure]  # those that the fit changed
    scenario: Scenario
