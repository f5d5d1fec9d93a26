"""The result of holding a device to the twin."""

from eegtwin.tools.hil.current import CurrentFigures
from eegtwin.tools.hil.headset_figures import HeadsetFigures
from eegtwin.tools.hil.mismatch import FrameMismatch
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class BoardFigures(Figures):
    name: str
    rows: int
    outages: int
    dropped_samples: int | None
    instructions_per_sample: dict[str, float]  # by stage, if the board counts them


class HilResult(Result):
    """A commercial headset takes no stimulus, so it has no frames to compare."""

    device: str
    frames_compared: int = 0
    mismatches: int = 0
    first_mismatch: FrameMismatch | None = None
    board: BoardFigures | None = None
    headset: HeadsetFigures | None = None
    current: CurrentFigures | None = None
    scenario: Scenario
