"""The command line of `eegtwin rtl`, whose commands work on the Verilog core of the knob.

The knob is the classifier that chooses the compressed sensing settings for each segment.
"""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli import candidates
from eegtwin.tools.cli.help import Command, Group
from eegtwin.tools.cli.options import (
    AsJson,
    Assignments,
    Eeg,
    Junit,
    Layout,
    ListsCommand,
    Out,
    RateHz,
    layout_from,
    scenario_from,
)
from eegtwin.tools.cli.terminal import progress_bar, show

app = typer.Typer(
    name="rtl",
    cls=Group,
    no_args_is_help=True,
    help="The knob in Verilog: check it, build it, cost it.",
)

KnobFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="A knob.json. Default: that in --rtl-dir, or the shipped knob."),
]
RtlDir = Annotated[
    Path | None, Option(metavar="DIR", help="A folder from `export`, or of your own Verilog.")
]
Simulator = Literal["verilator", "icarus"]


@app.command(cls=ListsCommand)
def verify(
    knob: KnobFile = None,
    eeg: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Recordings. Default: synthetic EEG.")
    ] = None,
    rtl_dir: RtlDir = None,
    results_only: Annotated[
        bool,
        Option("--results-only", help="For your own design: no trace ports, and any latency."),
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="Draws other corner cases.")] = 0,
    timeout_cycles: Annotated[
        int | None,
        Option(
            metavar="N", help="With --results-only, the wait that is a hang. Default: a million."
        ),
    ] = None,
    simulator: Annotated[
        Simulator | None,
        Option(case_sensitive=False, help="Default: Verilator, or Icarus where there is none."),
    ] = None,
    rate_hz: RateHz = None,
    assignments: Layout = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the core and the features, and compare every output with the twin's.

    Examples:
        eegtwin rtl verify --eeg rest.edf
        # Your own design, which need not match cycle by cycle.
        eegtwin rtl verify --rtl-dir my-rtl --results-only
    """
    from eegtwin.tools.commands.rtl.verify_report import verify_document

    with progress_bar("Simulating") as progress:
        result = tools.verify_rtl(
            knob=knob,
            eeg=eeg,
            rate_hz=rate_hz,
            layout=layout_from(assignments),
            rtl_dir=rtl_dir,
            simulator=simulator,
            results_only=results_only,
            seed=seed,
            timeout_cycles=timeout_cycles,
            out=out,
            progress=progress,
        )
    show(result, verify_document(result), as_json=as_json, out=out, junit=junit)


@app.command(cls=Command)
def prove(
    knob: KnobFile = None,
    rtl_dir: RtlDir = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Prove the handshake rules, and that every decision ends.

    Examples:
        eegtwin rtl prove --junit proof.xml
    """
    from eegtwin.tools.commands.rtl.proof import proof_document

    with progress_bar("Proving"):
        result = tools.prove_rtl(knob=knob, rtl_dir=rtl_dir, out=out)
    show(result, proof_document(result), as_json=as_json, out=out, junit=junit)


@app.command(cls=Command)
def synth(
    knob: KnobFile = None,
    rtl_dir: RtlDir = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Place and route the core for an iCE40 UP5K: cells, memory and clock rate.

    Examples:
        eegtwin rtl synth --out synthesis
    """
    from eegtwin.tools.commands.rtl.synthesis import synthesis_document

    with progress_bar("Synthesising"):
        result = tools.synthesise_rtl(knob=knob, rtl_dir=rtl_dir, out=out)
    show(result, synthesis_document(result), as_json=as_json, out=out, junit=junit)


@app.command(cls=Command)
def energy(
    liberty: Annotated[Path, Option(metavar="FILE", help="A standard-cell library.")],
    knob: KnobFile = None,
    eeg: Eeg = None,
    rtl_dir: RtlDir = None,
    memory_read_pj: Annotated[
        float | None, Option(metavar="PJ", help="One read of your RAM. Default: an SG13G2 macro's.")
    ] = None,
    rate_hz: RateHz = None,
    assignments: Layout = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Map the core to a cell library, and simulate the gates for the energy of a decision.

    Examples:
        eegtwin rtl energy --liberty cells.lib --eeg rest.edf --out gates
    """
    from eegtwin.tools.commands.rtl.energy_report import energy_document

    with progress_bar("Simulating gates") as progress:
        result = tools.rtl_energy(
            liberty,
            knob=knob,
            eeg=eeg,
            rate_hz=rate_hz,
            layout=layout_from(assignments),
            rtl_dir=rtl_dir,
            memory_read_pj=memory_read_pj,
            out=out,
            progress=progress,
        )
    show(result, energy_document(result), as_json=as_json, out=out, junit=junit)


@app.command(cls=Command)
def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the kit.")],
    knob: Annotated[
        Path | None, Option(metavar="FILE", help="A knob.json. Default: the shipped knob.")
    ] = None,
    target_prd_percent: Annotated[
        float | None, Option(metavar="PERCENT", help="The mean PRD to aim at. Default: 20.")
    ] = None,
    energy_bound_uj: Annotated[
        float | None, Option(metavar="UJ", help="The most that a segment may cost.")
    ] = None,
    eeg: Eeg = None,
    nodes: Annotated[
        int | None, Option(metavar="N", help="Leave room for a later knob of this many nodes.")
    ] = None,
    support_vectors: Annotated[
        int | None, Option(metavar="N", help="Leave room for this many support vectors in all.")
    ] = None,
    scenario: Annotated[
        str | None,
        Option(
            metavar="SCENARIO",
            autocompletion=candidates.scenarios,
            help="The headset: its targets, ADC and radio.",
        ),
    ] = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write a kit that stands alone: Verilog, an APB wrapper, tables, vectors and a test.

    Examples:
        eegtwin rtl export my-rtl
        eegtwin rtl export kit --eeg rest.edf --target-prd-percent 25
    """
    from eegtwin.tools.commands.rtl.export import export_document

    result = tools.export_rtl(
        folder,
        knob=knob,
        scenario=scenario_from(scenario, assignments, eeg, rate_hz),
        target_prd_percent=target_prd_percent,
        energy_bound_uj=energy_bound_uj,
        nodes=nodes,
        support_vectors=support_vectors,
    )
    show(result, export_document(result, folder), as_json=as_json, out=None)
