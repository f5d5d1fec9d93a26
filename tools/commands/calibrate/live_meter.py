"""The source `ppk2:PORT` of `calibrate` and `hil`: where its capture goes, and what is reported."""

import contextlib
import logging
import shutil
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

from eegtwin.host.meters.live_capture import LiveCapture, Outcome, Request, start_capture
from eegtwin.host.meters.ppk2_protocol import RATE_HZ, supply_mv
from eegtwin.tools.commands.calibrate.result import LiveMeterFigures
from eegtwin.tools.report.document import share, span
from eegtwin.tools.results import Progress, quietly
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.output import folder_error, unused_path
from eegtwin.traces.current.events.supply import PPK2_MIN_UA

_PREFIX = "ppk2:"
_POLL_S = 0.05
_NOTABLE_LOSS = 0.001
_VOLTAGE_TOLERANCE = 0.05  # a cell's nominal voltage is this near to its mean

_log = logging.getLogger(__name__)


def meter_port(source: str | Path | None, supply_v: float | None) -> str | None:
    """Return the PORT of `ppk2:PORT`, or None for any other source, which takes no `supply_v`."""
    if str(source).startswith(_PREFIX):
        return str(source).removeprefix(_PREFIX)
    if supply_v is not None:
        raise InputError("--supply-v is for a live meter; name one as ppk2:PORT, or leave it out")
    return None


def wiring_warnings(figures: LiveMeterFigures, mean_ua: float) -> list[str]:
    """Return advice on the wiring if the meter saw no current."""
    if mean_ua >= PPK2_MIN_UA:
        return []
    supply = "" if figures.supply_v else " Connect its supply to VIN, or give --supply-v."
    return [f"No current flows through the PPK2. Connect the device to VOUT and GND.{supply}"]


class LiveMeter:
    """A PPK2 that is capturing into the file `path`. `open_live_meter` makes one."""

    def __init__(self, request: Request, capture: LiveCapture, *, is_saved: bool) -> None:
        self.path, self.elapsed_s = request.path, capture.elapsed_s
        self._request, self._capture, self._is_saved = request, capture, is_saved

    def wait(self, until_s: float, progress: Progress = quietly) -> None:
        """Wait until a time in the capture. Raise InputError if the meter fails before it."""
        while self.elapsed_s() < until_s and self._capture.is_running():
            progress(self.elapsed_s() / until_s)
            time.sleep(_POLL_S)
        if not self._capture.is_running():
            self._stop()

    def finish(self, expected_v: float, setting: str) -> tuple[LiveMeterFigures, list[str]]:
        """End the capture, and return its figures and warnings.

        A capture with a duration runs to its end first. `expected_v` is the voltage that the model
        assumes, and `setting` says where that comes from.
        """
        while self._request.duration_s and self._capture.is_running():
            time.sleep(_POLL_S)
        outcome, millivolts = self._stop(), self._request.supply_mv
        figures = LiveMeterFigures(
            port=self._request.port,
            file=self.path.name if self._is_saved else None,
            supply_v=millivolts / 1e3 if millivolts else None,
            calibration_v=outcome.voltage_mv / 1e3,
            samples=outcome.samples,
            lost_samples=outcome.lost_samples,
            lost_by_clock=outcome.lost_by_clock,
        )
        warnings = []
        if outcome.replaced:
            warnings.append(
                f"The PPK2 has no usable value for {', '.join(outcome.replaced)} in its "
                "calibration, so nominal values are used. Check it with a known resistor."
            )
        if figures.lost_samples > _NOTABLE_LOSS * figures.samples:
            warnings.append(
                f"{share(figures.lost_samples / figures.samples)} of the PPK2's samples were "
                "lost, and are gaps in the capture. Connect it without a USB hub, or use a less "
                "busy computer."
            )
        if figures.supply_v and abs(figures.supply_v / expected_v - 1) > _VOLTAGE_TOLERANCE:
            warnings.append(
                f"The PPK2 supplied {figures.supply_v:g} V, but the model's current is for "
                f"{expected_v:.3g} V, {setting}. Change --supply-v or the scenario."
            )
        return figures, warnings

    def _stop(self) -> Outcome:
        outcome = self._capture.stop()
        if outcome.error:
            raise InputError(outcome.error)
        return outcome


@contextlib.contextmanager
def open_live_meter(
    port: str, *, supply_v: float | None, out: Path | None, duration_s: float | None = None
) -> Iterator[LiveMeter]:
    """Switch the meter's output on, and capture into a new file in `out`.

    With no `out` the file is temporary. A capture cannot be made again, so it is kept and named if
    the block ends with an error.
    """
    millivolts = None if supply_v is None else supply_mv(supply_v)
    need_extra("hil", "serial")
    folder = out or Path(tempfile.mkdtemp(prefix="eegtwin-"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise folder_error(folder, error.strerror) from None
    path = unused_path(folder, "current-{}.ppk2")
    request = Request(port=port, path=path, supply_mv=millivolts, duration_s=duration_s)
    capture, is_kept = None, False
    try:
        with start_capture(request) as capture:
            yield LiveMeter(request, capture, is_saved=out is not None)
    except BaseException as cause:
        outcome = capture.stop() if capture else Outcome()
        if outcome.error and outcome.error != str(cause):  # it may be why the device failed
            _log.warning("The meter failed too: %s.", outcome.error)
        if is_kept := outcome.samples > 0 and zipfile.is_zipfile(path):
            _log.warning("The capture so far, %s, is in %s.", span(outcome.samples / RATE_HZ), path)
        raise
    finally:
        if not (out or is_kept):
            shutil.rmtree(folder, ignore_errors=True)
