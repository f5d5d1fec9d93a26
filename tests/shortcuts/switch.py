"""Three shortcuts that save the tests minutes of work which no assertion reads.

- A command is forked from a server that has imported everything already. It is still a process of
  its own, with its own streams, folder, environment and exit status.
- A report's plots are built, but not painted as pixels.
- A test's own copy of the C firmware is compiled for this computer without optimisation.

With them, a test would miss an import that a command forgot, or an error that matplotlib raises
only while it paints. So the marker `no_shortcuts` turns them off for one test. The option
`--no-shortcuts` turns them off for all tests, and CI uses it.
"""

import contextlib
import fcntl
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

are_on = False

# Python and the libraries read these variables at their start, and a fork is too late for that.
_READ_AT_START = "COLUMNS", "HOME", "LANG", "LC_", "MPL", "NUMBA_", "PYTHON", "TMPDIR", "XDG_"
_FIRST_ENVIRONMENT = dict(os.environ)
_server_address = None


def install(patch, server_address):
    """Put the shortcuts in place, with a MonkeyPatch and a function that returns the address."""
    from eegtwin.firmware_model.c import build
    from eegtwin.tools.report import drawing
    from eegtwin.traces.base import kernels

    class Canvas(drawing.FigureCanvasAgg):
        def print_png(self, file):
            return file.write(b"not painted") if are_on else super().print_png(file)

    def start_process(process, words, *more, start=subprocess.Popen.__init__, **options):
        is_eegtwins = isinstance(words, list) and words[:2] == [sys.executable, "-P"]
        start(process, forked(words) if is_eegtwins else words, *more, **options)

    def compile_firmware(words, image, usual=build._compile):
        is_copy = str(build.SOURCES) not in words and build.ARM_PREFIX not in words[0]
        usual([*words, "-O0", "-g0"] if are_on and is_copy else words, image)

    patch.setattr(sys.modules[__name__], "_server_address", server_address)
    patch.setattr(subprocess.Popen, "__init__", start_process)
    patch.setattr(kernels, "compile_cached", _compiling_in_turn(kernels.compile_cached))
    patch.setattr(build, "_compile", compile_firmware)
    patch.setattr(drawing, "FigureCanvasAgg", Canvas)


def _compiling_in_turn(compile_cached):
    """Make a process wait for a kernel that another is compiling, and then load it from disk."""

    def new_kernel(function):
        kernel = compile_cached(function)

        def compile_or_load(signature, usual=kernel.compile):
            with Path(function.__code__.co_filename).open("rb") as source:
                fcntl.flock(source, fcntl.LOCK_EX)
                try:
                    return usual(signature)
                finally:
                    fcntl.flock(source, fcntl.LOCK_UN)  # a fork may have a copy of the open file

        kernel.compile = compile_or_load
        return kernel

    return new_kernel


def forked(words):
    """Return a command that does the same as these `python` words, in a fork if possible."""
    changed = os.environ.items() ^ _FIRST_ENVIRONMENT.items()
    if not are_on or {"-m", "-c"}.isdisjoint(words[1:3]):
        return words
    if any(name.startswith(_READ_AT_START) for name, _ in changed):
        return words
    launcher = Path(__file__).with_name("launcher.py")
    return [sys.executable, "-I", "-S", str(launcher), _server_address(), *words[1:]]


@contextlib.contextmanager
def fork_server():
    """Run `server.py`, and yield the address of its socket."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder}/socket")
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-m", "tests.shortcuts.server", str(listener.fileno())],
            stdin=subprocess.PIPE,  # it ends when this closes, even if the tests are killed
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            cwd=Path(__file__).parents[2],
            env=_FIRST_ENVIRONMENT,
            start_new_session=True,
        )
        listener.close()  # so that a launcher fails, and does not wait, if the server has died
        with server:
            try:
                yield address
            finally:
                server.kill()
