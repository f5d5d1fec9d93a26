"""The built-in scenarios, as settings by dotted key."""

from pathlib import Path
from typing import Any

from eegtwin.traces.base.settings import spelled

_ADS1299 = {
    "sampler.front_end": "ads1299",
    "sampler.channels": 8,
    "sampler.rate_hz": 250,
    "sampler.bits": 24,
    "sampler.gain": 24,
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "epoc": {"radio.kind": "epoc", "codec.kind": "raw", "buffer.size_kib": 0},
    "sleep": {
        "duration_s": 8 * 3600,
        "sampler.bits": 24,
        "sampler.rate_hz": 200,
        "radio.interval_ms": 250,
        "battery.capacity_mah": 20,
    },
    "ads1299": {
        **_ADS1299,
        "sampler.rail": "analog",
        "rails.analog": {"voltage_v": 5.0, "converter": "tps61099"},
        "battery.converter": "tps62840",
        "battery.capacity_mah": 300,
    },
    # The rails follow OpenBCI's schematic. An nRF52832 stands in for its RFduino, and the current
    # of its PIC32 is recalled from the data sheet.
    "cyton": {
        **_ADS1299,
        "sampler.rail": "avdd",
        "sampler.negative_rail": "avss",
        "codec.kind": "raw",
        "codec.frame_ms": 4,
        "buffer.size_kib": 4,
        "radio.chip": "nrf52832",
        "radio.regulator": "ldo",
        "radio.supply_v": 3.3,
        "radio.interval_ms": 7.5,
        "battery.converter": "ldo",
        "battery.capacity_mah": 500,
        "rails.avdd": {"voltage_v": 2.5, "converter": "ldo", "source": "main"},
        "rails.inverted": {"converter": "lm2664", "source": "main"},
        "rails.avss": {"voltage_v": -2.5, "converter": "ldo", "source": "inverted"},
        "loads.pic32": {"current_ma": 20},
        "loads.accelerometer": {"part": "lis2dh12"},
        "loads.led": {"part": "led"},
    },
    "patch": {
        "sampler.channels": 2,
        "sampler.rate_hz": 250,
        "sampler.bits": 24,
        "sampler.gain": 12,
        "sampler.rail": "analog",
        "rails.analog": {"voltage_v": 3.0, "converter": "tps63900"},
        "buffer.size_kib": 32,
        "radio.chip": "nrf52832",
        "radio.interval_ms": 250,
        "battery.cell": "cr2032",
        "battery.converter": "direct",
    },
}
# What `eegtwin init` writes at the top of a preset's file.
SUMMARIES = {
    "epoc": "the firmware and radio link of an Emotiv EPOC headset, with no compression, buffer or "
    "retries. The front end and the battery are eegtwin's defaults, not the EPOC's.",
    "sleep": "eight hours of sleep EEG at 200 Hz and 24 bits, on a 20 mAh battery. It is meant for "
    "the two nodes of `eegtwin sync`.",
    "ads1299": "8 EEG channels at 250 Hz and 24 bits, from an ADS1299 on a 5 V boost converter, "
    "with a 300 mAh battery.",
    "cyton": "the rails and loads of an OpenBCI Cyton board, with a 500 mAh battery. An nRF52832 "
    "takes the place of its radio module, and the 20 mA of its PIC32 is assumed.",
    "patch": "a small patch with 2 EEG channels, an ADS1292 and an nRF52832, on a CR2032 coin "
    "cell.",
}


def preset_named(name: str | Path) -> str | None:
    """Return the preset with this name in any letter case, or None. A `Path` is never a preset.

    An output folder such as EPOC stays within reach, because only the exact name hides one.
    """
    if not isinstance(name, str) or (known := spelled(name, PRESETS)) not in PRESETS:
        return None
    return str(known) if known == name or not (Path(name) / "result.json").is_file() else None
