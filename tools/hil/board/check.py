"""Check a board against the model: its frames, its counters, and that it follows the protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from eegtwin.firmware_model.c.parameters import SensingParameters, sample_memory_bytes
from eegtwin.host.board.client import Board, BoardError, TooLargeError, UnsupportedError
from eegtwin.tools.hil.board import report
from eegtwin.tools.hil.board.comparison import Comparison
from eegtwin.tools.hil.board.corners import Corner
from eegtwin.tools.hil.board.evidence import describe_mismatch, describe_run, failure_files
from eegtwin.tools.hil.board.lockstep import SCENARIO, Lockstep
from eegtwin.tools.hil.board.session import Session
from eegtwin.tools.hil.result import BoardFigures, Findings, FrameMismatch
from eegtwin.tools.report.document import counted, figure
from eegtwin.tools.results import Check, Progress, part_of
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.observers import Timeline
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS

_COUNTS_CYCLES = " (cycles)"  # at the end of a board's name


@dataclass(frozen=True, kw_only=True)
class BoardCheck(Findings[BoardFigures]):
    """The findings about a board, with the outcome of comparing its frames with the model's."""

    frames_compared: int
    mismatches: int
    first_mismatch: FrameMismatch | None


def check_board(
    design: Design, board: Board, progress: Progress, *, stress: bool = False
) -> BoardCheck:
    """Put the board through the scenario, and then through the stress series if that is asked for.

    A `BoardError` is not raised. It ends the test, and fails the check named "protocol".
    """
    session, lockstep = Session(board=board, parts=design.parts), Lockstep(design)
    timeline, name, notes = Timeline(lockstep.headset), "", list(design.notes)
    protocol = Check(name="protocol", passed=True, message="the board answered every command")
    ran_to_end, share = False, 0.3 if stress else 1
    try:
        identity = board.identify()
        name, damaged_bytes = identity.name, board.counters().damaged_bytes
        try:
            session.play(
                lockstep.case, partial(lockstep.play, progress=part_of(progress, 0, share))
            )
            notes += _matrix_warning(session.runs[-1], identity.sample_bytes)
        except (TooLargeError, UnsupportedError) as error:
            if design.segment_codec and isinstance(error, UnsupportedError):
                raise InputError(
                    f'the board "{name}" refuses codec.kind = {design.scenario.codec.kind}: its '
                    "firmware lacks that codec, or does not support these codec settings. Use "
                    "lossless, or flash a build of the sources that `eegtwin firmware export "
                    "DIR` writes."
                ) from None
            if not stress or _describes_a_board(design.scenario):
                raise
            notes.append(
                "The board cannot run the default scenario, so only the --stress cases ran."
            )
        if stress:
            session.stress(design.scenario.seed, identity, part_of(progress, share, 1))
        ran_to_end, session.case = True, None
        damaged_bytes += board.damaged_bytes_sent
        if damaged := (board.counters().damaged_bytes - damaged_bytes) % 2**32:
            raise BoardError(
                f"the board skipped {counted(damaged, 'damaged byte')} in the commands that it "
                "received; check the connection"
            )
    except BoardError as error:
        where = f"in {session.case.name}, " if stress and session.case else ""
        details = session.case.describe() if session.case else []
        if session.runs and session.runs[-1].case is session.case:
            details = describe_run(session.runs[-1])
        protocol = Check(name="protocol", passed=False, message=f"{where}{error}", details=details)
    timeline.take_snapshot()

    runs, exercised = session.runs, session.corners
    missed = [str(one) for one in Corner if one not in exercised]
    figures = _figures(session, name, missed)
    frames, mismatch = _frames_check(runs, len(missed), ran_to_end=ran_to_end, stress=stress)
    checks = [protocol, frames, *_counters_check(runs, ran_to_end=ran_to_end, stress=stress)]
    checks += _knob_check(runs, ran_to_end=ran_to_end, stress=stress)
    if missed and all(check.passed for check in checks):
        advice = "" if stress else " Add --stress to cover them."
        notes.append(f"The test did not cover these corner cases: {'; '.join(missed)}.{advice}")
    failed = _failed_run(session)
    shows_scenario = figures.rows and (not failed or failed.case is lockstep.case)
    return BoardCheck(
        figures=figures,
        frames_compared=sum(run.frames_compared for run in runs),
        mismatches=sum(run.mismatches for run in runs),
        first_mismatch=mismatch,
        checks=checks,
        warnings=[*notes, *_battery_warning(lockstep)],
        unjudged=session.left_out,
        tables=report.board_tables(figures),
        plots=[report.buffer_plot(timeline.snapshots)] if shows_scenario else [],
        files=failure_files(failed) if failed else {},
    )


def _describes_a_board(scenario: Scenario) -> bool:
    """Return whether the user has chosen any of the settings or rows that a board is given."""
    tables = (
        scenario.recording,
        scenario.sampler,
        scenario.decimation,
        scenario.codec,
        scenario.buffer,
    )
    return any(table.model_fields_set for table in tables)


