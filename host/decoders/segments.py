"""One frame of a lossy codec, to its codes."""

import functools

import numpy as np

from eegtwin.firmware_model.codecs import sensing
from eegtwin.firmware_model.codecs.bits import peek_bits
from eegtwin.firmware_model.codecs.transform import TransformScratch, decode_transform
from eegtwin.firmware_model.frames.sample_frame import CodecId, FrameHeader
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.traces.base.kernels import Bytes, Codes, kernel


class SegmentDecoder:
    """Frames are solved one at a time, so that no result depends on how they were batched."""

    def __init__(self, reconstructor: Reconstructor) -> None:
        self._reconstructor = reconstructor
        self._scratch = functools.cache(TransformScratch.new)

    def decode(
        self, data: Bytes, at: int, end: int, header: FrameHeader, channels: int
    ) -> Codes | None:
        """Return [channel that is on, row] from the payload between two bit positions, if valid."""
        rows, bits = int(header.rows), int(header.bits)
        if header.codec == CodecId.TRANSFORM:
            length = sensing.SEGMENTS[peek_bits(data, at, 1)]
            codes = np.zeros((channels, length), np.int32)
            if rows <= length:
                at = _transform_all(data, at + 1, end, rows, bits, self._scratch(length), codes)
        else:
            matrix, at = sensing.read_matrix(data, at)
            measured, length = sensing.SensedFrame.new(channels, matrix.segment), matrix.segment
            at = sensing.decode_sensing(data, at, end, bits, measured)
            codes = self._rebuild(matrix, measured, bits) if at >= 0 else np.zeros(0, np.int32)
        return codes[:, :rows] if rows <= length and at >= 0 and 0 <= end - at < 8 else None

    def _rebuild(
        self, matrix: sensing.SensingMatrix, measured: sensing.SensedFrame, adc_bits: int
    ) -> Codes:
        centred = np.zeros(measured.values.shape)
        settings = [(count, bits) for count, bits in measured.settings.tolist()]
        for count, bits in set(settings):
            alike = [row for row, setting in enumerate(settings) if setting == (count, bits)]
            values, steps = measured.values[alike, :count], measured.steps[alike]
            centred[alike] = self._reconstructor.rebuild(matrix, bits, values, steps)
        return np.asarray(
            np.rint(centred + measured.means[:, None]).clip(0, 2**adc_bits - 1), np.int32
        )


@kernel
def _transform_all(
    data: Bytes, at: int, end: int, rows: int, bits: int, scratch: TransformScratch, codes: Codes
) -> int:
    for channel in range(len(codes)):
        if at >= 0:
            at = (
                decode_transform(data, at, end, rows, bits, scratch, codes[channel])
                if at <= end
                else -1
            )
    return at
