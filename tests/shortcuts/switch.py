"""Two shortcuts that save the tests minutes of work which no assertion reads.

- A command is forked from a server that has imported everything already. It is still a process of
  its own, with its own streams, folder, environment and exit status.
- A report's plots are built, but not painted as pixels.

With them, a test would miss an import that a command forgot, or an error that matplotlib raises
only while it paints. So the marker `no_shortcuts` turns them off for one test. The option
`--no-shortcuts` turns them off for all tests, as `make test-toolchain` does.
`tests/tools/commands/test_overwriting.py` paints every command's report once.
"""

import contextlib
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
    from eegtwin.tools.report import drawing

    class Canvas(drawing.FigureCanvasAgg):
        def print_png(self, file):
            return file.write(b"not painted") if are_on else super().print_png(file)

    def start_process(process, words, *more, start=subprocess.Popen.__init__, **options):
        is_eegtwins = isinstance(words, list) and words[:2] == [sys.executable, "-P"]
        start(process, forked(words) if is_eegtwins else words, *more, **options)

    patch.setattr(sys.modules[__name__], "_server_address", server_address)
    patch.setattr(subprocess.Popen, "__init__", start_process)
    patch.setattr(drawing, "FigureCanvasAgg", Canvas)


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
