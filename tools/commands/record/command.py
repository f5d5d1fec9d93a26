"""`eegtwin record` as a Python call."""

import itertools
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.firmware_model.packets.described import format_files, load_format
from eegtwin.host.applications.find import find_applications
from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.devices.kinds import emulated_kinds, find_link
from eegtwin.host.devices.recording import capture
from eegtwin.host.devices.recording.live import LiveApplication, LiveModel
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.devices.recording.session import PROMPT_TICK_S, TICK_S, Session
from eegtwin.host.receiver import Sink
from eegtwin.tools.commands.emulate.stand_in import open_device
from eegtwin.tools.commands.record.files import PART_FILES, RecordingFiles
from eegtwin.tools.commands.record.report import record_document, record_plots
from eegtwin.tools.commands.record.result import RecordResult, summarise
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.scenario.files import files_at
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.event_loop import run_async
from eegtwin.traces.base.limits import MAX_RUN_S
from eegtwin.traces.base.output import failed_file, folder_error


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordStatus:
    """The progress of a recording, as `record` passes it to `on_status`.

    `silent_s` is the time for which rows have been overdue. `missing_rows` includes those rows.
    """

    is_connected: bool
    duration_s: float
    measured_rate_hz: float | None
    rows: int
    missing_rows: int
    battery_percent: float | None
    contact: dict[str, float]
    warnings: tuple[str, ...] = ()  # so far
    silent_s: float = 0.0


