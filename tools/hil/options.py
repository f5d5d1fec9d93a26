"""The options of a hardware test, and the arguments of `eegtwin hil` that give them."""

from dataclasses import dataclass
from pathlib import Path

from eegtwin.host.board.client import TIMEOUT_S
from eegtwin.host.devices.kinds import KINDS, check_kind
from eegtwin.tools.results import Progress, quietly
from eegtwin.traces.base.errors import InputError

EMULATED_BOARD = "emulated:board"
RENODE = "renode"


@dataclass(frozen=True, slots=True, kw_only=True)
class HilOptions:
    """The options of `hil_test`, which explains them."""

    adapter: str | None = None
    format: str | Path | None = None
    stress: bool = False
    source_dir: str | Path | None = None
    target: str | None = None
    current: str | Path | None = None
    current_rate_hz: float | None = None
    supply_v: float | None = None
    timeout_s: float = TIMEOUT_S
    out: str | Path | None = None
    progress: Progress = quietly


def check_options(device: str, options: HilOptions) -> None:
    """Refuse an unknown kind of device, and options that cannot apply to it."""
    check_kind(device.partition(":")[0], [*KINDS, "emulated", RENODE])
    if not 0 < options.timeout_s <= 3600:
        raise InputError(
            f"--timeout-s {options.timeout_s:g} is not possible; use more than 0 and at most 3600"
        )
    if (options.source_dir or options.target) and device != EMULATED_BOARD:
        raise InputError(
            f"--source-dir and --target apply only to the device {EMULATED_BOARD}, whose firmware "
            f"eegtwin builds. Name that device, or leave them out to test {device} as it is."
        )
    if device.startswith(f"{RENODE}:") and options.current:
        raise InputError(
            "Renode does not emulate current, so there is nothing to measure; leave --current out"
        )


def device_words(device: str, options: HilOptions) -> list[str]:
    """Return the arguments of `eegtwin hil` that say which device to test."""
    if device != EMULATED_BOARD:
        return [device, *([f"--adapter={options.adapter}"] if options.adapter else [])]
    given = {"--source-dir": options.source_dir, "--target": options.target}
    return [device, *(f"{flag}={value}" for flag, value in given.items() if value)]


def other_flags(options: HilOptions) -> dict[str, object]:
    """Return the other flags that the verdict depends on. The format is in the scenario."""
    return {
        "--stress": options.stress,
        "--current": options.current,
        "--current-rate-hz": options.current_rate_hz,
        "--supply-v": options.supply_v,
        "--timeout-s": options.timeout_s != TIMEOUT_S and options.timeout_s,
    }
