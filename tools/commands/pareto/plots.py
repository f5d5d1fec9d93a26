"""The Pareto curves, at the papers' price for a bit and on the scenario's own radio and CPU."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from eegtwin.tools.commands.pareto.result import ParetoPoint, ParetoResult, Rival
from eegtwin.tools.commands.pareto.rivals import TRANSFORM_TARGETS, real_energy_uj
from eegtwin.tools.commands.run.report import describe_radio
from eegtwin.tools.report import page
from eegtwin.tools.report.page import Canvas
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.pareto_front import pareto_order

_COSTED_POINTS = 20
_COLOURS = {
    "l1, 16 bits": page.GREY,
    "l1, 8 bits": page.SKY,
    "l1, best bits": page.BLUE,
    "learned": page.GREEN,
    "plain PCM": page.PURPLE,
    "transform": page.ORANGE,
    "lossless": page.RED,
}


def pareto_plots(result: ParetoResult, design: Design) -> list[page.Plot]:
    def costed(point: Rival, **codec: object) -> Rival:
        energy_uj = real_energy_uj(design, result.segment, **codec)
        return Rival(energy_uj=energy_uj, prd_percent=point.prd_percent)

    def sensing(front: list[ParetoPoint]) -> list[Rival]:
        # The decoder costs the headset nothing, so the quick one stands in for both.
        codec = {"kind": "cs", "decoder": "learned"}
        chosen = [point for point in front if point.energy_uj < 1.5 * result.lossless.energy_uj]
        points = [
            costed(point, **codec, measurements=point.measurements, bits=point.bits)
            for point in chosen[:: len(chosen) // _COSTED_POINTS + 1]
        ]
        # The CPU's share grows with M alone, so some of these fall off the front.
        order = pareto_order(
            *np.array([(p.energy_uj, p.prd_percent) for p in points]).reshape(-1, 2).T
        )
        return [points[number] for number in order]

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
            f"At {result.scenario.radio.energy_per_bit_uj:g} µJ a bit",
            "The paper's Figures 3 and 5, with the twin's other codecs. Dotted lines mark the "
            "turning points, from which plain PCM beats each curve of l1.",
            partial(
                _draw,
                curves=result.curves,
                marks_uj=turns_uj,
                last_uj=1.5 * result.lossless.energy_uj,
            ),
            height_in=4,
        ),
        page.Plot(
            "On the scenario's radio and CPU",
            f"The whole model with {describe_radio(result.scenario)}, on a clean channel: "
            "idle events, packets and the codec's own work count. The front end is left out.",
            partial(_draw, curves=real, marks_uj=[], last_uj=None),
            height_in=4,
        ),
    ]


def _draw(
    canvas: Canvas,
    curves: Mapping[str, Sequence[Rival]],
    marks_uj: list[float],
    last_uj: float | None,
) -> None:
    axes = canvas.subplots()
    for name, points in curves.items():
        series = [point.energy_uj for point in points], [point.prd_percent for point in points]
        style = "D" if name == "lossless" else ".-"
        axes.plot(*series, style, color=_COLOURS[name], label=name, markersize=5, zorder=3)
    for mark_uj in marks_uj:
        axes.axvline(mark_uj, color="black", linestyle=":", linewidth=0.8)
    axes.set(
        xlabel="Energy for one channel's segment, µJ",
        ylabel="PRD, %",
        xlim=(0, last_uj),
        ylim=(-3, 110),
    )
    axes.legend()
