"""Import everything once, and then fork to run each command that `launcher.py` asks for.

Usage: python -m tests.shortcuts.server FILE_DESCRIPTOR_OF_A_LISTENING_SOCKET

The server ends when its standard input closes.
"""

import atexit
import contextlib
import gc
import importlib
import marshal
import os
import posix
import runpy
import select
import signal
import socket
import sys
import threading

import pytest

from eegtwin import tools
from tests.shortcuts import switch

PRELOADED = (
    *("eegtwin.tools.cli.app", "jinja2", "rich.progress"),
    *("scipy.io", "scipy.optimize", "scipy.signal", "scipy.stats"),
)


def preload():
    """Import the commands and the slow libraries, and load the kernels of a plain run."""
    for name in PRELOADED:
        importlib.import_module(name)
    for name in tools.__all__:
        getattr(tools, name)
    tools.run(tools.load_scenario(None, {"duration_s": 1}))
    gc.collect()
    gc.freeze()  # or each fork's collector would touch, and so copy, all of the memory


def wait_for_launcher(listener):
    """Return a connection to a launcher, in a new fork. The server itself never returns."""
    signal.signal(signal.SIGCHLD, reap_forks)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        if not os.fork():
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return connection
        connection.close()
    os._exit(0)


def watch(pid, connection, signals):
    """Pass the launcher's signals to a command, and its exit status back. Never return."""

    def pass_signals():
        with contextlib.suppress(OSError):
            while number := signals.read(1):
                os.kill(pid, number[0])
        os.kill(pid, signal.SIGKILL)  # because the launcher has been killed

    threading.Thread(target=pass_signals, daemon=True).start()
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with contextlib.suppress(OSError):
        connection.send(b"%d" % status)
    os._exit(0)


def reopened(stream):
    """Return a new stream like this one. The old one remembers what kind of file it had."""
    buffering = 1 if stream is sys.stderr else -1
    return open(stream.fileno(), "w", buffering, stream.encoding, stream.errors, closefd=False)


def exit_quickly(status):
    """End as Python does, but without taking all the modules apart."""
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    posix._exit(int(status or 0))  # the command has replaced `os._exit`


def reap_forks(*_):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def run_command(connection):
    """Fork again, because only a parent can learn of a crash, and run the launcher's command."""
    _, streams, *_ = socket.recv_fds(connection, len(b"streams"), 3)
    with connection, connection.makefile("rb") as requests:
        words, folder, environment = marshal.load(requests)
        if pid := os.fork():
            watch(pid, connection, requests)
    os.setsid()  # so that it cannot signal the server
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdout = sys.__stdout__ = reopened(sys.stdout)
    sys.stderr = sys.__stderr__ = reopened(sys.stderr)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.path[:1] = [] if words[0] == "-P" else [folder]
    flag, *sys.argv = words[1:] if words[0] == "-P" else words
    try:
        if flag == "-m":
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        else:
            exec(sys.argv[0], {"__name__": "__main__"})
    except SystemExit as end:
        exit_quickly(end.code)
    exit_quickly(0)


if __name__ == "__main__":
    listener = socket.socket(fileno=int(sys.argv[1]))
    address = listener.getsockname()
    switch.install(pytest.MonkeyPatch(), lambda: address)
    switch.are_on = True
    preload()
    run_command(wait_for_launcher(listener))
