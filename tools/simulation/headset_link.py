"""A headset, and the receiver at the other end of its radio link."""

from collections.abc import Sequence

from eegtwin.firmware_model.headset import Headset
from eegtwin.host.receiver import Decoder, Receiver, Sink
from eegtwin.tools.simulation.design import Design


class HeadsetLink:
    """A headset, and a `Receiver` that listens to it and passes rows to `sinks`.

    The receiver uses the decoder of the design's packet format, unless `decoder` is given.
    """

    def __init__(
        self,
        design: Design,
        headset: Headset,
        sinks: Sequence[Sink],
        decoder: Decoder | None = None,
    ) -> None:
        self.design, self.headset = design, headset
        decoder = decoder or design.packet_format.new_decoder(design, headset.sampler)
        self.receiver = Receiver(decoder, headset.sampler, sinks)
        headset.env.process(self.receiver.listen(headset))

    def finish(self) -> None:
        """Tell the receiver that nothing more will come."""
        self.receiver.finish(self.headset.acquired_rows)
