"""The `eegtwin_device` fixture: a real device if one is named, and otherwise an emulated one.

pytest loads this wherever eegtwin is installed, so the model is imported only once it is used.
"""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from eegtwin import tools
from eegtwin.host.devices.kinds import emulated_kinds
from eegtwin.tools.commands.emulate.stand_in import stand_in
from eegtwin.tools.report.document import printable
from eegtwin.traces.base.errors import InputError

if TYPE_CHECKING:
    from eegtwin.tools.commands.record.result import RecordResult
    from eegtwin.tools.hil.result import HilResult
    from eegtwin.tools.scenario.schema import Scenario

_MARKER = "eegtwin_emulate"
_DEVICE = pytest.StashKey["Device"]()


@dataclass(frozen=True, slots=True, kw_only=True)
class Device:
    """The device under test, as the `eegtwin_device` fixture gives it."""

    name: str  # as `eegtwin record` and `eegtwin hil` take it
    adapter: str | None
    emulates: str | None  # the kind of stand-in
    format: str | None = None  # of its packets, for a board of the user's own
    _stand_in_arguments: tuple[
        str, ...
    ] = ()  # the arguments with which `eegtwin hil` starts the stand-in
    _new_folder: Callable[[], Path] | None = field(default=None, repr=False)
    _failures: list[str] = field(default_factory=list, repr=False)  # what `hil` found, as lines

    @property
    def is_real(self) -> bool:
        """Whether the user named this device, so that the fixture started no emulator."""
        return self.emulates is None

    def record(self, out: str | Path, *, duration_s: float, **options: Any) -> RecordResult:
        """Call `eegtwin.tools.record` on this device."""
        if self.emulates == "board":
            raise InputError(
                "the reference firmware has no ADC: it sends only the samples that `hil` gives "
                "it, so there is nothing to record. To record, mark the test with "
                f'@pytest.mark.{_MARKER}("twin"), or with a kind of headset such as "cyton".'
            )
        options.setdefault("format", self.format)
        return tools.record(self.name, out, duration_s=duration_s, adapter=self.adapter, **options)

    def hil(
        self,
        scenario: Scenario | str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> HilResult:
        """Run `eegtwin.tools.hil_test`, with a scenario and settings as `load_scenario` takes.

        Its files go to a temporary folder, unless `out` names one. If the pytest test then fails,
        its message shows each failed check as `eegtwin hil` does.
        """
        from eegtwin.tools.hil.command import run_hil_test
        from eegtwin.tools.hil.options import HilOptions

        chosen = tools.load_scenario(scenario, settings)
        options.setdefault("format", self.format)
        if "out" not in options and self._new_folder:
            options["out"] = self._new_folder()
        given = HilOptions(adapter=self.adapter, **options)
        result, _ = run_hil_test(self.name, chosen, given, self._stand_in_arguments)
        for check in result.checks:
            if not check.passed:
                self._failures.append(f"failed: {check.name}: {check.message}")
                self._failures.extend(f"  {line}" for line in check.details)
        for reason in result.unjudged:
            warnings.warn(reason, stacklevel=2)
        return result


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options that choose the device to pytest's command line."""
    group = parser.getgroup("eegtwin")
    group.addoption(
        "--eegtwin-device",
        metavar="DEVICE",
        help="The real device that the fixture eegtwin_device uses, such as twin:/dev/ttyACM0. "
        "You can set EEGTWIN_DEVICE instead.",
    )
    group.addoption(
        "--eegtwin-adapter",
        metavar="HCI",
        help="The Bluetooth controller that reaches the device, such as usb:0. You can set "
        "EEGTWIN_ADAPTER instead.",
    )
    group.addoption(
        "--eegtwin-format",
        metavar="FILE",
        help="The packet format (a file or a built-in name) of a device serial:PORT or ble:NAME, "
        "or of the emulated kind custom. You can set EEGTWIN_FORMAT instead.",
    )
    group.addoption(
        "--eegtwin-emulate",
        metavar="KIND",
        default="board",
        help="The emulated device for tests that have no marker, if no real device is named: "
        "board (the reference firmware; the default), or a KIND of `eegtwin emulate`.",
    )
    group.addoption(
        "--eegtwin-source-dir",
        metavar="DIR",
        help="The folder of your edited copy of the firmware's sources. The emulated board is "
        "built from it.",
    )
    group.addoption(
        "--eegtwin-target",
        metavar="TARGET",
        help="What the emulated board runs on, as for `eegtwin board --target`. Default: host.",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Register the `eegtwin_emulate` marker."""
    config.addinivalue_line(
        "markers",
        f"{_MARKER}(kind, *arguments): the emulated device that eegtwin_device starts if no real "
        "device is named. kind is board or a KIND of `eegtwin emulate`; the arguments are passed "
        "to that command",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> None:
    """Add what `hil` found wrong to the exception of a test that has failed."""
    device = item.stash.get(_DEVICE, None)
    if device and device._failures and call.excinfo:
        call.excinfo.value.add_note("\n".join(["", *map(printable, device._failures)]))


@pytest.fixture
def eegtwin_device(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Device]:
    """The device that --eegtwin-device or EEGTWIN_DEVICE names, or else a fresh emulated one."""
    with _open_device(request) as device:
        device = replace(device, _new_folder=lambda: tmp_path_factory.mktemp("eegtwin-hil"))
        request.node.stash[_DEVICE] = device
        yield device


@contextlib.contextmanager
def _open_device(request: pytest.FixtureRequest) -> Iterator[Device]:
    option = request.config.getoption
    format = option("eegtwin_format") or os.environ.get("EEGTWIN_FORMAT") or None
    if name := option("eegtwin_device") or os.environ.get("EEGTWIN_DEVICE"):
        if option("eegtwin_source_dir") or option("eegtwin_target"):
            message = "--eegtwin-source-dir and --eegtwin-target are for the emulated board"
            pytest.fail(f"{message}, but the device is {name}; leave one out", pytrace=False)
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
    for flag in ("source-dir", "target") if kind == "board" else ():
        if value := option(f"--eegtwin-{flag}"):
            arguments.insert(0, f"--{flag}={value}")
    # `hil` starts a board with these same arguments, but always on a serial port.
    kept = (
        [word for word in arguments if word not in ("--ble", "--socket")] if kind == "board" else []
    )
    with contextlib.ExitStack() as running:
        try:
            name, adapter, format = running.enter_context(stand_in(kind, *arguments))
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        stand_in_arguments = f"emulated:{kind}", *kept
        yield Device(
            name=name,
            adapter=adapter,
            emulates=kind,
            format=format,
            _stand_in_arguments=stand_in_arguments,
        )
