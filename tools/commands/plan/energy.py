"""Algorithm 1: the least data that keeps each application's fidelity."""

from collections.abc import Callable, Mapping

from eegtwin.tools.commands.plan.sensitivity import (
    LEVELS,
    MARGIN,
    Demand,
    Rates,
    data_fraction,
    merge,
)


def least_data(demands: Mapping[str, Demand], required: Mapping[str, float]) -> Rates:
    def meets(name: str, rates: Rates) -> bool:
        oracle, full = demands[name].oracle, demands[name].evenly(1.0)
        return (
            oracle.fidelity(rates) - MARGIN * oracle.standard_error(rates, full) >= required[name]
        )

    def lowest(name: str, assign: Callable[[float], Rates]) -> Rates:
        # Fidelity only tends to rise, so the upper end is always a level that has passed.
        failed, passed = -1, len(LEVELS) - 1
        while passed - failed > 1:
            middle = (failed + passed) // 2
            if meets(name, assign(LEVELS[middle])):
                passed = middle
            else:
                failed = middle
        return assign(LEVELS[passed])

    rates = merge(
        min(lowest(name, demand.evenly), lowest(name, demand.by_sensitivity), key=data_fraction)
        for name, demand in demands.items()
    )
    # Raising a shared channel can upset an application that compares it with another.
    for level in LEVELS:
        unmet = [demand for name, demand in demands.items() if not meets(name, rates)]
        if not unmet:
            return rates
        rates = merge([rates, *(demand.evenly(level) for demand in unmet)])
    return dict.fromkeys(rates, 1.0)
