"""The `eegtwin_device` fixture: a real device if one is named, and otherwise an emulated one.

pytest loads this wherever eegtwin is installed, so the model is imported only once it is used.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from eegtwin import tools

if TYPE_CHECKING:
    from eegtwin.tools.devices.result import RecordResult
    from eegtwin.tools.hil.result import HilResult
    from eegtwin.tools.scenario.schema import Scenario

_MARKER = "eegtwin_emulate"
_START_S = 300  # a first start compiles the kernels or the firmware
_STOP_S = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Device:
    name: str  # as `eegtwin record` and `eegtwin hil` take it
    adapter: str | None
    is_real: bool

    def record(self, out: str | Path, *, duration_s: float, **options: Any) -> RecordResult:
        """Call `eegtwin.tools.record` on this device."""
        return tools.record(self.name, out, duration_s=duration_s, adapter=self.adapter, **options)

    def hil(
        self,
        scenario: Scenario | str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> HilResult:
        """Call `eegtwin.tools.hil_test`, with a scenario and settings as `load_scenario` takes."""
        chosen = tools.load_scenario(scenario, settings)
        return tools.hil_test(self.name, chosen, adapter=self.adapter, **options)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("eegtwin")
    group.addoption(
        "--eegtwin-device",
        metavar="DEVICE",
        help="A real device for eegtwin_device, such as twin:/dev/ttyACM0. Or set EEGTWIN_DEVICE.",
    )
    group.addoption(
        "--eegtwin-adapter",
        metavar="HCI",
        help="The Bluetooth controller for that device, such as usb:0. Or set EEGTWIN_ADAPTER.",
    )
    group.addoption(
        "--eegtwin-emulate",
        metavar="KIND",
        default="board",
        help="What stands in for a device in unmarked tests: board (the reference firmware, and "
        "the default), or a KIND of `eegtwin emulate`.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        f"{_MARKER}(kind, *arguments): what eegtwin_device starts if no real device is named: "
        "board or a KIND of `eegtwin emulate`, with further arguments for that command",
    )


@pytest.fixture
def eegtwin_device(request: pytest.FixtureRequest) -> Iterator[Device]:
    """The device that --eegtwin-device or EEGTWIN_DEVICE names, or else a fresh emulated one."""
    option = request.config.getoption
    if name := option("eegtwin_device") or os.environ.get("EEGTWIN_DEVICE"):
        adapter = option("eegtwin_adapter") or os.environ.get("EEGTWIN_ADAPTER")
        yield Device(name=name, adapter=adapter or None, is_real=True)
        return
    marker = request.node.get_closest_marker(_MARKER)
    if marker and (marker.kwargs or not marker.args):
        example = f'@pytest.mark.{_MARKER}("cyton", "--eeg", "rest.edf")'
        pytest.fail(f"{_MARKER} takes a kind and then arguments, as in {example}", pytrace=False)
    kind, *arguments = map(str, marker.args if marker else [option("eegtwin_emulate")])
    with _started([kind, *arguments] if kind == "board" else ["emulate", kind, *arguments]) as at:
        # A BLE device's port is the virtual controller through which it is reached.
        adapter = None if at["device"].endswith(at["port"]) else at["port"]
        yield Device(name=at["device"], adapter=adapter, is_real=False)


@contextlib.contextmanager
def _started(words: Sequence[str]) -> Iterator[dict[str, str]]:
    """Run an eegtwin command that serves until stopped, and give what it prints when ready."""
    # With that variable an emulator would go on the air, through the user's controller.
    environment = {key: value for key, value in os.environ.items() if key != "EEGTWIN_ADAPTER"}
    command = [sys.executable, "-m", "eegtwin.tools.cli", *words, "--json"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=environment) as child,
    ):
        watchdog = threading.Timer(_START_S, child.kill)
        watchdog.start()
        try:
            line = child.stdout.readline() if child.stdout else b""
            watchdog.cancel()
            if line:
                yield json.loads(line)
                return
        finally:
            watchdog.cancel()
            child.terminate()
            try:
                child.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                child.kill()
        errors.seek(0)
        reason = errors.read().decode(errors="replace").strip() or "it ended or hung in silence"
    pytest.fail(f"`eegtwin {' '.join(words)}` did not start: {reason}", pytrace=False)
