"""Can the benches fail? Plant faults in the Verilog one at a time, and count those that are caught.

Run it as `python -m eegtwin.hdl.faults`. It uses Icarus, which compiles in a tenth of a second.
Some edits change nothing that the core does, and no bench could catch them. A survivor is left out
of the score only where that is proved, and the share of all edits is printed too.
"""

import argparse
import itertools
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.hdl.benches.cases import corner_batches
from eegtwin.hdl.benches.feature_run import feature_script, run_streams
from eegtwin.hdl.benches.feature_script import OTHER_SIZES
from eegtwin.hdl.benches.run import run_top, run_units
from eegtwin.hdl.benches.script import Script
from eegtwin.hdl.core import FEATURES_MODULE, SYSTEM_MODULE, Sizes, source_files
from eegtwin.hdl.simulator import SimulationTarget, compile_icarus
from eegtwin.hdl.tables_file import Tables
from eegtwin.hdl.toolchain import read_design, run_yosys
from eegtwin.hdl.verilator import CompileError
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.mutations import Mutation, Rule, edits_of
from eegtwin.traces.base.randomness import random_stream

MIN_CAUGHT_PERCENT = 95
LARGEST = Sizes(features=16, nodes=15, address_bits=15)

_WITH_RAM = ("knob_top.v", "knob_tables.v", "knob_system.v")
_SAMPLE_BITS, _SEGMENT = 14, 128
_COMPARE = """
design -copy-from gold gold
design -copy-from gate gate
equiv_make gold gate both
hierarchy -top both
opt_merge
equiv_simple -short
equiv_status
"""

_SWAPS = {
    "+": "-", "-": "+", "*": "+", "&": "|", "&&": "||", "||": "&&", "==": "!=", "!=": "==",
    "<": "<=", "<=": "<", ">": ">=", ">=": ">", "<<": ">>", ">>": "<<",
}  # fmt: skip

# An invalid edit, such as `<` for an assignment's `<=`, is dropped when it does not compile.
_RULES: Sequence[Rule] = (
    (rf"(?<= )({'|'.join(map(re.escape, _SWAPS))})(?= )", lambda found: _SWAPS[found[0]]),
    (r"(?<= )-(?=\w)|!(?=\w)|\$signed", lambda found: ""),
    (r"'([bd])(\d+)", lambda found: f"'{found[1]}{int(found[2]) ^ 1}"),
    (r"'h([0-9a-f]+)", lambda found: f"'h{int(found[1], 16) ^ 1:x}"),
    (r"(?<=[=+] )[A-Z][A-Z_0-9]+(?=[ ;)])", lambda found: f"({found[0]} + 1'b1)"),
    (r"\bif \(", lambda found: "if (1'b1 ? 1'b1 : "),
    (r"\bif \(", lambda found: "if (1'b1 ? 1'b0 : "),
    (r" \? ", lambda found: " == 1'b0 ? "),
    (r"\[(\d+):(\d+)\]", lambda found: f"[{int(found[1]) - 1}:{found[2]}]"),
    (r"(?<=\w)\[(\d+):(\d+)\]", lambda found: f"[{found[1]}:{int(found[2]) + 1}]"),
    (r"(?<=\w)\[(\d+)\]", lambda found: f"[{abs(int(found[1]) - 1)}]"),
)


def mutations(source: Path) -> Iterator[Mutation]:
    """Yield every edit that the rules make to a Verilog file."""
    return edits_of(source, _RULES)


def draw_faults(seed: int, files: str = "*") -> Iterator[Mutation]:
    """Yield the mutations that compile, in a seeded order. `files` is a pattern of file names.

    The core's and the features' are shuffled apart, so that any draw has its share of each.
    """
    candidates = [one for path in source_files() if path.match(files) for one in mutations(path)]
    ranked = []
    for in_features in (False, True):
        part = [one for one in candidates if _is_features(one.file) == in_features]
        order = random_stream(seed, "rtl faults").permutation(len(part))
        ranked += [(rank / len(part), part[index]) for rank, index in enumerate(order)]
    for _, fault in sorted(ranked, key=lambda pair: pair[0]):
        with faulty_sources(fault) as sources:
            try:
                compile_icarus(sources, SYSTEM_MODULE, Sizes(), sources[0].with_name("model.vvp"))
            except CompileError:
                continue
        yield fault


@contextmanager
def faulty_sources(fault: Mutation) -> Iterator[list[Path]]:
    """Yield the source files of a temporary copy of the core that has this fault."""
    with tempfile.TemporaryDirectory(prefix="eegtwin-fault-") as folder:
        for source in source_files():
            shutil.copyfile(source, Path(folder, source.name))
        faulty = Path(folder, fault.file)
        faulty.write_text(fault.apply(faulty.read_text("utf-8")), "utf-8")
        yield source_files(folder)


def first_failing_bench(sources: Sequence[Path]) -> str | None:
    """Return the name of the first bench that fails on these sources, or None if all pass.

    The core's benches are left out if only the features differ from the shipped sources.
    """
    shipped = {path.name: path.read_text("utf-8") for path in source_files()}
    edited = [path.name for path in sources if path.read_text("utf-8") != shipped[path.name]]
    if edited and all(map(_is_features, edited)):
        return _failing_feature_bench(sources)
    return _failing_core_bench(sources) or _failing_feature_bench(sources)


