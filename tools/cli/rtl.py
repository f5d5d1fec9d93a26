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
    EegFiles,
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
    help="Check, synthesise or export the Verilog of the knob, a small classifier.\n\n"
    "The knob chooses the compression settings for each segment of EEG. The codec adaptive-cs "
    "uses it.",
)

KnobFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The knob's model: a knob.json from `knob train`. Default: the tables in --rtl-dir, "
        "or else the built-in model.",
    ),
]
RtlDir = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="The folder of Verilog to use: one from `rtl export`, or your own. Default: the "
        "built-in Verilog.",
    ),
]
Simulator = Literal["verilator", "icarus"]


@app.command(cls=ListsCommand)
def verify(
    knob: KnobFile = None,
    eeg: EegFiles = None,
    rtl_dir: RtlDir = None,
    results_only: Annotated[
        bool,
        Option(
            "--results-only",
            help="Check only the results and the handshakes. Use this for your own design, which "
            "then needs no trace ports and may have any latency.",
        ),
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="The seed for the random corner cases.")] = 0,
    timeout_cycles: Annotated[
        int | None,
        Option(
            metavar="N",
            help="With --results-only: how many clock cycles with no transfer count as a hang. "
            "Default: 1000000.",
        ),
    ] = None,
    simulator: Annotated[
        Simulator | None,
        Option(
            case_sensitive=False,
            help="The Verilog simulator. Default: verilator if it is available, and otherwise "
            "icarus.",
        ),
    ] = None,
    rate_hz: RateHz = None,
    assignments: Layout = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the knob's Verilog, and compare each of its outputs with eegtwin's model.

    It runs segments of EEG and then corner cases, on Verilator or Icarus. The exit status is 1 if
    any output differs.

    Examples:
        eegtwin rtl verify --eeg rest.edf
        # Check your own design, whose timing may differ.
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
    """Formally prove that the knob's Verilog obeys its handshakes, and never hangs.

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
    """Place and route the Verilog for an iCE40 UP5K FPGA, and report its size and clock rate.

    Examples:
        eegtwin rtl synth --out synthesis
    """
    from eegtwin.tools.commands.rtl.synthesis import synthesis_document

    with progress_bar("Synthesising"):
        result = tools.synthesise_rtl(knob=knob, rtl_dir=rtl_dir, out=out)
    show(result, synthesis_document(result), as_json=as_json, out=out, junit=junit)


@app.command(cls=Command)
def energy(
    liberty: Annotated[
        Path, Option(metavar="FILE", help="The standard-cell library, as a Liberty (.lib) file.")
    ],
    knob: KnobFile = None,
    eeg: Eeg = None,
    rtl_dir: RtlDir = None,
    memory_read_pj: Annotated[
        float | None,
        Option(
            metavar="PJ",
            help="The energy of one read from your RAM, in pJ. Default: that of a RAM macro in "
            "IHP's SG13G2 process.",
        ),
    ] = None,
    rate_hz: RateHz = None,
    assignments: Layout = None,
    junit: Junit = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the energy that the Verilog takes for one decision, in an ASIC process.

    It maps the design to a standard-cell library, and simulates the gates on EEG. With --out, it
    writes classifier.toml, a part file for the scenario key codec.classifier.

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
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The folder to write to. No file in it is replaced.")
    ],
    knob: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The knob's model: a knob.json from `knob train`. Default: the scenario's "
            "codec.knob, or else the built-in model.",
        ),
    ] = None,
    target_prd_percent: Annotated[
        float | None,
        Option(
            metavar="PERCENT",
            help="The mean error that the tables aim for, as a PRD (percentage root-mean-square "
            "difference: the error relative to the signal). Default: 20.",
        ),
    ] = None,
    energy_bound_uj: Annotated[
        float | None,
        Option(
            metavar="UJ",
            help="The most energy that one segment of one EEG channel may cost, in µJ. Default: "
            "no bound.",
        ),
    ] = None,
    eeg: Eeg = None,
    nodes: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Make the RAM large enough for a later knob with N nodes (two-way classifiers). "
            "Default: just enough for this knob.",
        ),
    ] = None,
    support_vectors: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Make the RAM large enough for a later knob with N support vectors over all its "
            "nodes. Default: just enough for this knob.",
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        Option(
            metavar="SCENARIO",
            autocompletion=candidates.scenarios,
            help="The design whose ADC width, codec targets and radio the kit is for: a scenario "
            "file, a result.json, or a preset.",
        ),
    ] = None,
    rate_hz: RateHz = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write the knob's Verilog as a kit that needs no eegtwin, with its own test.

    The kit has the sources, a wrapper for Arm's APB peripheral bus, C headers, the knob's tables
    and test vectors. The vectors come from --eeg.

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
