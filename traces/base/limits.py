"""Limits on the size of input. Each is far above real use; docs/reference/recordings.md lists them.

In each check, `place` is what the error message calls the input, usually its path.
"""

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S

MAX_FILE_BYTES = 2**42
MAX_DOCUMENT_BYTES = 2**24  # of text that is parsed whole, such as a scenario
MAX_RUN_S = 366 * 24 * HOUR_S
MAX_CHANNELS = 4096
# Instruments write 9.9e37 for an overload. Below this, no later sum or square overflows.
MAX_VALUE = 1e30
MAX_SAMPLES = 2**39  # a week of 256 channels at 3.5 kHz
MIN_RATE_HZ, MAX_RATE_HZ = 1, 1_000_000
# EEG compresses 3 to 5 times. Only a file of one repeated value comes near this ratio.
_MAX_COMPRESSION = 200
_UNPACK_ALLOWANCE_BYTES = 2**28
_MAX_GROWTH = 200  # resampling 100 Hz to the fastest sampler's 16 kHz gives 160
_RESAMPLE_ALLOWANCE_SAMPLES = 2**25


def check_file_size(place: object, size: int, max_bytes: int = MAX_FILE_BYTES) -> None:
    """Raise InputError if a file of `size` bytes is too large."""
    if size > max_bytes:
        raise InputError(
            f"{place} holds {size:,} bytes or more, and the limit is {max_bytes:,}; "
            "check that it is the right file, or cut it into parts"
        )


def check_unpacked_size(place: object, packed: int, unpacked: int) -> None:
    """Raise InputError for a small archive that would fill the disk, or take hours to read."""
    if unpacked > _UNPACK_ALLOWANCE_BYTES + _MAX_COMPRESSION * packed:
        raise InputError(
            f"{place} unpacks to over {_MAX_COMPRESSION} times its size, which is the limit; "
            "if it really holds a measurement, unpack it first"
        )
    check_file_size(place, unpacked)


def check_growth(place: object, samples: int, resampled: int) -> None:
    """Raise InputError if resampling to a far higher rate would make a recording fill the disk."""
    if resampled > _RESAMPLE_ALLOWANCE_SAMPLES + _MAX_GROWTH * samples:
        raise InputError(
            f"{place} would grow from {samples:,} to {resampled:,} samples as it is resampled, and "
            f"the limit is {_MAX_GROWTH} times; check the rates, or export a part of it"
        )


def check_recording_size(place: object, channels: int, rows: int, rate_hz: float) -> None:
    """Raise InputError if a recording's rate, channel count, length or size is past its limit."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{place} has a rate of {rate_hz:g} Hz, and the limits are {MIN_RATE_HZ} Hz and "
            f"{MAX_RATE_HZ:,} Hz; check its header, its time column or --rate-hz"
        )
    for count, limit, unit in (
        (channels, MAX_CHANNELS, "channels"),
        (rows / rate_hz, MAX_RUN_S, "seconds"),
        (channels * rows, MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise InputError(
                f"{place} has {count:,.0f} {unit}, and the limit is {limit:,}; export a part of it"
            )
