"""What `inspect` found, as JSON and as a document."""

from eegtwin.tools.commands.inspect.survey import BAND_HZ
from eegtwin.tools.report.document import Document, Table, counted, figure, listed, span
from eegtwin.tools.results import FORMAT, Figures, Result
from eegtwin.traces.recordings.recording import Use

_FORMAT_NAMES = {
    "table": "A table",
    "emotivpro": "An EmotivPRO export",
    "testbench": "An Emotiv TestBench export",
    "openbci": "An OpenBCI GUI recording",
    "brainflow": "A BrainFlow recording",
    "mind-monitor": "A Mind Monitor export",
    "muse-lsl": "A muse-lsl recording",
}
_LABELS_SHOWN = 20


class ColumnUse(Figures):
    label: str
    use: str
    channel: str | None
    unit: str | None  # as the file states it


class InspectResult(Result):
    """Here `format` names the recording's format, so the result's own is `result_format`."""

    format: str  # type: ignore[assignment]
    result_format: int = FORMAT
    recording: str
    channels: list[str]
    sample_rate_hz: float
    rows: int
    duration_s: float
    has_counter: bool
    missing_rows: int
    gaps: int
    mean_uv: dict[str, float]
    min_uv: dict[str, float]
    max_uv: dict[str, float]
    band_rms_uv: dict[str, float]
    columns: list[ColumnUse]
    marks: dict[str, int]  # how many have each label


def inspect_document(result: InspectResult) -> Document:
    kind = _FORMAT_NAMES.get(result.format) or f"A file in {result.format.upper()}"
    loss = (
        f"Its packet counter shows {counted(result.missing_rows, 'missing row')} in "
        f"{counted(result.gaps, 'gap')}."
        if result.has_counter
        else "With no packet counter, lost rows would not show."
    )
    figures = result.mean_uv, result.min_uv, result.max_uv, result.band_rms_uv
    channels = [
        (
            *(one.channel, one.label, one.unit or "none; µV assumed"),
            *(figure(by_channel[one.channel]) for by_channel in figures),
        )
        for one in result.columns
        if one.channel is not None
    ]
    band = f"RMS {BAND_HZ[0]}–{BAND_HZ[1]} Hz"
    header = "Channel", "Label in the file", "Unit in the file", "Mean", "Min", "Max", band
    others = [
        (use.value.capitalize(), listed(labels))
        for use in Use
        if use is not Use.EEG
        and (labels := [one.label or "unnamed" for one in result.columns if one.use == use])
    ]
    marks = [(label, f"{count:,}") for label, count in result.marks.items()]
    if len(marks) > _LABELS_SHOWN:
        marks[_LABELS_SHOWN:] = [(f"and {counted(len(marks) - _LABELS_SHOWN, 'other label')}", "")]
    tables = [
        Table("Channels, in µV", header, channels, numeric=(3, 4, 5, 6)),
        Table("Other columns", (), others),
        Table("Marks", ("Label", "Count"), marks, numeric=(1,)),
    ]
    return Document(
        title=f"Recording: {result.recording}",
        lead=f"{kind}, with {counted(result.rows, 'row')}. {loss}",
        headlines=[
            ("Channels", f"{len(result.channels):,}"),
            ("Rate", f"{result.sample_rate_hz:g} Hz"),
            ("Length", span(result.duration_s)),
            ("Missing rows", f"{result.missing_rows:,}" if result.has_counter else "unknown"),
        ],
        tables=[table for table in tables if table.rows],
        warnings=result.warnings,
    )
