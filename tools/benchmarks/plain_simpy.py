"""The peer: a plain SimPy headset that keeps time and does no signal work. Give it seconds."""

import sys

import simpy
from simpy.events import ProcessGenerator


def tick(env: simpy.Environment, period_s: float) -> ProcessGenerator:
    while True:
        yield env.timeout(period_s)


if __name__ == "__main__":
    environment = simpy.Environment()
    for period in (1 / 128, 1 / 128, 0.030):  # sample instants, packets, connection events
        environment.process(tick(environment, period))
    environment.run(until=float(sys.argv[1]))
