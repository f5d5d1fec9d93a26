"""`eegtwin decode` as a Python call."""

import filecmp
import shutil
from collections.abc import Iterator
from pathlib import Path

from eegtwin.firmware_model.packets.described import format_files, from_table, load_format
from eegtwin.host.devices.interfaces import MAX_RATE_HZ
from eegtwin.host.devices.kinds import check_kind, kinds_by_protocol, load_protocol
from eegtwin.host.devices.recording import capture
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.devices.recording.text_log import find_text_log
from eegtwin.tools.commands.record.files import PART_FILES, RecordingFiles
from eegtwin.tools.commands.record.report import record_document, record_plots
from eegtwin.tools.commands.record.result import RecordResult, summarise
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.traces.base.errors import InputError


def decode(
    kind: str,
    file: str | Path,
    out: str | Path,
    *,
    serial: str | None = None,
    rate_hz: float | None = None,
    format: str | Path | None = None,
) -> RecordResult:
    """Convert the raw bytes that a device sent into an EEG recording, as `record` writes it.

    Args:
        kind: The device's protocol, such as "cyton". For your own packets it is "custom".
        file: A `capture.jsonl` from `record`, a text log of packets, or a plain binary dump.
        out: A folder for the recording, the loss trace, `result.json` and `report.html`.
        serial: For "emotiv": the serial number of the USB dongle.
        rate_hz: The sample rate, if the bytes do not show it.
        format: For "custom": the packet format, as a file or the name of a built-in format. A
            capture holds its own format, and this overrides it.

    Returns:
        What was decoded, and how much was lost.
    """
    check_kind(kind, kinds := kinds_by_protocol())
    path, out = Path(file), Path(out)
    if rate_hz is not None and kinds[kind].needs_format:
        raise InputError(
            "a packet format has its own sample rate; leave out --rate-hz, and set the rate in "
            "the format file"
        )
    if rate_hz is not None and not (1 <= rate_hz <= MAX_RATE_HZ and rate_hz % 1 == 0):
        raise InputError(
            f"--rate-hz {rate_hz:g} is not a valid rate; give a whole number up to {MAX_RATE_HZ:,}"
        )
    saved = capture.read_header(path)
    header = saved or capture.CaptureHeader(kind, is_dump=True)
    described = load_format(format) if format else None
    notify = described.file.ble.notify if described and described.file.ble else ""
    if log := None if saved else find_text_log(path, notify):
        header = capture.CaptureHeader(kind, log.over_ble, zero_time=log.zero_time, is_log=True)
    # A board that was recorded as the wrong kind can still be decoded with its own format.
    if header.protocol != kind and not (format and kinds[kind].needs_format):
        raise InputError(
            f"{path} was captured from a device of the kind {header.protocol}; decode it as that "
            "kind"
        )
    if header.packet_format and not described:
        described = from_table(header.packet_format, str(path))
    needs_boundaries = described and not described.layout and not described.framing.is_stream
    if header.is_dump and needs_boundaries:
        raise InputError(
            f"{path} is a plain dump, which does not show where each notification ends, and the "
            "format's Python decode() needs that. Save the packets as a text log instead, with an "
            "ISO date and time and one packet in hex on each line."
        )
    protocol = load_protocol(kind, described)
    header = header._replace(
        protocol=kind, packet_format=described.to_table() if described else None
    )
    own = out / capture.FILE_NAME
    # A recording's own capture stays as it is, and the other files are made from it again.
    is_in_place = bool(saved) and own.is_file() and filecmp.cmp(own, path, shallow=False)
    claimed = claim(
        out,
        "decode",
        [
            *([] if is_in_place and own.samefile(path) else [path]),
            *(format_files(format) if format else ()),
        ],
        PART_FILES if is_in_place else [*PART_FILES, own.name],
        takes_over_from="record" if is_in_place or _is_converted(own) else None,
    )
    if own.exists() and not is_in_place and not _is_converted(own):
        raise InputError(f"{own} is an earlier recording; name a new folder with --out")
    given = {"serial": serial, "rate_hz": rate_hz and f"{rate_hz:g}"}
    info = {key: value for key, value in given.items() if value}

    def read_events() -> Iterator[capture.Event]:
        if saved:
            return capture.read_capture(path)
        return log.events(info) if log else capture.read_dump(path, info)

    with claimed.staged([own] if is_in_place else ()) as folder:
        files = RecordingFiles(
            folder,
            over_ble=header.over_ble,
            by_channel=protocol.has_packet_per_channel,
            zero_time=header.zero_time,
        )
        recorder: Recorder = Recorder(
            lambda saved_info: protocol.new_decoder({**saved_info, **info}),
            lambda layout: files.new_sinks(layout, recorder.part_began_ns),
            duration_s=header.duration_s,
            keeps_numbers=protocol.keeps_numbers,
        )
        with files:
            recorder.replay(read_events())
        recorder.status.notes.update(log.warnings if log else ())
        if not recorder.parts:
            suspect = "format" if described else "kind of device"
            reason = recorder.problem or f"check the {suspect}, and that it was streaming"
            how = f"in the format {described.name}" if described else f"as {kind} sends it"
            raise recorder.no_eeg_error(f"{path} holds no EEG {how}: {reason}")
        if saved == header and not is_in_place:
            shutil.copyfile(path, folder / own.name)
        elif not is_in_place:  # the copy holds the format that decoded it
            with (folder / own.name).open("w", encoding="utf-8", newline="\n") as text:
                writer = capture.CaptureWriter(text, header)
                for batch in capture.batches(read_events()):
                    writer.write(batch)
        device = f"{kind}, from {path.name}"
        result = summarise(device, recorder, files, is_timed=not header.is_dump)
        result.save(folder)
        write_report(folder, record_document(result), record_plots(recorder, files))
    return result


def _is_converted(path: Path) -> bool:
    """Return whether this is a capture made from a dump or a log, which may be replaced."""
    header = capture.read_header(path) if path.is_file() else None
    return bool(header and (header.is_dump or header.is_log))
