"""The plugin, as a user's own pytest meets it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from eegtwin.firmware_model.c.build import SOURCES
from eegtwin.traces.base.builds import cache_folder

pytest_plugins = ["pytester"]

PLUGIN = "eegtwin.tools.hil.pytest_plugin"
# Pytester gives each test a new home folder, where the firmware and the font list would be built.
CACHES = {"EEGTWIN_CACHE": cache_folder(), "MPLCONFIGDIR": matplotlib.get_cachedir()}


@pytest.fixture
def users_pytest(pytester, monkeypatch):
    for name in ("EEGTWIN_DEVICE", "EEGTWIN_ADAPTER", "EEGTWIN_FORMAT"):
        monkeypatch.delenv(name, raising=False)
    for name, folder in CACHES.items():
        monkeypatch.setenv(name, str(folder))
    # Where its entry point is installed, the plugin would otherwise be loaded twice.
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def run(source, *options):
        pytester.makepyfile(source)
        return pytester.runpytest_subprocess("-p", PLUGIN, "--strict-markers", *options)

    return run


def test_loading_it_imports_nothing_heavy():
    code = f"import sys, {PLUGIN}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "serial", "bleak", "bumble"} & set(loaded)


@pytest.mark.slow
@pytest.mark.long
def test_the_example_passes(users_pytest):
    example = Path(__file__).parents[3] / "examples/test_headset.py"
    users_pytest(example.read_text()).assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), ("muse:left", "first", True)),
        (("--eegtwin-device=muse:right", "--eegtwin-adapter=next"), ("muse:right", "next", True)),
    ],
)
def test_a_named_device_is_given_whatever_the_marker(users_pytest, monkeypatch, options, expected):
    monkeypatch.setenv("EEGTWIN_DEVICE", "muse:left")
    monkeypatch.setenv("EEGTWIN_ADAPTER", "first")
    source = f"""
        import pytest

        @pytest.mark.eegtwin_emulate("cyton")
        def test_it(eegtwin_device):
            one = eegtwin_device
            assert (one.name, one.adapter, one.is_real) == {expected}
    """
    users_pytest(source, *options).assert_outcomes(passed=1)


@pytest.mark.slow
@pytest.mark.long
def test_an_emulated_ble_device_records_on_a_virtual_link_and_is_stopped(
    users_pytest, pytester, monkeypatch
):
    monkeypatch.setenv("EEGTWIN_ADAPTER", "no-such-controller")
    source = """
        import pathlib, subprocess

        def test_it(eegtwin_device, tmp_path):
            assert not eegtwin_device.is_real
            assert eegtwin_device.record(tmp_path, duration_s=0.5).sample_rate_hz == 256

        class Noted(subprocess.Popen):
            def __enter__(self):
                pathlib.Path("pid").write_text(str(self.pid))
                return self

        subprocess.Popen = Noted
    """
    users_pytest(source, "--eegtwin-emulate=muse").assert_outcomes(passed=1)
    with pytest.raises(ProcessLookupError):
        os.kill(int((pytester.path / "pid").read_text()), 0)


@pytest.mark.slow
@pytest.mark.long
def test_a_board_of_ones_own_gets_its_format_from_the_marker_or_the_option(users_pytest):
    source = """
        import pytest

        def test_by_option(eegtwin_device):
            assert eegtwin_device.hil(settings={"duration_s": 1}).headset.sample_rate_hz == 256

        @pytest.mark.eegtwin_emulate("custom", "--format", "unicorn")
        def test_by_marker(eegtwin_device, tmp_path):
            assert eegtwin_device.record(tmp_path, duration_s=0.4).rows == 100
    """
    options = "--eegtwin-emulate=custom", "--eegtwin-format=modulareeg-p2"
    users_pytest(source, *options).assert_outcomes(passed=2)


@pytest.mark.slow
def test_the_board_says_what_it_cannot_do(users_pytest):
    source = """
        import pytest

        def test_it(eegtwin_device, tmp_path):
            with pytest.warns(UserWarning, match="max_hum_uv"):
                eegtwin_device.hil(settings={"duration_s": 2, "require.max_hum_uv": 5})
            with pytest.raises(ValueError, match="mark the test"):
                eegtwin_device.record(tmp_path, duration_s=1)
    """
    users_pytest(source).assert_outcomes(passed=1)


@pytest.mark.slow
def test_an_emulator_that_cannot_start_says_why(users_pytest):
    source = """
        import pytest

        @pytest.mark.eegtwin_emulate("toaster")
        def test_unknown(eegtwin_device): ...

        @pytest.mark.eegtwin_emulate(kind="cyton")
        def test_misused(eegtwin_device): ...
    """
    result = users_pytest(source)
    result.assert_outcomes(errors=2)
    result.stdout.fnmatch_lines(["*did not start:*no kind of device 'toaster'*", "*takes a kind*"])


@pytest.mark.slow
@pytest.mark.long
def test_a_failure_shows_the_bytes_the_files_and_a_command_that_outlives_the_stand_in(
    users_pytest, pytester
):
    rice = shutil.copytree(SOURCES, pytester.path / "mine") / "rice.c"
    rice.write_text(rice.read_text().replace("ESCAPE 16", "ESCAPE 15"))
    source = """
        def test_it(eegtwin_device):
            assert eegtwin_device.hil(settings={"duration_s": 1}, stress=True).passed
    """
    result = users_pytest(source, "--eegtwin-source-dir=mine")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(
        [
            "E * field: * code of sample *",
            "E * byte  expected, * bytes * actual, * bytes",
            "E * ^^ * ^^*",
            "E * saved: *failure-actual.bin*",
            "E * repeat:   eegtwin hil emulated:board --source-dir=mine --stress *",
        ]
    )


def test_an_edited_copy_is_not_silently_passed_over_for_a_named_device(users_pytest):
    options = "--eegtwin-device=twin:absent", "--eegtwin-source-dir=mine"
    result = users_pytest("def test_it(eegtwin_device): ...", *options)
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(["*are for the emulated board*"])
