"""The table of built-in codecs. CONTRIBUTING.md says how to add one."""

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
    that uses it imports it. The two codecs without one are compiled into the kernels of
    `frames/sample_frame.py`, where they also code decimated frames, and frames of any length.
    """

    number: int
    keys: tuple[str, ...]
    segment_class: str | None = None

    def load_class(self) -> "type[SegmentCodec] | None":
        """Import the codec's class, if it has one."""
        if self.segment_class is None:
            return None
        module, name = f"{__package__}.{self.segment_class}".rsplit(".", 1)
        found: type[SegmentCodec] = getattr(importlib.import_module(module), name)
        return found


_SENSING_KEYS = "segment", "decoder", "knob"
_FIXED_KEYS = "measurements", "bits", "matrix", *_SENSING_KEYS
_ADAPTIVE_KEYS = "target_prd_percent", "energy_bound_uj", "classifier", *_SENSING_KEYS

CODECS = {
    "raw": Codec(0, ("frame_ms",)),
    "lossless": Codec(1, ("frame_ms",)),
    "transform": Codec(2, ("segment", "target_prd_percent"), "transform.TransformCodec"),
    "cs": Codec(3, _FIXED_KEYS, "sensing_codecs.FixedSensingCodec"),
    "adaptive-cs": Codec(3, _ADAPTIVE_KEYS, "sensing_codecs.AdaptiveSensingCodec"),
}
