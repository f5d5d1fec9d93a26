"""Boot an image on an emulated nRF52840, with its UART on a pseudo-terminal."""

import contextlib
import re
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from eegtwin.host.renode.flash import FLASH, UICR, FlashImage
from eegtwin.host.renode.monitor import Monitor, running_renode

_HERE = Path(__file__).parent


@dataclass(frozen=True, slots=True)
class Machine:
    """A running nRF52840. `port` is the serial port of its UARTE0."""

    port: str
    monitor: Monitor

    @property
    def process(self) -> "subprocess.Popen[bytes]":
        """Renode's process."""
        return self.monitor.process

    def read_word(self, address: int) -> int:
        """Return the 32-bit register or word of memory at this address."""
        return read_word(self.monitor, address)


def read_word(monitor: Monitor, address: int) -> int:
    """Read 32 bits from the bus of the monitor's machine."""
    answer = monitor.ask(f"sysbus ReadDoubleWord {address:#x}")
    return int(re.findall(r"0x[0-9A-F]+", answer)[-1], 16)


def load_image(monitor: Monitor, image: FlashImage, peripherals: str = "") -> None:
    """Make the machine, and program its flash. `peripherals` is their description, for Renode."""
    (monitor.folder / "flash.bin").write_bytes(image.flash)
    (monitor.folder / "uicr.bin").write_bytes(image.uicr)
    platform = shutil.copyfile(_HERE / "core.repl", monitor.folder / "chip.repl")
    with platform.open("a", encoding="utf-8") as file:
        file.write(f"\n{peripherals}")
    monitor.ask("mach create")
    monitor.ask("machine LoadPlatformDescription @chip.repl")
    monitor.ask(f"sysbus LoadBinary @flash.bin {FLASH.start:#x}")
    monitor.ask(f"sysbus LoadBinary @uicr.bin {UICR.start:#x}")
    start = f"cpu VectorTableOffset {image.vector_table:#x}"
    monitor.ask(f'macro reset "{start}"')
    monitor.ask(start)


@contextlib.contextmanager
def running_nrf52840(flash: FlashImage) -> Iterator[Machine]:
    """Run an image, on Renode's own models of the peripherals, until the block ends."""
    with running_renode() as monitor:
        load_image(monitor, flash, (_HERE / "peripherals.repl").read_text(encoding="utf-8"))
        monitor.ask('emulation CreateUartPtyTerminal "terminal" "./uart"')
        monitor.ask("connector Connect uart0 terminal")
        monitor.ask("start")
        yield Machine(str((monitor.folder / "uart").resolve()), monitor)
