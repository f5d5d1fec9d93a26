"""Check that the Arm build of an encoder gives the same bytes as the native one."""

from itertools import zip_longest

from eegtwin.firmware_model.codecs.custom.codec import CustomCodec
from eegtwin.firmware_model.codecs.custom.verdicts import RawFrame, frame_error
from eegtwin.tools.report.document import counted
from eegtwin.tools.results import Check

_BATCH_SAMPLES = 1 << 14  # a call to the native process costs more than coding a short frame
_CAUSES = (
    "Common causes: `char` is unsigned on Arm; `long` has 32 bits on Arm; floats and <math.h> can "
    "round differently; and undefined behaviour, such as a shift by 32, gives different results. "
    "If your own build uses floats, compile it with -ffp-contract=off."
)


class NativeComparison:
    """Run a native encoder on the frames that the core `core_name` has coded, up to a difference.

    The caller closes it.
    """

    def __init__(self, codec: CustomCodec, core_name: str) -> None:
        self._encoder, self._core_name = codec.new_encoder(), core_name
        self.close = self._encoder.close
        self._frames, self._difference = 0, ""
        self._waiting: list[tuple[RawFrame, bytes]] = []

    def take(self, frame: RawFrame, arm: bytes) -> None:
        """Take the next frame, and its payload from the emulator."""
        if not self._difference:
            self._waiting.append((frame, arm))
            if len(self._waiting) * frame.samples.size >= _BATCH_SAMPLES:
                self._compare()

    def finish(self) -> Check:
        """Return the verdict on all the frames."""
        self._compare()
        message = (
            f"{self._difference}. {_CAUSES}"
            if self._difference
            else f"the {self._core_name} build and the native build wrote the same bytes for the "
            f"{counted(self._frames, 'frame')} of this EEG. The decoder was not run."
        )
        return Check(name="same bytes", passed=not self._difference, message=message)

    def _compare(self) -> None:
        waiting, self._waiting = self._waiting, []
        payloads = self._encoder.encode([frame for frame, _ in waiting])
        self._frames += len(waiting)
        for (frame, arm), native in zip(waiting, payloads, strict=True):
            if arm != native:
                at = [one == other for one, other in zip_longest(arm, native)].index(False)
                clause = (
                    f"is {_byte_at(arm, at)} on the {self._core_name}, and {_byte_at(native, at)} "
                    f"in the native build. They wrote {len(arm):,} and {len(native):,} bytes"
                )
                self._difference = str(frame_error(f"byte {at}", clause, raw=frame)).rstrip(".")
                return


def _byte_at(payload: bytes, at: int) -> str:
    return f"{payload[at]:#04x}" if at < len(payload) else "missing"
