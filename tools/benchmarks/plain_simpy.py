"""The peer of day.py: a plain SimPy headset that keeps time and does no signal work.

Its one argument is the number of seconds to simulate.
"""

import sys

import simpy
from simpy.events import ProcessGenerator


def tick(env: simpy.Environment, period_s: float) -> ProcessGenerator:
    """Wake once every period, and do nothing else."""
    while True:
        yield env.timeout(period_s)


if __name__ == "__main__":
    environment = simpy.Environment()
    for period in (1 / 128, 1 / 128, 0.030):  # sample instants, packets, connection events
        environment.process(tick(environment, period))
    environment.run(until=float(sys.argv[1]))
