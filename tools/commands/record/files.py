"""The files of a recording, which grow as its rows come."""

import contextlib
from datetime import datetime, timedelta
from pathlib import Path

from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.devices.recording.loss_log import AbsenceMarks, LossLog
from eegtwin.host.edf_sink import EdfSink
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import LatestRows
from eegtwin.tools.commands.record.signal_meter import SignalMeter
from eegtwin.traces.recordings.edf.writer import EdfWriter, edf_suffix

PART_FILES = r"recording(-[0-9]+)?\.[eb]df", r"loss-trace(-[0-9]+)?\.csv"
_LATEST_S = 5


class RecordingFiles(contextlib.ExitStack):
    """Opens the EDF file and the loss trace of each part of a recording, and closes them on exit.

    A later part has its number in its names, as in `recording-2.edf`. For the report, `meters`
    measure each part's signal, and `latest` keeps its last seconds. `by_channel` is as for
    `LossLog`. `zero_time` is the date and time from which the host's clock counts, if known.
    """

    def __init__(
        self,
        folder: Path,
        *,
        over_ble: bool,
        by_channel: bool = False,
        zero_time: datetime | None = None,
    ) -> None:
        super().__init__()
        self.signals: list[Path] = []
        self.traces: list[Path] = []
        self.latest: list[LatestRows] = []
        self.meters: list[SignalMeter] = []
        self._folder, self._over_ble, self._by_channel = folder, over_ble, by_channel
        self._zero_time = zero_time

    def new_sinks(self, layout: SignalLayout, began_ns: int = 0) -> list[Sink]:
        """Open the files of a part whose first row came at `began_ns`, and return their sinks."""
        part = f"-{len(self.signals) + 1}" if self.signals else ""
        channels, rate_hz = len(layout.channels), layout.rate_hz
        self.signals.append(self._folder / f"recording{part}{edf_suffix(layout.bits)}")
        self.traces.append(self._folder / f"loss-trace{part}.csv")
        self.latest.append(LatestRows(channels, _LATEST_S * rate_hz))
        self.meters.append(SignalMeter(layout))
        writer = EdfWriter(
            self.signals[-1],
            channels=layout.channels,
            rate_hz=rate_hz,
            bits=layout.bits,
            step_uv=layout.step_uv,
            zero_uv=layout.zero_uv,
            annotations_per_record=rate_hz // 6,  # room for every gap, if half is lost at random
            start=self._time_at(began_ns),
        )
        self.enter_context(writer)
        trace = self.enter_context(self.traces[-1].open("w", encoding="utf-8", newline="\n"))
        return [
            # First, so that an annotation lands in the EDF record that it describes.
            AbsenceMarks(writer, channels=channels, rate_hz=rate_hz),
            EdfSink(writer, channels=channels, rate_hz=rate_hz, bits=layout.bits),
            LossLog(trace, rate_hz, after_retries=self._over_ble, by_channel=self._by_channel),
            self.latest[-1],
            self.meters[-1],
        ]

    def _time_at(self, time_ns: int) -> datetime | None:
        with contextlib.suppress(OverflowError):  # a capture may have been edited
            return self._zero_time and self._zero_time + timedelta(microseconds=time_ns // 1000)
        return None
