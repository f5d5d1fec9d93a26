"""Can `hil --stress` fail? Plant faults in the C data path one at a time, and count those caught.

Run it as `python -m eegtwin.tools.hil.board.faults`. The edits come from general rules, which know
nothing of this firmware or of the series. Some edits change nothing that the firmware does. So each
survivor gets a far longer test against the unedited firmware, under the sanitizers. It counts as
missed if that finds any difference. The share of all edits is printed too.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from eegtwin.firmware_model.c.build import SOURCES, board_command, build_firmware
from eegtwin.tools.hil.board.random_commands import random_commands
from eegtwin.tools.hil.command import hil_test
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.mutations import Mutation, Rule, edits_of
from eegtwin.traces.base.randomness import random_stream

MIN_CAUGHT_PERCENT = 95
DOES_NOT_BUILD = "does not build"

_OUTSIDE_DATA_PATH = "board", "receiver", "port"
_RANDOM_CASES = 4000
_REPLAY_S = 600
_SWAPS = {
    "+": "-", "-": "+", "*": "+", "/": "*", "%": "/", "&": "|", "|": "&", "^": "|", "&&": "||",
    "||": "&&", "==": "!=", "!=": "==", "<": "<=", "<=": "<", ">": ">=", ">=": ">", "<<": ">>",
    ">>": "<<", "+=": "=", "-=": "+=",
}  # fmt: skip
_NARROWER = {"64": "32", "32": "16", "16": "8"}
_NUMBER = r"(?<![\w.])(0x[0-9A-F]+|\d+)(?=u?\b)"
_RULES: Sequence[Rule] = (
    (rf"(?<= )({'|'.join(map(re.escape, _SWAPS))})(?= )", lambda found: _SWAPS[found[0]]),
    (_NUMBER, lambda found: str(int(found[0], 0) + 1)),
    (
        _NUMBER,
        lambda found: f"({int(found[0], 0) - 1})" if found[0] == "0" else str(int(found[0], 0) - 1),
    ),
    (r"[!~](?=[\w(])", lambda found: ""),
    (r"\b(true|false)\b", lambda found: f"!{found[0]}"),
    (r"\bif \(", lambda found: "if (1 ? 1 : "),
    (r"\bif \(", lambda found: "if (1 ? 0 : "),
    (r"(?<=int)(64|32|16)(?=_t\b)", lambda found: _NARROWER[found[0]]),
    # Leave out an assignment or a call.
    (r"^ +(?!return|struct|const|u?int\d|bool)[\w*][^{}]*;\s*$", lambda found: "(void)0;"),
)


def all_faults() -> list[Mutation]:
    """Return every edit that the rules make to the data path. Some will not compile."""
    sources = sorted(SOURCES.glob("*.[ch]"))
    paths = [path for path in sources if path.stem not in _OUTSIDE_DATA_PATH]
    return [fault for path in paths for fault in edits_of(path, _RULES)]


@contextmanager
def faulty_copy(fault: Mutation | None) -> Iterator[Path]:
    """Yield a temporary copy of the firmware's sources that has this fault."""
    with tempfile.TemporaryDirectory(prefix="eegtwin-fault-") as scratch:
        folder = shutil.copytree(
            SOURCES, Path(scratch, "c"), ignore=shutil.ignore_patterns("*.py*")
        )
        if fault:
            path = folder / fault.file
            path.write_text(fault.apply(path.read_text("utf-8")), "utf-8")
        yield folder


def stress_verdict(fault: Mutation | None, seed: int = 0) -> str | None:
    """Return the check of `hil --stress` that fails with this fault, DOES_NOT_BUILD, or None."""
    # The scenario is one frame, so that it is the series that finds the fault.
    scenario = load_scenario(None, {"seed": seed, "duration_s": 0.01})
    with faulty_copy(fault) as folder:
        try:
            build_firmware("host", source_dir=folder)
        except InputError:
            if fault is None:
                raise
            return DOES_NOT_BUILD
        result = hil_test("emulated:board", scenario, stress=True, source_dir=folder)
    return next((check.name for check in result.checks if not check.passed), None)


def replies_to(commands: Path, fault: Mutation | None) -> bytes | None:
    """Return all that the firmware replies to a file of commands, or None if it crashes."""
    with faulty_copy(fault) as folder, commands.open("rb") as stdin:
        command = board_command("host", build_firmware("host", source_dir=folder, sanitize=True))
        try:
            done = subprocess.run(
                command, stdin=stdin, capture_output=True, timeout=_REPLAY_S, check=True
            )
        except subprocess.SubprocessError:
            return None
    return done.stdout


def run_mutation_test(
    count: int, seed: int, jobs: int, scratch: Path, files: Collection[str] = ()
) -> int:
    """Try `count` faults that compile, print each one's verdict, and return the exit status.

    With `files`, the faults are only in those.
    """
    candidates = [fault for fault in all_faults() if not files or fault.file in files]
    if unknown := sorted(set(files) - {fault.file for fault in candidates}):
        raise InputError(f"no fault can be planted in {unknown[0]}; name a file such as rice.c")
    if check := stress_verdict(None, seed):  # a series that always fails would catch every fault
        print(f"The firmware fails with no fault planted: {check}")
        return 1
    order = random_stream(seed, "firmware faults").permutation(len(candidates))
    waiting, tried, survivors = [candidates[index] for index in order], 0, []
    with ProcessPoolExecutor(jobs) as pool:
        while batch := waiting[: count - tried]:
            del waiting[: len(batch)]
            verdicts = pool.map(partial(stress_verdict, seed=seed), batch)
            for fault, check in zip(batch, verdicts, strict=True):
                if check != DOES_NOT_BUILD:
                    print(f"{f'caught by {check}' if check else 'SURVIVED'}: {fault}", flush=True)
                    tried += 1
                    survivors += [] if check else [fault]
        caught, missed = tried - len(survivors), 0
        print(f"\n{caught} of {tried} edits were caught: {100 * caught / tried:.1f} %.", flush=True)
        commands = scratch / "commands.bin"
        commands.write_bytes(random_commands(seed, _RANDOM_CASES))
        replies = pool.map(partial(replies_to, commands), [None, *survivors])
        expected = next(replies)
        for fault, actual in zip(survivors, replies, strict=True):
            is_missed = actual is None or actual != expected
            missed += is_missed
            print(f"{'missed' if is_missed else 'no effect found'}: {fault}", flush=True)
    print(
        f"Of the {caught + missed} edits that change what the firmware does, {caught} were caught."
    )
    return int(100 * caught < MIN_CAUGHT_PERCENT * (caught + missed))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the mutation test from the command line, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m eegtwin.tools.hil.board.faults", description=__doc__
    )
    parser.add_argument("--count", type=int, default=120, help="faults to plant")
    parser.add_argument("--seed", type=int, default=0, help="of the draw, and of the series")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="run at once")
    parser.add_argument("files", nargs="*", help="to plant them in, such as rice.c; default: all")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs) < 1 or options.seed < 0:
        parser.error("--count and --jobs must be at least 1, and --seed at least 0")
    try:
        with tempfile.TemporaryDirectory(prefix="eegtwin-faults-") as scratch:
            os.environ["EEGTWIN_CACHE"] = scratch  # so that the faulty builds are not kept
            return run_mutation_test(
                options.count, options.seed, options.jobs, Path(scratch), options.files
            )
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
