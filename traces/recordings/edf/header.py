"""The fields of an EDF or BDF header, in file order, with their widths in bytes.

EDF, the European Data Format, has 16-bit samples. BDF is BioSemi's variant with 24 bits.
"""

BDF_VERSION = b"\xffBIOSEMI"
BLOCK_BYTES = 256  # the size of the fixed part, and of the part that each signal adds
MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
EQUIPMENT = "eegtwin"  # in the field `recording` of the files that eegtwin writes
EARLY_DATE = "Early_startdate"  # eegtwin's own subfield, for a date that other readers refuse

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
# The header has the first of these fields for all signals, then the second, and so on.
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
    """Return the bytes of the header that hold the field `name`.

    For a field of a signal, give the index of that `signal` and the number of `signals`.
    """
    fields = FILE_FIELDS if name in FILE_FIELDS else SIGNAL_FIELDS
    start = sum(list(fields.values())[: list(fields).index(name)])
    if fields is SIGNAL_FIELDS:
        start = BLOCK_BYTES + start * signals + signal * fields[name]
    return slice(start, start + fields[name])


def header_text(field: str) -> str:
    """Decode a field that was read as Latin-1 again as UTF-8, if it is valid UTF-8.

    The format allows only ASCII, but text such as `µV` is common.
    """
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeDecodeError:
        return field.strip()
