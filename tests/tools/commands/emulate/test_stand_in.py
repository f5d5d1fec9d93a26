import subprocess
import sys

import psutil
import pytest

HOLDER = """
from eegtwin.tools.commands.emulate.stand_in import stand_in
with stand_in("cyton"):
    print(flush=True)
    input()
"""


@pytest.mark.slow
def test_a_stand_in_does_not_outlive_a_process_that_is_killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        holder.stdout.readline()
        started = psutil.Process(holder.pid).children(recursive=True)
        holder.kill()
    _, left = psutil.wait_procs(started, timeout=5)
    running = [process for process in left if process.status() != psutil.STATUS_ZOMBIE]
    for process in running:
        process.kill()
    assert started
    assert not running
