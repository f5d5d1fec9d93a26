"""Link-aware firmware: it sends less while the link is bad or the battery is behind its target.

A level is one set of decimation rates, or one quality of a lossy codec. Level 0 is the normal one,
and each higher level takes fewer bytes.
"""

from simpy.events import ProcessGenerator

from eegtwin.firmware_model.headset import FIRST_STEP_DOWN
from eegtwin.firmware_model.policies.battery import BatteryBudget
from eegtwin.firmware_model.policies.controls import HeadsetControls

_SHARE_TO_FREE = 0.1  # of the buffer's capacity; with less, it would be full again at once


class LinkAwareFirmware:
    """Two policies that share the headset's level. It gets the higher of what they ask for.

    `battery_level` is the level for a good link, until `follow_battery` changes it.
    """

    def __init__(self, headset: HeadsetControls, battery_level: int = 0) -> None:
        self._headset, self._battery_level = headset, battery_level
        self._first_step = min(FIRST_STEP_DOWN, headset.levels - 1)
        self._choose_level()

    def follow_link(self) -> ProcessGenerator:
        """Choose the level whenever the link or the buffer changes."""
        headset = self._headset
        while True:
            yield headset.link_changed
            self._choose_level()
            if headset.buffer_needs_room:
                headset.thin_buffer(_SHARE_TO_FREE)

    def follow_battery(self, budget: BatteryBudget) -> ProcessGenerator:
        """Read the fuel gauge at intervals, and choose the level that keeps to `budget`."""
        headset = self._headset
        while True:
            yield headset.wait_s(budget.period_s)
            level = budget.choose(headset.time_s, 1 - headset.battery_fraction)
            if level != self._battery_level:
                self._battery_level = level
                self._choose_level()

    def _choose_level(self) -> None:
        headset = self._headset
        if headset.link_is_bad or headset.buffer_needs_room:
            headset.set_level(max(headset.level, self._first_step, self._battery_level))
        else:
            headset.set_level(self._battery_level)