def _is_features(file: str) -> bool:
    return file.startswith((FEATURES_MODULE, SYSTEM_MODULE))


def _failing_feature_bench(sources: Sequence[Path]) -> str | None:
    knob, sizes = load_knob(None), Sizes(features=5)  # so that the system pads one
    settings = choose_settings(knob.fronts["learned"], knob.shares)
    target, script = feature_script(
        SimulationTarget(sources, sizes, "icarus"),
        Tables(knob.cascade, settings, sizes),
        np.empty((0, _SEGMENT), np.int32),
        _SAMPLE_BITS,
    )
    try:
        groups = run_streams(target, script._replace(stop_at_mismatch=True)).groups
    except CompileError:
        return "the compiler, at other sizes"
    return next((group.name for group in groups if group.mismatches), None)


def _failing_core_bench(sources: Sequence[Path]) -> str | None:
    for sizes in (Sizes(), LARGEST):
        for outcome in run_top(SimulationTarget(sources, sizes, "icarus"), _script(sizes)).outcomes:
            if not (outcome.matches and outcome.on_time):
                return f"top, {sizes.features} features: {outcome.group}"
    failures = run_units(SimulationTarget(sources, LARGEST, "icarus"))
    return next((name for name, failure in failures.items() if failure), None)


@cache
def _script(sizes: Sizes) -> Script:
    return Script(corner_batches(sizes), stop_at_mismatch=True)


def proof_of_no_effect(fault: Mutation) -> str | None:
    """For an edit that passed every bench, return why it is harmless, or None if unproved."""
    if fault.file == "knob_cordic.v":
        return "the CORDIC gives the same result on all 65,536 inputs"
    if fault.file in _WITH_RAM:
        return None
    top, all_sizes = "knob_core", [Sizes().parameters, LARGEST.parameters]
    if _is_features(fault.file):
        pairs = (_SAMPLE_BITS, _SEGMENT), *OTHER_SIZES
        top = FEATURES_MODULE
        all_sizes = [{"SAMPLE_BITS": bits, "SEGMENT": length} for bits, length in pairs]
    with faulty_sources(fault) as sources, tempfile.TemporaryDirectory() as folder:
        edited = sources[0].with_name(fault.file).rename(sources[0].with_name("edited.v"))
        designs = {
            "gold": source_files(),
            "gate": [edited if path.name == fault.file else path for path in sources],
        }
        for sizes in all_sizes:
            script = "".join(
                _stash_script(name, files, top, sizes) for name, files in designs.items()
            )
            log = run_yosys(Path(folder), [*source_files(), edited], script + _COMPARE)
            if "Equivalence successfully proven" not in log:
                return None
    return "Yosys proves the logic equal"


def _stash_script(name: str, sources: Sequence[Path], top: str, sizes: Mapping[str, int]) -> str:
    """Return Yosys commands that flatten a design and save it under `name`."""
    return read_design(sources, top, sizes) + (
        f"proc -norom; flatten; opt_clean -purge; rename -top {name}; design -stash {name}\n"
    )


def _try_fault(fault: Mutation) -> str | None:
    with faulty_sources(fault) as sources:
        return first_failing_bench(sources)


def run_mutation_test(count: int, seed: int, jobs: int, files: str = "*") -> int:
    """Try `count` faults, print which bench catches each, and return the exit status."""
    # Benches that fail on anything would catch every fault.
    if bench := first_failing_bench(source_files()):
        print(f"The Verilog fails with no fault planted: {bench}")
        return 1
    faults, survivors = list(itertools.islice(draw_faults(seed, files), count)), []
    if not faults:
        raise InputError(f"no source file matches {files!r}; try 'knob_features*'")
    pool = ThreadPoolExecutor(jobs)
    try:
        for fault, bench in zip(faults, pool.map(_try_fault, faults), strict=True):
            print(f"{f'caught by {bench}' if bench else 'SURVIVED'}: {fault}", flush=True)
            if not bench:
                survivors.append(fault)
    finally:
        pool.shutdown(cancel_futures=True)

    caught = len(faults) - len(survivors)
    print(f"\n{caught} of {len(faults)} edits were caught: {100 * caught / len(faults):.1f} %.")
    real = caught
    for fault in survivors:
        proof = proof_of_no_effect(fault)
        real += not proof
        print(f"no effect, as {proof}: {fault}" if proof else f"survivor: {fault}")
    print(f"Without those proved to have no effect, {caught} of {real} faults were caught.")
    return int(100 * caught < MIN_CAUGHT_PERCENT * real)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the mutation test from the command line, and return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m eegtwin.hdl.faults", description=__doc__)
    parser.add_argument("--count", type=int, default=120, help="faults to plant")
    parser.add_argument("--seed", type=int, default=0, help="of the draw among all mutations")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="run at once")
    parser.add_argument("--files", default="*", help="only in these, such as 'knob_features*'")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    try:
        return run_mutation_test(options.count, options.seed, options.jobs, options.files)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
