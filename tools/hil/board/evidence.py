"""What an engineer needs to debug a board that failed: the wrong field, the bytes and the input."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.frames.envelope import HEADER_BYTES
from eegtwin.host.board.client import MAX_TRANSCRIPT_BYTES
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.hil.board.case import Case
from eegtwin.tools.hil.board.comparison import Comparison, WrongFrame
from eegtwin.tools.hil.board.fields import Field, first_wrong_field
from eegtwin.tools.hil.result import FrameMismatch
from eegtwin.tools.report.document import escape_csv

EXPECTED_FILE, ACTUAL_FILE, ROWS_FILE, COMMANDS_FILE = FILES = (
    "failure-expected.bin",
    "failure-actual.bin",
    "failure-rows.csv",
    "failure-commands.bin",
)
_BYTES_PER_LINE = 8
_LINES_AROUND = 2


def describe_run(run: Comparison) -> list[str]:
    """Return the lines that give a failed case's settings, and the last steps before it failed."""
    steps = run.history.steps if run.history else []
    return [*run.case.describe(), *[f"steps:    {', '.join(steps)}"] * bool(steps)]


def describe_mismatch(
    case: Case, wrong: WrongFrame, earlier_frames: int
) -> tuple[FrameMismatch, list[str]]:
    """Return how a frame differs from the model's, and the lines that show it.

    `earlier_frames` were compared before its case began.
    """
    channels, actual = case.source.channels, wrong.actual
    expected = wrong.expected.data if wrong.expected else b""
    field = first_wrong_field(expected, actual, channels) if expected and actual else None
    reason, channel, sample = _reason(expected, actual, case, field)
    byte = None
    if field:
        pairs = zip(field.bits_in(expected), field.bits_in(actual) + "?", strict=False)
        byte = (field.start + [one == other for one, other in pairs].index(False)) // 8
    mismatch = FrameMismatch(
        frame=earlier_frames + wrong.number,
        case=case.name,
        channel=channel,
        sample=sample,
        reason=reason,
        field=field and field.name,
        byte=byte,
        expected_hex=expected.hex(),
        actual_hex=actual.hex(),
    )
    lines = _field_lines(field, expected, actual) if field else []
    return mismatch, [*lines, *side_by_side(expected, actual, byte or 0, field)]


def side_by_side(expected: bytes, actual: bytes, byte: int, field: Field | None) -> list[str]:
    """Return two frames in hex around `byte`, with marks under those of the field that differ."""
    step = _BYTES_PER_LINE
    width, middle = 3 * step + 2, byte - byte % step
    marked = range(field.start // 8, -(-field.stop // 8)) if field else range(0)
    titles = f"expected, {len(expected):,} bytes", f"actual, {len(actual):,} bytes"
    lines = [f"{'byte':>5}  {titles[0]:{width}}{titles[1]}"]
    stop = min(middle + (_LINES_AROUND + 1) * step, max(len(expected), len(actual)))
    for start in range(max(middle - _LINES_AROUND * step, 0), stop, step):
        left, right = (frame[start : start + step].hex(" ") for frame in (expected, actual))
        lines.append(f"{start:5}  {left:{width}}{right}".rstrip())
        marks = " ".join(
            "^^" if at in marked and expected[at : at + 1] != actual[at : at + 1] else "  "
            for at in range(start, start + step)
        )
        if marks.strip():
            lines.append(f"{'':5}  {marks:{width}}{marks}".rstrip())
    return lines


def failure_files(run: Comparison) -> dict[str, Callable[[Path], object]]:
    """Return a writer for each file that shows a failed case, by the file's name.

    The rows are those of the wrong frame, or else those of the frames that were made last before
    the failure. They include the rows that a filter sees on each side.
    """
    case, wrong, files = run.case, run.wrong_frame, dict[str, Callable[[Path], object]]()
    reach = FILTER_REACH * any(method == "filtered" for method, _ in case.decimators.values())
    frame_rows, last = case.config.rows_per_frame, run.last_injected
    start, stop = (last.start - reach) // frame_rows * frame_rows, last.stop
    if wrong:
        expected = wrong.expected.data if wrong.expected else b""
        files[EXPECTED_FILE] = partial(Path.write_bytes, data=expected)
        files[ACTUAL_FILE] = partial(Path.write_bytes, data=wrong.actual)
        if wrong.expected:
            start = wrong.expected.first_row
            stop = min(start + wrong.expected.rows + reach, case.rows)
    if run.history and len(run.history.transcript) < MAX_TRANSCRIPT_BYTES:
        files[COMMANDS_FILE] = partial(Path.write_bytes, data=run.history.transcript)
    if stop:
        files[ROWS_FILE] = partial(_write_rows, case=case, start=max(start - reach, 0), stop=stop)
    return files


def _write_rows(path: Path, case: Case, start: int, stop: int) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["row", *map(escape_csv, case.source.channels)])
        rows = case.source.read(start, stop).T.tolist()
        writer.writerows([number, *codes] for number, codes in enumerate(rows, start))


def _field_lines(field: Field, expected: bytes, actual: bytes) -> list[str]:
    lines = [f"field:    {field.name}, from bit {7 - field.start % 8} of byte {field.start // 8}"]
    for name, frame in (("expected:", expected), ("actual:  ", actual)):
        bits = field.bits_in(frame)
        is_whole = len(bits) == field.stop - field.start
        value = f"({int(bits, 2):,})" if is_whole else "(the frame ends)"
        lines.append(f"{name} {bits} {value}")
    return lines


def _reason(
    expected: bytes, actual: bytes, case: Case, field: Field | None
) -> tuple[str, str | None, int | None]:
    """Return what a receiver would find wrong, and the EEG channel and row if it is a sample."""
    if not actual:
        return "the board has no frame to send", None, None
    if not expected:
        return "the board sent a frame when none was due", None, None
    where, channels = f"in {field.name}" if field else "after its end", case.source.channels
    if case.segment_codec:  # one wrong bit changes a whole segment, so no sample is the cause
        return f"the first difference is {where}", None, None
    model, board = _decoded(expected, len(channels)), _decoded(actual, len(channels))
    if not board:
        return f"the frame does not decode, and first differs {where}", None, None
    if not np.array_equal(model.index, board.index):
        spans = [f"{rows.index[0]:,} to {rows.index[-1]:,}" for rows in (board, model)]
        return f"it holds rows {spans[0]}, and should hold rows {spans[1]}", None, None
    differs = (model.origins != board.origins) | (model.codes != board.codes)
    if not differs.any():
        part = "envelope" if field and field.start < 8 * HEADER_BYTES else "coding"
        return f"its samples are right, but its {part} differs {where}", None, None
    row, channel = np.argwhere(differs.T)[0].tolist()
    values = [
        str(rows.codes[channel, row]) if rows.origins[channel, row] == Origin.SENT else "left out"
        for rows in (board, model)
    ]
    sample, name = int(model.index[row]), channels[channel]
    return f"sample {sample:,} of {name} is {values[0]}, and should be {values[1]}", name, sample


def _decoded(frame: bytes, channels: int) -> Rows:
    data = np.frombuffer(frame, np.uint8)
    return FrameDecoder(channels).feed(Delivery(data, np.array([data.size]), np.zeros(1, np.int64)))
