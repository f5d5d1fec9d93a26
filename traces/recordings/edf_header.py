"""The fields of an EDF or BDF header, in file order, with their widths in bytes."""

BDF_VERSION = b"\xffBIOSEMI"
BLOCK_BYTES = 256  # the fixed part, and what each signal adds

FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start date": 8,
    "start time": 8,
    "header size": 8,
    "reserved": 44,
    "record count": 8,
    "record duration": 8,
    "signal count": 4,
}
# Each of these holds its value for every signal before the next begins.
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
    "signal reserved": 32,
}


def field_span(name: str, signal: int = 0, signals: int = 0) -> slice:
    """Return where a field lies; a signal's field needs its index and the number of signals."""
    fields = FILE_FIELDS if name in FILE_FIELDS else SIGNAL_FIELDS
    start = sum(list(fields.values())[: list(fields).index(name)])
    if fields is SIGNAL_FIELDS:
        start = BLOCK_BYTES + start * signals + signal * fields[name]
    return slice(start, start + fields[name])


def header_text(field: str) -> str:
    """Return a header field as it was meant: the format allows only ASCII, but `µV` is common."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeDecodeError:
        return field.strip()
