"""Test a user's nRF52840 image in Renode: play EEG into its ADS1299, and compare what it sends."""

from pathlib import Path

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat, load_format
from eegtwin.host.renode.bench import running_bench
from eegtwin.host.renode.flash import FlashImage
from eegtwin.tools.hil.image.comparison import Comparison, check_inputs
from eegtwin.tools.hil.image.conduct import ImageBehaviour
from eegtwin.tools.hil.image.figures import ImageFigures
from eegtwin.tools.hil.image.report import image_plot, image_table, save_evidence
from eegtwin.tools.hil.image.session import run_session
from eegtwin.tools.hil.image.stimulus import choose_stimulus
from eegtwin.tools.hil.image.stream import DescribedStream, Stream, TwinStream
from eegtwin.tools.hil.result import Findings
from eegtwin.tools.results import Check, Progress
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import unused_path
from eegtwin.traces.base.units import SECOND_NS

DEFAULT_DURATION_S = 5.0
MAX_DURATION_S = 600.0  # all conversions are held in memory
_DEFAULT_BAUD = 115_200
_ONLY_THE_UART = "This test covers the path from the ADS1299 to the UART, and not the radio."


def check_image(
    flash: FlashImage, scenario: Scenario, *, timeout_s: float, out: Path | None, progress: Progress
) -> Findings[ImageFigures]:
    """Run an image until it has streamed for `duration_s`, and return the findings.

    It fails if it sends no row for `timeout_s`. Both times are by the emulated clock. The UART's
    bytes and the conversions are saved in a new folder in `out`.
    """
    described = _load_format(scenario)
    duration_s = scenario.duration_s or DEFAULT_DURATION_S
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"duration_s = {duration_s:g} is too long for an image in Renode; "
            f"use --set duration_s={MAX_DURATION_S:g} or less"
        )
    recording = choose_stimulus(scenario, duration_s + min(timeout_s, MAX_DURATION_S))
    stream: Stream = DescribedStream(described) if described else TwinStream()
    with running_bench(flash, scenario.image, recording.signal_uv, recording.rate_hz) as bench:
        session = run_session(
            bench, stream, described, duration_s=duration_s, timeout_s=timeout_s, progress=progress
        )
        conduct = ImageBehaviour(flash, scenario.image, bench.log, session, stream)
    rows, played, uart, spi = stream.finish(), conduct.played, conduct.uart, conduct.spi
    compared = Comparison(played, rows, scenario.image.inputs) if rows and len(played) else None
    known = compared if compared and compared.is_recognised else None
    stated_baud = described.file.baud if described else None
    share_sent, repeated = (known.share_sent, known.repeated) if known else (None, 0)
    checks = [*conduct.checks(stated_baud, share_sent, has_repeats=repeated > 0)]
    if compared:
        checks += compared.checks(scenario.require)
    elif rows:
        checks.append(Check(name="values", passed=False, message=conduct.why_no_conversions()))
    folder = unused_path(out, "image-{}") if out else None
    if folder:
        save_evidence(folder, conduct.uart_bytes, played)
    not_exercised = [*compared.not_exercised()] if compared else []
    not_exercised += [f"{name}, which is not emulated" for name in conduct.unmodelled()]
    figures = ImageFigures(
        recording=recording.name,
        emulated_s=bench.now_ns / SECOND_NS,
        conversions=len(played),
        rows_received=len(rows) if rows else 0,
        rows_compared=len(compared.rows) if compared else 0,
        wrong_rows=compared.wrong_rows if compared else 0,
        missed_conversions=known.missed.size if known else 0,
        repeated_conversions=repeated,
        sample_rate_hz=known.rate_hz if known else None,
        inputs=(known.match.inputs + 1).tolist() if known else [],
        gains=known.gains.tolist() if known else [],
        spi=spi[0] if spi else None,
        spi_clock_hz=spi[1] or None if spi else None,
        uart=uart.name if uart else None,
        baud=uart.baud if uart else None,
        uart_busy_percent=uart.busy_percent if uart else None,
        resets=len(bench.log.of_kind("reset")),
        not_exercised=not_exercised,
        files=folder.name if folder else None,
    )
    warnings = [*recording.notes, *conduct.warnings(), *(rows.warnings if rows else ())]
    warnings += compared.warnings(scenario) if compared else ()
    if uart and not stated_baud and not np.isclose(uart.baud, _DEFAULT_BAUD, rtol=0.035):
        warnings.append(
            f"The image sends at about {uart.baud:,} baud, but `eegtwin record` assumes "
            f"{_DEFAULT_BAUD:,}. When you record, give the rate as PORT@BAUD, or set baud in the "
            "format file."
        )
    if all(check.passed for check in checks):
        warnings += [f"The test did not cover: {'; '.join(not_exercised)}."] * bool(not_exercised)
        warnings.append(_ONLY_THE_UART)
    tables, plots = [image_table(figures)], [image_plot(known)] if known else []
    return Findings(figures=figures, checks=checks, warnings=warnings, tables=tables, plots=plots)


def _load_format(scenario: Scenario) -> DescribedFormat | None:
    if not scenario.packet.format:
        return None
    described = load_format(scenario.packet.format)
    if not described.framing.is_stream:
        raise InputError(
            f'the format {described.name} has framing = "{described.file.framing}", which needs '
            "BLE, but an image is tested only through its UART. Build the image to send its "
            'packets on the UART, and set framing to "sync", "cobs", "slip" or "lines".'
        )
    check_inputs(scenario.image.inputs, len(described.file.channel_names))
    return described
