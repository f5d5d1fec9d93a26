"""Warnings about a finished plan."""

from collections.abc import Iterator, Mapping

from eegtwin.tools.commands.plan.qualities import Qualities
from eegtwin.tools.commands.plan.result import CodecPlan
from eegtwin.tools.simulation.result import RunResult

_MAX_COMMONEST_SHARE = 0.8  # if more decisions than this are alike, fidelity means little
_NOTABLE_LIFE = 1.01  # times as long


def scenario_warnings(as_planned: RunResult) -> Iterator[str]:
    """Yield warnings about what the scenario asks for, and its plan does not heed."""
    for check in as_planned.checks:
        if not check.passed and check.name.startswith("require."):
            yield f"On the first recording the plan fails {check.name}: {check.message}."
    if as_planned.scenario.sync.primary_channels is not None:
        yield (
            "These battery lives are for one headset with every channel. For the lives of two "
            "nodes, give the planned scenario to `eegtwin sync`."
        )


def unlimited_error_warnings(qualities: Qualities) -> Iterator[str]:
    """Yield a warning if a quality is so low that it does not limit the error."""
    if names := [
        name
        for name, one in qualities.items()
        if one.target_prd_percent == 100 and not one.max_error_uv
    ]:
        yield (
            f"A PRD of 100 % allows an error as large as the signal of {', '.join(names)}. Allow "
            "more data, or start from `plan energy --codec transform`, which spends bits better."
        )


def longer_life_warnings(
    codecs: Mapping[str, CodecPlan], chosen: str, lossless_h: float
) -> list[str]:
    """Return a warning if another codec lasts longer. `lossless_h` is at the full rate."""
    lives_h = {"lossless": lossless_h} if chosen == "transform" else {}
    lives_h |= {name: one.battery_life_h for name, one in codecs.items()}
    life_h = lives_h[chosen]
    return [
        f"The battery lasts longer with {name}: {other_h:.0f} h against {life_h:.0f} h. A codec's "
        f"CPU time takes energy too. To get that plan, give --codec {name}."
        for name, other_h in lives_h.items()
        if other_h > _NOTABLE_LIFE * life_h
    ]


def one_sided_warnings(commonest: Mapping[str, float]) -> list[str]:
    """Return a warning for each application that nearly always gives the same decision."""
    return [
        f"{100 * share:.0f} % of {name}'s decisions are the same, so its fidelity means little."
        for name, share in commonest.items()
        if share > _MAX_COMMONEST_SHARE
    ]
