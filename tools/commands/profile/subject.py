"""Work out what to profile: the Arm program, its core, and the native codec to compare it with."""

import re
from dataclasses import dataclass
from pathlib import Path

from eegtwin.firmware_model.c.build import REFERENCE_CODECS, reference_codec
from eegtwin.firmware_model.codecs.custom.codec import CustomCodec
from eegtwin.firmware_model.codecs.custom.sources import CodecSources
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.cortex_m.build import build_encoder
from eegtwin.firmware_model.cortex_m.cores import CORES, DEFAULT_CORE, Core
from eegtwin.firmware_model.cortex_m.encoder import ENTRY
from eegtwin.firmware_model.cortex_m.image import Image, read_image
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.tools.commands.profile.frames import FrameSource
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.traces.base.errors import InputError

_WAY_OUT = "Set codec.source to a C file, or name your own build with --elf."


@dataclass(frozen=True, slots=True, kw_only=True)
class Subject:
    """An encoder that is ready to profile. `notes` are warnings for the user."""

    name: str
    image: Image
    core: Core
    native: CustomCodec | None
    notes: tuple[str, ...] = ()


def check_has_encoder(scenario: Scenario, *, has_elf: bool) -> None:
    """Raise InputError if the scenario's samples go through nothing that has a version in C."""
    kind = scenario.codec.kind
    if packet_format_name(scenario) != "frames":
        setting = "packet.format" if scenario.packet.format else "radio.kind = epoc"
        raise InputError(
            f"with {setting}, samples go into packets as they are, so there is no encoder to "
            "profile. Use a scenario without it."
        )
    if scenario.bci.model:
        raise InputError(
            "with bci.model, the headset sends decisions, so there is no encoder to profile. "
            "Use a scenario without it."
        )
    if not (has_elf or kind in REFERENCE_CODECS or CODECS[kind].is_custom):
        raise InputError(
            f"codec.kind = {kind} has no version in C, so it cannot be profiled. Use "
            f"{' or '.join(REFERENCE_CODECS)}, or set codec.source to a C file."
        )


def build_subject(scenario: Scenario, core: Core | None, frames: FrameSource) -> Subject:
    """Build the scenario's codec for the core, and for this computer."""
    notes = () if core else _default_core_notes(scenario)
    settings, core = scenario.codec, core or DEFAULT_CORE
    if is_shipped := not CODECS[settings.kind].is_custom:
        settings = _as_custom(settings, frames)
    sources = CodecSources.of(settings, for_arm=True)
    if not sources.c_files:
        raise InputError(
            f"{sources.python_file} is Python, which a Cortex-M cannot run. {_WAY_OUT}"
        )
    image = read_image(build_encoder(sources, core))
    if ENTRY not in image.symbols:
        raise InputError(
            f"the C files of codec.source do not define {ENTRY}, or make it static. "
            "Only an encoder in C can be profiled."
        )
    return Subject(
        name=scenario.codec.kind if is_shipped else sources.c_files[0].name,
        image=image,
        core=core,
        native=CustomCodec(settings, frames.all_channels, is_shipped=is_shipped),
        notes=notes + _other_core_notes("The encoder", image, core),
    )


def load_subject(scenario: Scenario, core: Core | None, frames: FrameSource, elf: Path) -> Subject:
    """Read the user's own build. With no `core`, take the one that it was built for."""
    image, settings = read_image(elf), scenario.codec
    if ENTRY not in image.symbols:
        raise InputError(
            f"{elf} has no function {ENTRY}. If the linker dropped or inlined it, link with "
            f'-Wl,-u,{ENTRY}. In C++, declare it extern "C".'
        )
    core = core or image.core or DEFAULT_CORE
    notes = [f"The flash and RAM figures are for all of {elf.name}, not only its encoder."]
    notes += _other_core_notes(elf.name, image, core)
    has_source = CODECS[settings.kind].is_custom and settings.source
    native = CustomCodec(settings, frames.all_channels) if has_source else None
    return Subject(name=elf.name, image=image, core=core, native=native, notes=tuple(notes))


def _default_core_notes(scenario: Scenario) -> tuple[str, ...]:
    """Return a warning if the description of the scenario's chip names another core first."""
    chip = load_part(scenario.radio.chip, "chip", "radio.chip")
    named = re.search(r"cortex-m\d+\+?", chip.description.lower())
    own = named and named[0].replace("+", "plus")
    if own == DEFAULT_CORE.name or own not in [one.name for one in CORES]:
        return ()
    return (
        f"These are the figures of a {DEFAULT_CORE.name}. For the {chip.name}, add --core {own}.",
    )


def _other_core_notes(name: str, image: Image, core: Core) -> tuple[str, ...]:
    """Return a warning if the image was built for another core than `core`."""
    other = image.true_core or (image.core and image.core.name)
    warning = f"{name} was built for the {other}, but these are the cycles of the {core.name}."
    return () if other in (None, core.name) else (warning,)


def _as_custom(settings: CodecSettings, frames: FrameSource) -> CodecSettings:
    """Return a built-in codec's C as a custom codec, with just the memory that the frames need."""
    reference = reference_codec(
        settings.kind, frames.frame_rows, frames.channels, frames.parameters
    )
    kept = {f"codec.{key}": getattr(settings, key) for key in ("flags", "arm_flags", "timeout_s")}
    return load_scenario(None, reference | kept).codec
