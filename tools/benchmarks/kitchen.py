"""Fidelity and battery life of four firmwares over a day in the kitchen, with a 64 KiB buffer.

python -m eegtwin.tools.benchmarks.kitchen RECORDING...

Half of the recordings plan the rates. Each of the others is worn for a day, with its own seed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from eegtwin.tools import Scenario, load_scenario, plan_buffer, plan_energy, run
from eegtwin.tools.benchmarks.day import DAY_S

APPLICATIONS = "mci", "depression"


def firmwares(training: list[str]) -> dict[str, Scenario]:
    energy = plan_energy(load_scenario(), training, dict.fromkeys(APPLICATIONS, 0.9))
    weights, capacity = dict.fromkeys(APPLICATIONS, 1.0), energy.data_fraction
    link_aware = plan_buffer(energy.scenario, training, weights, capacity=capacity).scenario
    judged = {"applications": APPLICATIONS, "thresholds": link_aware.thresholds}
    buffered = {"buffer.size_kib": 64}
    return {
        "Stock headset": load_scenario("epoc", judged),
        "Plain buffer": load_scenario(None, judged | buffered),
        "Plain buffer, energy plan": load_scenario(energy.scenario, buffered),
        "Link-aware": load_scenario(link_aware, buffered),
    }


def wear(scenario: Scenario) -> list[float]:
    result = run(scenario)
    decisions = result.decisions.values()
    missing = sum(one.missing for one in decisions) / sum(one.due for one in decisions)
    return [*(result.fidelity[name] or 0 for name in APPLICATIONS), missing, result.battery_life_h]


def main() -> None:
    paths = sorted(sys.argv[1:])
    if not paths:
        sys.exit(__doc__)
    day = {"channel.kind": "kitchen", "duration_s": DAY_S}
    designs = firmwares(paths[::2])
    print(f"| Firmware | {' | '.join(APPLICATIONS)} | Decisions missing | Battery life |")
    with ProcessPoolExecutor() as pool:
        for name, design in designs.items():
            days = [
                load_scenario(design, day | {"recording.path": path, "seed": seed})
                for seed, path in enumerate(paths[1::2])
            ]
            figures = np.array(list(pool.map(wear, days)))
            *fidelities, missing, life_h = zip(figures.mean(0), figures.std(0, ddof=1), strict=True)
            cells = [f"{mean:.2f} ± {spread:.2f}" for mean, spread in fidelities]
            cells += [f"{100 * missing[0]:.1f} %", f"{life_h[0]:.0f} h"]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)  # the next takes minutes


if __name__ == "__main__":
    main()
