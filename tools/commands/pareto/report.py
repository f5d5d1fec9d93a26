"""The report of `eegtwin pareto`: its tables, and plots of PRD against energy."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from eegtwin.tools.commands.pareto.baselines import TRANSFORM_TARGETS, real_energy_uj
from eegtwin.tools.commands.pareto.result import CodecPoint, ParetoPoint, ParetoResult
from eegtwin.tools.commands.run.report import describe_radio
from eegtwin.tools.report import page
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.report.page import Canvas
from eegtwin.tools.scenario.title import design_title
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.pareto_front import pareto_order

_BITS_A_SAMPLE = 1, 2, 3  # the energies at which the codecs are compared in a table
_COSTED_POINTS = 20  # the most of one curve that are simulated on the scenario's radio and CPU
_COLOURS = {
    "l1, 16 bits": page.GREY,
    "l1, 8 bits": page.SKY,
    "l1, best bits": page.BLUE,
    "learned": page.GREEN,
    "plain PCM": page.PURPLE,
    "transform": page.ORANGE,
    "lossless": page.RED,
}


def pareto_document(result: ParetoResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    area, reach = result.auc_gain_percent, result.range_gain_percent
    turns, first_pcm_uj = result.turning_point_uj, min(p.energy_uj for p in result.nyquist)

    def range_gain(gain_percent: float, turn_uj: float) -> str:
        # Where PCM wins from its first point, it might have won sooner.
        return ("at least " if turn_uj <= first_pcm_uj else "") + figure(gain_percent, "%")

    reach_8 = range_gain(reach.vs_8_bit, turns.at_8_bits)
    reach_16 = range_gain(reach.vs_16_bit, turns.at_16_bits)
    gains = [
        ("Area under the curve, compared with 8 bits", figure(area.vs_8_bit, "%"), "36.2 %"),
        ("Area under the curve, compared with 16 bits", figure(area.vs_16_bit, "%"), "65.4 %"),
        ("Energy range before PCM wins, compared with 8 bits", reach_8, "54.5 %"),
        ("Energy range before PCM wins, compared with 16 bits", reach_16, "165.8 %"),
    ]
    price_uj = result.scenario.radio.energy_per_bit_uj
    # Allow a quarter of a bit more, so that PCM still fits with its side information.
    bounds_uj = [price_uj * result.segment * (bits + 0.25) for bits in _BITS_A_SAMPLE]
    bounded = [
        (name, *(_best_within(points, bound_uj) for bound_uj in bounds_uj))
        for name, points in result.curves.items()
        if name != "lossless"
    ]
    front = [
        (str(p.measurements), str(p.bits), figure(p.energy_uj), figure(p.prd_percent))
        for p in result.front
    ]
    return Document(
        title=f"Compressed sensing compared with other codecs: {design_title(result.scenario)}",
        lead=(
            f"{counted(result.segments, 'segment')} of {result.segment} samples, at {price_uj:g} "
            f"µJ per bit. The lossless codec takes {figure(result.lossless.energy_uj, 'µJ')} per "
            "segment. `l1` and `learned` are the two decoders for compressed sensing. Plain PCM "
            "sends the samples themselves, with fewer bits. The published figures are from Wang "
            "and others' paper."
        ),
        tables=[
            Table(
                "The gain from choosing the best number of bits",
                ("", "Here", "Published"),
                gains,
                (1, 2),
            ),
            Table(
                "The lowest PRD within each energy per segment, with its M × b",
                ("", *(figure(bound_uj, "µJ") for bound_uj in bounds_uj)),
                bounded,
                numeric=(1, 2, 3),
            ),
            Table(
                "The best settings for l1 at each energy",
                ("M", "b", "µJ", "PRD, %"),
                front,
                range(4),
                brief=False,
            ),
        ],
        warnings=result.warnings,
    )


def _best_within(points: Sequence[CodecPoint], bound_uj: float) -> str:
    """Return a table cell with the lowest PRD within an energy, and its M × b if it has one."""
    best = min(
        (p for p in points if p.energy_uj <= bound_uj), key=lambda p: p.prd_percent, default=None
    )
    setting = f" ({best.measurements} × {best.bits})" if isinstance(best, ParetoPoint) else ""
    return figure(best.prd_percent if best else None, "%") + setting


def pareto_plots(result: ParetoResult, design: Design) -> list[page.Plot]:
    """Plot the curves at a fixed energy for each bit, and on the scenario's own radio and CPU."""
    max_uj = 1.5 * result.lossless.energy_uj

    def costed(point: CodecPoint, **codec: object) -> CodecPoint:
        energy_uj = real_energy_uj(design, result.segment, **codec)
        return CodecPoint(energy_uj=energy_uj, prd_percent=point.prd_percent)

    def sensing(front: list[ParetoPoint]) -> list[CodecPoint]:
        # The decoder costs the headset nothing, so the quick one stands in for both.
        codec = {"kind": "cs", "decoder": "learned"}
        chosen = [point for point in front if point.energy_uj < max_uj]
        points = [
            costed(point, **codec, measurements=point.measurements, bits=point.bits)
            for point in chosen[:: len(chosen) // _COSTED_POINTS + 1]
        ]
        # The CPU's energy grows with M but not with b, so some points are no longer on the front.
        energies_uj = np.array([point.energy_uj for point in points])
        order = pareto_order(energies_uj, np.array([point.prd_percent for point in points]))
        return [points[index] for index in order]

    real = {
        "l1, best bits": sensing(result.front),
        "learned": sensing(result.learned_front),
        "transform": [
            costed(point, kind="transform", target_prd_percent=target)
            for point, target in zip(result.transform, TRANSFORM_TARGETS, strict=True)
        ],
        "lossless": [costed(result.lossless, kind="lossless")],
    }
    turns_uj = list(result.turning_point_uj.model_dump().values())
    return [
        page.Plot(
            f"At {result.scenario.radio.energy_per_bit_uj:g} µJ per bit",
            "The paper's Figures 3 and 5, with the twin's other codecs. Dotted lines mark the "
            "turning points, above which plain PCM beats each l1 curve.",
            partial(_draw, curves=result.curves, marks_uj=turns_uj, max_uj=max_uj),
            height_in=4,
        ),
        page.Plot(
            "On the scenario's radio and CPU",
            f"The whole model with {describe_radio(result.scenario)}, on a clean channel: this "
            "includes idle radio events, packet overhead and the codec's CPU time. The front end "
            "is left out.",
            partial(_draw, curves=real, marks_uj=[], max_uj=None),
            height_in=4,
        ),
    ]


def _draw(
    canvas: Canvas,
    curves: Mapping[str, Sequence[CodecPoint]],
    marks_uj: list[float],
    max_uj: float | None,
) -> None:
    axes = canvas.subplots()
    for name, points in curves.items():
        series = [point.energy_uj for point in points], [point.prd_percent for point in points]
        style = "D" if name == "lossless" else ".-"
        axes.plot(*series, style, color=_COLOURS[name], label=name, markersize=5, zorder=3)
    for mark_uj in marks_uj:
        axes.axvline(mark_uj, color="black", linestyle=":", linewidth=0.8)
    axes.set(xlabel="Energy for one channel's segment, µJ", xlim=(0, max_uj))
    axes.set(ylabel="PRD, %", ylim=(-3, 110))
    canvas.legend(ncols=len(curves), loc="outside upper right")
