"""Gaps, error, fidelity and battery life of several firmwares over a day in the kitchen.

python -m eegtwin.tools.benchmarks.kitchen RECORDING...

Half of the recordings plan the rates. Each of the others is looped for a day, with its own seed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from eegtwin.tools import Scenario, load_scenario, plan_buffer, plan_energy, run
from eegtwin.tools.benchmarks.day import DAY_S
from eegtwin.tools.commands.plan.result import EnergyPlan
from eegtwin.tools.simulation.result import RunResult

APPLICATIONS = "mci", "depression"


def firmwares(energy: EnergyPlan, training: list[str]) -> dict[str, Scenario]:
    """Return the scenarios to compare, by name. The buffer's plan is made on `training`."""
    weights, capacity = dict.fromkeys(APPLICATIONS, 1.0), energy.data_fraction
    link_aware = plan_buffer(energy.scenario, training, weights, capacity=capacity).scenario
    applications = {"applications": APPLICATIONS, "thresholds": link_aware.thresholds}
    buffered, flash = {"buffer.size_kib": 64}, {"buffer.size_kib": 2048, "buffer.memory": "flash"}
    read = [name for name, rate in energy.rates.items() if rate]
    lossless = applications | buffered | {"sampler.channels": read}
    transform, aware = lossless | {"codec.kind": "transform"}, {"link_aware.enabled": True}
    return {
        "Stock headset": load_scenario("epoc", applications),
        "Plain buffer": load_scenario(None, applications | buffered),
        "Plain buffer, energy plan": load_scenario(energy.scenario, buffered),
        "Link-aware, buffer plan": load_scenario(link_aware, buffered),
        "Energy plan, 2 MiB of flash": load_scenario(energy.scenario, flash),
        "Six channels, lossless, plain buffer": load_scenario(None, lossless),
        "Six channels, lossless, 2 MiB of flash": load_scenario(None, lossless | flash),
        "Six channels, lossless, link-aware": load_scenario(None, lossless | aware),
        "Six channels, transform, plain buffer": load_scenario(None, transform),
        "Six channels, transform, link-aware": load_scenario(None, transform | aware),
    }


def table_cells(shares: list[dict[str, float | None]]) -> str:
    """Return each application's mean and standard deviation over the wearers."""
    table = np.array([[one[name] or 0 for one in shares] for name in APPLICATIONS])
    return " | ".join(f"{row.mean():.2f} +/- {row.std(ddof=1):.2f}" for row in table)


def missing_percent(result: RunResult) -> float:
    """Return the percentage of the decisions due that were never made, over all applications."""
    decisions = result.decisions.values()
    return 100 * sum(one.missing for one in decisions) / sum(one.due for one in decisions)


def table_row(name: str, results: list[RunResult]) -> str:
    """Return one firmware's line of the table, from each wearer's day."""
    gaps = [result.gap_percent for result in results]
    errors = np.array([result.error_uv for result in results], float)
    cells = [
        f"{np.mean(gaps):.1f} % ({max(gaps):.1f})",
        f"{errors.mean():.1f} +/- {errors.std(ddof=1):.1f} uV",
        table_cells([result.fidelity for result in results]),
        f"{np.mean([missing_percent(result) for result in results]):.1f} %",
        f"{np.mean([result.battery_life_h for result in results]):.0f} h",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def days(design: Scenario, wearers: list[str]) -> list[Scenario]:
    """Return each wearer's day with this design."""
    day = {"channel.kind": "kitchen", "duration_s": DAY_S}
    return [
        load_scenario(design, day | {"recording.path": path, "seed": seed})
        for seed, path in enumerate(wearers)
    ]


def print_check_of_plan(energy: EnergyPlan, wearers: list[str]) -> None:
    """Print the fidelity that the plan predicts, beside what new wearers get on a clean link."""
    results = [run(load_scenario(energy.scenario, {"recording.path": path})) for path in wearers]
    for name in APPLICATIONS:
        found = [result.fidelity[name] or 0 for result in results]
        pooled = np.average(found, weights=[result.decisions[name].due for result in results])
        print(
            f"{name}: the plan reports {energy.fidelity[name]:.3f}. On a clean link the wearers "
            f"get {pooled:.3f}, and the worst of them {min(found):.3f}."
        )


def main() -> None:
    """Plan the rates, simulate each firmware on each wearer, and print a Markdown table."""
    paths = sorted(sys.argv[1:])
    if not paths:
        sys.exit(__doc__)
    training, wearers = paths[::2], paths[1::2]
    energy = plan_energy(load_scenario(), training, dict.fromkeys(APPLICATIONS, 0.9))
    print_check_of_plan(energy, wearers)
    columns = "Gaps (worst)", "Error", *APPLICATIONS, "Decisions missing", "Battery life"
    print(f"| Firmware | {' | '.join(columns)} |")
    with ProcessPoolExecutor() as pool:
        for name, design in firmwares(energy, training).items():
            results = list(pool.map(run, days(design, wearers)))
            print(table_row(name, results), flush=True)  # the next row takes minutes
    no_data = table_cells([result.commonest_share for result in results])
    print(f"| No data: each wearer's commonest decision | | | {no_data} | | |")


if __name__ == "__main__":
    main()