def record(
    device: str,
    out: str | Path,
    *,
    duration_s: float | None = None,
    adapter: str | None = None,
    format: str | Path | None = None,
    lsl: bool = False,
    applications: Sequence[str] = (),
    threshold: float | None = None,
    model: str | Path | None = None,
    stop: threading.Event | None = None,
    on_status: Callable[[RecordStatus], None] | None = None,
    on_decision: Callable[[str, float, str], None] = lambda name, at_s, decision: None,
) -> RecordResult:
    """Record EEG from a headset or a board, and count the packets that are lost.

    The call blocks for `duration_s`, or until `stop` is set. The files are valid at every moment,
    and an earlier recording is never replaced.

    Args:
        device: The device, such as "cyton:/dev/ttyUSB0" or "ble:MyBoard". "emulated:cyton" needs no
            hardware.
        out: A folder for the recording, the raw packets (`capture.jsonl`), the loss trace,
            `result.json` and `report.html`.
        duration_s: How long to record. Default: until `stop` is set.
        adapter: A Bluetooth controller to use directly, such as "usb:0", or the port of an emulated
            device. Default: the system's Bluetooth.
        format: The packet format of "serial:PORT", "ble:NAME" or "emulated:custom": a file, or the
            name of a built-in format.
        lsl: Also stream the EEG to other programs, over Lab Streaming Layer (LSL).
        applications: Applications to run on the live EEG: "mci", "depression" or "FILE.py:OBJECT".
        threshold: The score that the applications compare with. Default: each one's first score.
        model: A classifier from `select_features`, to run on the live EEG.
        stop: An event that ends the call when another thread sets it.
        on_status: Called regularly with the status so far, such as the sample rate and the loss.
        on_decision: Called for each decision of an application or the model, with its name, the
            time in seconds, and the decision as text.

    Returns:
        What was recorded, and how much was lost.
    """
    if duration_s is not None and not 0 < duration_s <= MAX_RUN_S:
        raise InputError(f"--duration-s {duration_s:g} is out of range; use up to 366 days")
    folder = Path(out)
    if taken := [*folder.glob("recording*.[eb]df"), *folder.glob(capture.FILE_NAME)]:
        raise InputError(f"{taken[0]} is an earlier recording; name a new folder with --out")
    inputs = [*(files_at(model) if model else ()), *(format_files(format) if format else ())]
    claimed = claim(folder, "record", inputs, PART_FILES)
    described = load_format(format) if format else None
    makers: list[Callable[[SignalLayout], Sink]] = [
        partial(LiveApplication, application, threshold, show=partial(on_decision, name))
        for name, application in find_applications(applications).items()
    ]
    if model is not None:
        makers.append(
            partial(LiveModel, BciModel.load(Path(model)), show=partial(on_decision, "model"))
        )
    with open_device(device, adapter, emulated_kinds(), str(format or "")) as place:
        kind, link = find_link(place.device, place.adapter, described)
        session = Session(link, PROMPT_TICK_S if lsl or model else TICK_S)
        protocol, over_ble = kind.load(), kind.transport == "ble"
        files = RecordingFiles(
            folder,
            over_ble=over_ble,
            by_channel=protocol.has_packet_per_channel,
            zero_time=session.zero_time,
        )
        if lsl:
            need_extra("hil", "pylsl")
            from eegtwin.host.devices.recording.lsl import LslSink, source_id

            def new_outlet(layout: SignalLayout) -> Sink:
                source = source_id(place.device, place.adapter, recorder.info)
                return LslSink(source, layout, session.zero_ns)

            makers.append(new_outlet)

        def new_sinks(layout: SignalLayout) -> list[Sink]:
            live = [make(layout) for make in makers]  # first, so that a refusal leaves no file
            return [*files.new_sinks(layout, recorder.part_began_ns), *live]

        recorder = Recorder(
            protocol.new_decoder,
            new_sinks,
            duration_s=duration_s,
            keeps_numbers=protocol.keeps_numbers,
        )

        def on_tick() -> None:
            if on_status:
                on_status(_status(session, recorder))

        path = _new_capture(folder)
        try:
            with files, path.open("w", encoding="utf-8", newline="\n") as file:
                header = capture.CaptureHeader(
                    kind.protocol,
                    over_ble,
                    duration_s,
                    packet_format=described.to_table() if described else None,
                    zero_time=session.zero_time,
                )
                writer = capture.CaptureWriter(file, header)
                run_async(session.run(writer, recorder, stop or threading.Event(), on_tick))
                recorder.finish()
        except OSError as error:
            failed = folder / (failed_file(folder, error) or "")
            raise InputError(
                f"cannot continue writing {failed}: {error.strerror}. The data recorded so far is "
                "saved."
            ) from None
        finally:
            # A failed start must not stand in the way of the next try.
            if not recorder.connections:
                path.unlink()
            elif not recorder.parts:
                path.replace(_free_name_for_unusable(folder))
        if not recorder.parts:
            raise recorder.no_eeg_error(
                recorder.problem or f"{device} sent no EEG before it was stopped; record for longer"
            )
        result = summarise(device, recorder, files, is_timed=True)
        with claimed.staged([path, *files.signals, *files.traces]) as scratch:
            result.save(scratch)
            write_report(scratch, record_document(result), record_plots(recorder, files))
        return result


def _new_capture(folder: Path) -> Path:
    path = folder / capture.FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        raise folder_error(folder, error.strerror) from None
    return path


def _free_name_for_unusable(folder: Path) -> Path:
    suffixes = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    paths = (folder / f"unusable-capture{suffix}.jsonl" for suffix in suffixes)
    return next(path for path in paths if not os.path.lexists(path))


def _status(session: Session, recorder: Recorder) -> RecordStatus:
    parts, overdue_rows = recorder.parts, recorder.overdue_rows(session.drained_ns)
    silent_s = overdue_rows / parts[-1].layout.rate_hz if parts else 0.0
    return RecordStatus(
        is_connected=session.is_connected,
        duration_s=recorder.duration_s + silent_s,
        measured_rate_hz=parts[-1].timebase.measured_rate_hz if parts else None,
        rows=recorder.rows,
        missing_rows=recorder.missing_rows + overdue_rows,
        battery_percent=recorder.status.battery_percent,
        contact=dict(recorder.status.contact),
        warnings=tuple(sorted(recorder.status.notes)),
        silent_s=silent_s,
    )
