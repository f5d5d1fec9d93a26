"""Judge how an image behaved: whether it kept running, and how it used its pins and its chips."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eegtwin.host.renode.flash import FlashImage
from eegtwin.host.renode.log import Conversions, Log, Note, NoteKind
from eegtwin.host.renode.settings import ImageSettings
from eegtwin.tools.hil.image.session import MAX_RESETS, Session
from eegtwin.tools.hil.image.stream import Stream
from eegtwin.tools.report.document import counted
from eegtwin.tools.results import Check
from eegtwin.traces.base.units import SECOND_NS

_BAUD_TOLERANCE = 0.035  # about what a receiver allows over the ten bits of a byte
_FULL_PERCENT = 95  # firmware that waits for each packet leaves short gaps even in a full line
_DEBUG_MONITOR = 12  # the exception that BKPT takes
_FIRST_INTERRUPT = 16  # the exception number of IRQ 0


class UartUse(NamedTuple):
    """The set-up of the UART that sends to the host, and the share of the time that it sent."""

    name: str
    baud: int
    has_parity: bool
    busy_percent: float | None


class ImageBehaviour:
    """The notes of one run, and the checks that follow from them."""

    def __init__(
        self, image: FlashImage, settings: ImageSettings, log: Log, session: Session, stream: Stream
    ) -> None:
        self._image, self._settings, self._log = image, settings, log
        self._session, self._stream = session, stream
        self.played: Conversions = log.conversions()
        self.uart_bytes, self._uart_times_ns = log.uart_bytes()

    @property
    def spi(self) -> tuple[str, int] | None:
        """The last SPI master that reached the ADS1299, and its clock in Hz or else 0."""
        name, _, clock_hz = self._last("spi").partition(" ")
        return (name, int(clock_hz)) if name else None

    @property
    def uart(self) -> UartUse | None:
        """The UART that last sent to the host."""
        if not self._last("uart"):
            return None
        name, *numbers = self._last("uart").split()
        (baud, bits, parity), busy_percent = map(int, numbers), None
        start_ns, stop_ns = self._session.first_rows_ns or 0, self._session.last_rows_ns or 0
        if stop_ns > start_ns:
            count = np.ptp(np.searchsorted(self._uart_times_ns, [start_ns, stop_ns]))
            busy_percent = min(
                float(100 * count * bits / baud * SECOND_NS / (stop_ns - start_ns)), 100
            )
        return UartUse(name, baud, bool(parity), busy_percent)

    def checks(
        self, stated_baud: int | None, share_sent: float | None, *, has_repeats: bool
    ) -> Iterator[Check]:
        """Yield the checks. `share_sent` is of the conversions, or None if all came in time.

        `has_repeats` says that some conversions came more than once.
        """
        failure = self._failure()
        is_garbled = self.uart_bytes and not self._session.first_rows_ns
        yield Check(
            name="image",
            passed=not failure,
            message=failure or "the image streamed until the end of the test",
            details=self._stream.explain() if is_garbled else [],
        )
        wrong_pins = ". ".join(self._wrong_pins(has_repeats))
        if wrong_pins or self._session.first_rows_ns:
            message = wrong_pins or "SPI and the UART are on the pins that [image] names"
            yield Check(name="pins", passed=not wrong_pins, message=message)
        if self.spi or self._log.of_kind("misuse"):
            yield self._misuse(
                "ads1299",
                "misuse",
                "the image broke none of the ADS1299's rules that the emulator checks",
            )
        if self._log.of_kind("chip misuse"):
            yield self._misuse("nrf52840", "chip misuse", "")
        if self.uart:
            yield self._uart_check(self.uart, stated_baud, share_sent)

    def warnings(self) -> Iterator[str]:
        """Yield what may do harm on a real board."""
        for note in self._log.of_kind("doubt"):
            yield f"ADS1299, {self._when(note)}: {note.text}."
        outputs, reset_pin = self._last("pins").partition(";")[0].split(), self._settings.reset_pin
        if self.spi and reset_pin not in ("high", *outputs):
            yield (
                f"The image does not drive {reset_pin}, which is image.reset_pin, so the test "
                "assumes that RESET is pulled up. Set image.reset_pin to the right pin, or to "
                "high."
            )
        if self._image.vector_table:
            yield (
                f"The image was started at {self._image.vector_table:#x}, with nothing in the "
                "flash below it. A call to a SoftDevice or a bootloader cannot work."
            )

    def unmodelled(self) -> list[str]:
        """Return the names of what the image used and the emulator lacks."""
        return [note.text for note in self._log.of_kind("unmodelled")]

    def why_no_conversions(self) -> str:
        """Return the message for rows that came although the ADS1299 never converted."""
        start_pin = self._settings.start_pin
        return f"rows arrived, but the ADS1299 was never started; image.start_pin is {start_pin}"

    def _last(self, kind: NoteKind) -> str:
        return next((note.text for note in reversed(self._log.of_kind(kind))), "")

    def _where(self, pc: int) -> str:
        function = self._image.function_at(pc)
        return f"PC 0x{pc:08X}" + (f" in {function}" if function else "")

    def _when(self, note: Note) -> str:
        return f"at {note.time_ns / SECOND_NS:.6f} s, {self._where(note.pc)}"

    def _misuse(self, name: str, kind: NoteKind, success: str) -> Check:
        told = [f"{note.text} ({self._when(note)})" for note in self._log.of_kind(kind)]
        return Check(name=name, passed=not told, message="; ".join(told) or success)

    def _failure(self) -> str | None:
        session, resets = self._session, self._log.of_kind("reset")
        if faults := self._log.of_kind("fault"):
            return f"it {faults[0].text} ({self._when(faults[0])})"
        if len(resets) >= MAX_RESETS or (len(resets) > 1 and not session.first_rows_ns):
            cause = f"because {resets[0].text} ({self._when(resets[0])})"
            return f"it resets in a loop, {cause}. {self._progress()}"
        first_byte_ns = self._uart_times_ns[0] if self._uart_times_ns.size else 0
        first_read_ns = self.played.times_ns[self.played.was_read][:1].sum()
        for reset in resets if session.first_rows_ns else ():
            if reset.time_ns > max(first_byte_ns, first_read_ns):
                return f"it was reset while it streamed, because {reset.text} ({self._when(reset)})"
        if session.dialogue_error:
            return f"the format's start-up exchange with the image failed: {session.dialogue_error}"
        return None if session.is_complete else ". ".join(self._silence())

    def _silence(self) -> Iterator[str]:
        """Yield the sentences that tell how far a silent image got, and where it is now."""
        state = self._log.of_kind("exception")[-1]
        now_s = state.time_ns / SECOND_NS
        last_ns = self._session.last_rows_ns
        if self._log.of_kind("abandoned"):
            yield (
                "it hung in a busy loop, or is too slow to emulate. The test was ended early, at "
                f"{now_s:g} s, because the image kept Renode busy and sent no row. Raise "
                "--timeout-s to give it more time"
            )
        elif last_ns:
            yield (
                f"it hung or stopped sending: no row from {last_ns / SECOND_NS:g} s to {now_s:g} s"
            )
        elif self.uart_bytes:
            sent = counted(len(self.uart_bytes), "byte")
            yield (
                f"it sent {sent} in {now_s:g} s, but they hold no valid row in {self._stream.name}"
            )
        else:
            yield f"it hung or stayed silent: no byte on {self._settings.tx_pin} in {now_s:g} s"
        place = f"It is at {self._where(state.pc)}"
        if (number := int(state.text)) >= _FIRST_INTERRUPT:
            place += f", in the handler of IRQ {number - _FIRST_INTERRUPT}"
        elif number == _DEBUG_MONITOR:
            place += ", after a breakpoint, such as that of an assertion"
        elif number:
            place += f", in the handler of exception {number}"
        yield place + (f", polling {self._last('polled')}" if self._last("polled") else "")
        yield self._progress()
        if names := self.unmodelled():
            yield f"It may be waiting for {' or '.join(names)}, which is not emulated"
        if not (last_ns or number or self._log.of_kind("abandoned")):
            yield "If it needs longer to start, raise --timeout-s"

    def _progress(self) -> str:
        if not self.spi:
            return "It never sent a byte to the ADS1299"
        if not len(self.played):
            return f"It never started the ADS1299; image.start_pin is {self._settings.start_pin}"
        return (
            f"It read {self.played.was_read.sum():,} of {counted(len(self.played), 'conversion')}"
        )

    def _wrong_pins(self, has_repeats: bool) -> Iterator[str]:
        """Yield each use of other pins that explains why something did not arrive."""
        log, settings = self._log, self._settings
        suspects: list[NoteKind] = ["wrong pin"]
        if not self.spi:
            suspects.append("spi pins")
        if not self._session.first_rows_ns and not self.uart_bytes:
            suspects.append("tx pins")
        is_deaf = self._stream.start and not log.of_kind("listening")
        if is_deaf and not self._session.first_rows_ns and not log.of_kind("tx pins"):
            suspects.append("rx pins")
        yield from (note.text for note in log.of_kind(*suspects))
        inputs = self._last("pins").partition(";")[2].split()
        has_crashed = log.of_kind("fault") or len(log.of_kind("reset")) > 1
        is_unread = len(self.played) > 2 and self.played.was_read.sum() <= 1 and not has_crashed
        if (is_unread or has_repeats) and settings.drdy_pin not in ("none", *inputs):
            yield (
                f"image.drdy_pin is {settings.drdy_pin}, which the image has not made an input. "
                f"Its inputs are: {', '.join(inputs) or 'none'}"
            )

    def _uart_check(
        self, uart: UartUse, stated_baud: int | None, share_sent: float | None
    ) -> Check:
        text, failure = f"{uart.name} sends at {uart.baud:,} baud", None
        if stated_baud and abs(uart.baud / stated_baud - 1) > _BAUD_TOLERANCE:
            failure = f"{text}, but the format says {stated_baud:,}"
        elif uart.has_parity:
            failure = f"{text} with a parity bit, but the host expects 8N1"
        elif uart.busy_percent is not None:
            text += f", and was busy for {uart.busy_percent:.0f} % of the time"
            if share_sent and uart.busy_percent / share_sent >= _FULL_PERCENT:
                failure = f"{text}. It cannot carry the stream: raise the baud rate"
        return Check(name="uart", passed=not failure, message=failure or text)
