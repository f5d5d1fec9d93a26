"""The `eegtwin_device` fixture: a real device if one is named, and otherwise an emulated one.

pytest loads this wherever eegtwin is installed, so the model is imported only once it is used.
"""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from eegtwin import tools
from eegtwin.host.devices.kinds import emulated_kinds
from eegtwin.tools.commands.emulate.stand_in import stand_in
from eegtwin.traces.base.errors import InputError

if TYPE_CHECKING:
    from eegtwin.tools.commands.record.result import RecordResult
    from eegtwin.tools.hil.result import HilResult
    from eegtwin.tools.scenario.schema import Scenario

_MARKER = "eegtwin_emulate"


@dataclass(frozen=True, slots=True, kw_only=True)
class Device:
    """The device under test, as the `eegtwin_device` fixture gives it."""

    name: str  # as `eegtwin record` and `eegtwin hil` take it
    adapter: str | None
    emulates: str | None  # the kind of stand-in
    format: str | None = None  # of its packets, for a board of the user's own

    @property
    def is_real(self) -> bool:
        """Whether the user named this device, so that the fixture started no emulator."""
        return self.emulates is None

    def record(self, out: str | Path, *, duration_s: float, **options: Any) -> RecordResult:
        """Call `eegtwin.tools.record` on this device."""
        if self.emulates == "board":
            raise InputError(
                "the reference firmware sends only what hil injects. To record, mark the test "
                f'with @pytest.mark.{_MARKER}("twin"), or with a kind of headset.'
            )
        options.setdefault("format", self.format)
        return tools.record(self.name, out, duration_s=duration_s, adapter=self.adapter, **options)

    def hil(
        self,
        scenario: Scenario | str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> HilResult:
        """Call `eegtwin.tools.hil_test`, with a scenario and settings as `load_scenario` takes."""
        chosen = tools.load_scenario(scenario, settings)
        options.setdefault("format", self.format)
        result = tools.hil_test(self.name, chosen, adapter=self.adapter, **options)
        for reason in result.unjudged:
            warnings.warn(reason, stacklevel=2)
        return result


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options that choose the device to pytest's command line."""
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
        "--eegtwin-format",
        metavar="FILE",
        help="The packet format of serial:PORT, ble:NAME or the emulated kind custom. Or set "
        "EEGTWIN_FORMAT.",
    )
    group.addoption(
        "--eegtwin-emulate",
        metavar="KIND",
        default="board",
        help="What stands in for a device in unmarked tests: board (the reference firmware, and "
        "the default), or a KIND of `eegtwin emulate`.",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Register the `eegtwin_emulate` marker."""
    config.addinivalue_line(
        "markers",
        f"{_MARKER}(kind, *arguments): what eegtwin_device starts if no real device is named: "
        "board or a KIND of `eegtwin emulate`, with further arguments for that command",
    )


@pytest.fixture
def eegtwin_device(request: pytest.FixtureRequest) -> Iterator[Device]:
    """The device that --eegtwin-device or EEGTWIN_DEVICE names, or else a fresh emulated one."""
    option = request.config.getoption
    format = option("eegtwin_format") or os.environ.get("EEGTWIN_FORMAT") or None
    if name := option("eegtwin_device") or os.environ.get("EEGTWIN_DEVICE"):
        adapter = option("eegtwin_adapter") or os.environ.get("EEGTWIN_ADAPTER")
        yield Device(name=name, adapter=adapter or None, emulates=None, format=format)
        return
    marker = request.node.get_closest_marker(_MARKER)
    if marker and (marker.kwargs or not marker.args):
        example = f'@pytest.mark.{_MARKER}("cyton", "--eeg", "rest.edf")'
        pytest.fail(f"{_MARKER} takes a kind and then arguments, as in {example}", pytrace=False)
    kind, *arguments = map(str, marker.args if marker else [option("eegtwin_emulate")])
    if format and kind in emulated_kinds() and emulated_kinds()[kind].needs_format:
        arguments.insert(0, f"--format={format}")  # first, so that the marker's own overrides it
    with contextlib.ExitStack() as running:
        try:
            name, adapter, format = running.enter_context(stand_in(kind, *arguments))
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield Device(name=name, adapter=adapter, emulates=kind, format=format)
