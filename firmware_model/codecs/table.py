"""The table of codecs. CONTRIBUTING.md says how to add one."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegtwin.firmware_model.codecs.interface import SegmentCodec


@dataclass(frozen=True, slots=True)
class Codec:
    """One value of `codec.kind`.

    `number` identifies it in a frame's header. Codecs with the same payload format share a number.
    `keys` are the settings of the scenario's `codec` table that it uses.

    `segment_class` names its `SegmentCodec` as "module.Class" in this package, so that only a run
    that uses it imports it. A codec that `is_custom` is the user's own code (see `custom/`). The
    other two are compiled into the kernels of `frames/sample_frame.py`.
    """

    number: int
    keys: tuple[str, ...]
    segment_class: str | None = None
    is_custom: bool = False

    @property
    def can_decimate(self) -> bool:
        """Whether it codes EEG channels that are on, but below the full rate."""
        return not (self.segment_class or self.is_custom)

    def load_class(self) -> "type[SegmentCodec] | None":
        """Import the codec's class, if it has one."""
        if self.segment_class is None:
            return None
        module, name = f"{__package__}.{self.segment_class}".rsplit(".", 1)
        found: type[SegmentCodec] = getattr(importlib.import_module(module), name)
        return found


_SENSING_KEYS = "segment", "decoder", "knob"
_FIXED_KEYS = "measurements", "bits", "matrix", *_SENSING_KEYS
_ADAPTIVE_KEYS = "target_prd_percent", "energy_bound_uj", "classifier", "features", *_SENSING_KEYS
_TRANSFORM_KEYS = (
    *("segment", "target_prd_percent", "max_error_uv", "band_hz"),
    *("targets_prd_percent", "max_errors_uv", "bands_hz"),
)
_CUSTOM_KEYS = (
    *("frame_ms", "source", "include_dirs", "defines", "flags", "host_flags"),
    *("cycles_per_sample", "timeout_s"),
)

CODECS = {
    "raw": Codec(0, ("frame_ms",)),
    "lossless": Codec(1, ("frame_ms",)),
    "transform": Codec(2, _TRANSFORM_KEYS, "transform_codec.TransformCodec"),
    "cs": Codec(3, _FIXED_KEYS, "sensing_codecs.FixedSensingCodec"),
    "adaptive-cs": Codec(3, _ADAPTIVE_KEYS, "sensing_codecs.AdaptiveSensingCodec"),
    "custom": Codec(255, _CUSTOM_KEYS, is_custom=True),
}
