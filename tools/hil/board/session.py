"""Run the scenario and the stress series on one board, and add up what they find."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.host.board.client import Board, BoardError, TooLargeError, UnsupportedError
from eegtwin.host.board.protocol import METHODS, BoardIdentity
from eegtwin.tools.hil.board.case import Case
from eegtwin.tools.hil.board.comparison import Comparison
from eegtwin.tools.hil.board.corners import Corner
from eegtwin.tools.hil.board.model import BoardModel
from eegtwin.tools.hil.board.stress import (
    CODECS,
    SEGMENT_CODECS,
    Abilities,
    smallest_case,
    stress_series,
)
from eegtwin.tools.hil.board.stress_case import StressCase
from eegtwin.tools.hil.result import StressGroup
from eegtwin.tools.report.document import counted
from eegtwin.tools.results import Progress

# For one EEG channel. The reference firmware needs 325 for one row, and 1,296 for a segment.
_AMPLE_BYTES, _AMPLE_BYTES_PER_ROW = 4096, 64


@dataclass(kw_only=True)
class Session:
    """All the cases that one board is put through. Its methods raise BoardError as `Board` does.

    `runs` has a `Comparison` for each case so far. `left_out` says what the board could not take.
    """

    board: Board
    parts: Parts
    runs: list[Comparison] = field(default_factory=list)
    groups: dict[str, list[Comparison]] = field(default_factory=dict)
    shrunk: Counter[str] = field(default_factory=Counter)  # cases made smaller, by group
    left_out: list[str] = field(default_factory=list)
    case: Case | None = None  # the one under way, or that a BoardError has cut short

    @property
    def corners(self) -> set[Corner]:
        """The corners that any case has exercised."""
        return {corner for run in self.runs for corner in run.corners}

    def stress_groups(self) -> list[StressGroup]:
        """Return the figures of each group of the stress series that has begun."""
        return [
            StressGroup(
                name=name,
                cases=len(runs),
                shrunk_cases=self.shrunk[name],
                failed_cases=sum(run.has_failed or run.case is self.case for run in runs),
                frames_compared=sum(run.frames_compared for run in runs),
            )
            for name, runs in self.groups.items()
        ]

    def play(
        self, case: Case, script: Callable[[Comparison], None], group: str | None = None
    ) -> None:
        """Configure the board for a case, run its script, and check the counters at the end."""
        self.case = case
        self.board.configure(case.config)
        self.runs.append(run := Comparison(case, self.board, BoardModel(case, self.parts)))
        if group:
            self.groups.setdefault(group, []).append(run)
        try:
            script(run)
            run.check_counters()
        except BoardError:
            run.keep_history()
            raise

    def stress(self, seed: int, identity: BoardIdentity, progress: Progress) -> None:
        """Run the stress series, with the codecs and decimators that the board has."""
        series = stress_series(seed, self._find_abilities(identity))
        total, done = sum(case.codes.size for cases in series.values() for case in cases), 0
        for group, cases in series.items():
            too_large = 0
            for number, case in enumerate(cases, 1):
                too_large += not self._play_what_fits(case, f"{group} {number}", group)
                progress((done := done + case.codes.size) / total)
            if too_large:
                self.left_out.append(
                    f'{too_large} of the {len(cases)} stress cases of the group "{group}" do not '
                    "fit the board's memory, and were left out."
                )

    def _play_what_fits(self, whole: StressCase, name: str, group: str) -> bool:
        """Play a case, made smaller until the board has room. Return False if it never has."""
        case: StressCase | None = whole
        while case:
            with suppress(TooLargeError):
                self.play(case.as_case(f'stress case "{name}"', self.parts), case.script, group)
                self.shrunk[group] += case is not whole
                return True
            case = case.smaller()
        return False

    def _find_abilities(self, identity: BoardIdentity) -> Abilities:
        """Ask for each codec and decimator in turn. Identify does not list them."""
        codecs = [codec for codec in CODECS if self._takes(smallest_case(codec), identity)]
        if not codecs:
            raise BoardError(
                "the board refused the configuration command, for both codec raw and codec lossless"
            )
        methods = [one for one in METHODS if self._takes(smallest_case(codecs[0], one), identity)]
        lossy = [codec for codec in SEGMENT_CODECS if self._takes(smallest_case(codec), identity)]
        lacks = [
            f"the codec {one}" for one in (*CODECS, *SEGMENT_CODECS) if one not in codecs + lossy
        ]
        lacks += [f"{one} decimation" for one in METHODS if one not in methods]
        self.left_out += [
            f"The board does not support {one}, so --stress left it out." for one in lacks
        ]
        return Abilities(
            codecs=codecs,
            segment_codecs=lossy,
            methods=methods,
            buffer_bytes=identity.max_buffer_bytes,
        )

    def _takes(self, case: StressCase, identity: BoardIdentity) -> bool:
        self.case = case.as_case("the search for its codecs and decimators", self.parts)
        try:
            self.board.configure(self.case.config)
        except UnsupportedError:
            return False
        except TooLargeError:
            if identity.sample_bytes < _AMPLE_BYTES + _AMPLE_BYTES_PER_ROW * (case.frame_rows - 1):
                return False
            raise BoardError(
                f"the board reports {identity.sample_bytes:,} bytes of memory for samples, but "
                f"says that even one channel with {counted(case.frame_rows, 'row')} per frame "
                "does not fit"
            ) from None
        return True
