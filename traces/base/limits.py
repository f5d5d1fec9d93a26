"""How large input may be. Each limit lies far above real use; docs/recordings.md lists them."""

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S

LARGEST_FILE_BYTES = 2**42
LARGEST_DOCUMENT_BYTES = 2**24  # of text that is parsed whole, such as a scenario
LONGEST_RUN_S = 366 * 24 * HOUR_S
MAX_CHANNELS = 4096
MAX_SAMPLES = 2**39  # a week of 256 channels at 3.5 kHz
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1, 1_000_000
# EEG packs to a third or a fifth. Only a file of one repeated value comes near this.
_MAX_PACKING = 200
_ALWAYS_UNPACKED_BYTES = 2**28
_MAX_GROWTH = 200  # 100 Hz at the fastest sampler's 16 kHz is 160
_ALWAYS_RESAMPLED = 2**25


def check_file_size(place: object, size: int, most: int = LARGEST_FILE_BYTES) -> None:
    if size > most:
        raise InputError(
            f"{place} holds {size:,} bytes or more, and the limit is {most:,}; "
            "check that it is the right file, or cut it into parts"
        )


def check_unpacked_size(place: object, packed: int, unpacked: int) -> None:
    """Refuse a small archive that would fill the disk, or take hours to read."""
    if unpacked > _ALWAYS_UNPACKED_BYTES + _MAX_PACKING * packed:
        raise InputError(
            f"{place} unpacks to over {_MAX_PACKING} times its size, which is the limit; "
            "if it really holds a measurement, unpack it first"
        )
    check_file_size(place, unpacked)


def check_growth(place: object, samples: int, resampled: int) -> None:
    """Refuse a small recording that a far higher rate would make fill the disk."""
    if resampled > _ALWAYS_RESAMPLED + _MAX_GROWTH * samples:
        raise InputError(
            f"{place} would grow from {samples:,} to {resampled:,} samples as it is resampled, and "
            f"the limit is {_MAX_GROWTH} times; check the rates, or export a part of it"
        )


def check_recording_size(place: object, channels: int, rows: int, rate_hz: float) -> None:
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{place} has a rate of {rate_hz:g} Hz, and the limits are {LOWEST_RATE_HZ} Hz and "
            f"{HIGHEST_RATE_HZ:,} Hz; check its header, its time column or --rate-hz"
        )
    for count, most, unit in (
        (channels, MAX_CHANNELS, "channels"),
        (rows / rate_hz, LONGEST_RUN_S, "seconds"),
        (channels * rows, MAX_SAMPLES, "samples"),
    ):
        if count > most:
            raise InputError(
                f"{place} has {count:,.0f} {unit}, and the limit is {most:,}; export a part of it"
            )