def _figures(session: Session, name: str, missed: list[str]) -> BoardFigures:
    """Return the figures. Those of rows, outages and instructions are from the scenario alone."""
    run = next((one for one in session.runs if one.case.name == SCENARIO), None)
    counters = run.counters if run else None
    samples = max(run.model.rows * len(run.case.source.channels), 1) if run else 1
    counts = counters.instructions if counters and any(counters.instructions.values()) else {}
    return BoardFigures(
        name=name,
        rows=run.model.rows if run else 0,
        outages=run.outages if run else 0,
        dropped_samples=counters and counters.dropped_samples,
        instructions_per_sample={stage: count / samples for stage, count in counts.items()},
        count_unit="cycles" if name.endswith(_COUNTS_CYCLES) else "instructions",
        not_exercised=missed,
        stress=session.stress_groups(),
    )


def _failed_run(session: Session) -> Comparison | None:
    """Return the case to save: the first with a wrong frame, or else any that failed."""
    runs = session.runs
    unfinished = [run for run in runs if run.case is session.case]
    failed = [run for run in runs if run.wrong_frame] + unfinished
    failed += [run for run in runs if run.has_failed]
    return failed[0] if failed else None


def _has_wrong_counters(run: Comparison) -> bool:
    return run.wrong_counters is not None


def _frames_check(
    runs: Sequence[Comparison], missed_corners: int, *, ran_to_end: bool, stress: bool
) -> tuple[Check, FrameMismatch | None]:
    total, earlier = sum(run.frames_compared for run in runs), 0
    compared = counted(total, "frame")
    for run in runs:
        if run.wrong_frame:
            mismatch, lines = describe_mismatch(run.case, run.wrong_frame, earlier)
            where = f"In frame {run.wrong_frame.number:,}" + f" of {run.case.name}" * stress
            differ = f"{sum(one.mismatches for one in runs):,} of {compared} differ"
            message, details = (
                f"{differ}. {where}, {mismatch.reason}",
                [*describe_run(run), *lines],
            )
            return Check(name="frames", passed=False, message=message, details=details), mismatch
        earlier += run.frames_compared
    if not ran_to_end:
        message = f"the test was cut short after {compared}"
    elif not total:
        message = "the scenario's link delivers no frame, so nothing was compared"
    else:
        message = f"{compared} equal the twin's, bit for bit, and cover "
        message += f"{len(Corner) - missed_corners} of {len(Corner)} corner cases"
    return Check(name="frames", passed=ran_to_end and total > 0, message=message), None


def _counters_check(runs: Sequence[Comparison], *, ran_to_end: bool, stress: bool) -> list[Check]:
    for run in filter(_has_wrong_counters, runs):
        message = f"in {run.case.name}, " * stress + str(run.wrong_counters)
        return [Check(name="counters", passed=False, message=message, details=describe_run(run))]
    return [
        Check(name="counters", passed=True, message="the board's counters equal the twin's")
    ] * ran_to_end


def _knob_check(runs: Sequence[Comparison], *, ran_to_end: bool, stress: bool) -> list[Check]:
    """Return the check of the knob's features, if any case had the knob."""
    for run in runs:
        if run.wrong_decision:
            message = f"in {run.case.name}, " * stress + run.wrong_decision
            return [Check(name="knob", passed=False, message=message, details=describe_run(run))]
    total = sum(run.decisions_compared for run in runs)
    message = f"the features and decision values of {counted(total, 'segment')} equal the twin's"
    return [Check(name="knob", passed=True, message=message)] * (ran_to_end and total > 0)


def _matrix_warning(run: Comparison, sample_bytes: int) -> list[str]:
    """Return a warning if the board's counts are for `cs` without a stored matrix."""
    parameters, source = run.case.parameters, run.case.source
    has_counts = run.counters and any(run.counters.instructions.values())
    if not (has_counts and isinstance(parameters, SensingParameters)):
        return []
    matrix_bytes = parameters.max_measurements * parameters.segment
    used_bytes = sample_memory_bytes(parameters, len(source.channels), source.bits)
    warning = (
        f"The board has no room to store the sensing matrix ({matrix_bytes:,} bytes) beside its "
        "samples. The reference firmware then computes each entry when it needs it. So the "
        "instructions or cycles counted for coding are several times what `run` and `profile` "
        "give for a stored matrix."
    )
    return [warning] * (used_bytes + matrix_bytes > sample_bytes)


def _battery_warning(lockstep: Lockstep) -> list[str]:
    if not lockstep.headset.battery_empty.triggered:
        return []
    return [
        (
            f"The twin's battery ran out after {figure(lockstep.headset.now_ns / SECOND_NS)} s, "
            "which ended the scenario. Raise battery.capacity_mah to test the rest."
        )
    ]
