"""A run of one headset: a hop with judges as its sinks, and firmware that follows the battery."""

from collections.abc import Callable, Sequence

from simpy.events import ProcessGenerator

from eegtwin.firmware_model.bci.framer import DecisionFramer
from eegtwin.firmware_model.policies.battery import BatteryPolicy
from eegtwin.host.receiver import Sink
from eegtwin.radio.channel import open_channel
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation.bci_design import DecisionStats
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.fidelity import Fidelity
from eegtwin.tools.simulation.headset_link import HeadsetLink
from eegtwin.tools.simulation.quality import Distortion, Latency
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import HOUR_S, SECOND_NS
from eegtwin.traces.meter import Meter


class Simulation(HeadsetLink):
    """A design on its own channel, with what arrives judged against what was sampled."""

    def __init__(
        self,
        design: Design,
        *,
        sinks: Sequence[Sink] = (),
        on_decisions: Callable[[Integers], None] | None = None,
        meter: Meter | None = None,
        step_ns: int | None = None,
        after_step: Progress = quietly,
    ) -> None:
        scenario, sampler = design.scenario, design.sampler
        self.distortion, self.latency = Distortion(sampler), Latency(sampler)
        self.fidelities = {one.name: Fidelity(sampler, one) for one in design.workloads}
        self.verdicts = DecisionStats(design.bci, sampler, on_decisions) if design.bci else None
        framer = design.new_framer()
        super().__init__(
            design,
            source=sampler,
            framer=framer,
            loss=open_channel(scenario.channel, scenario.seed),
            sinks=[self.distortion, self.latency, *self.fidelities.values(), *sinks],
            decoder=self.verdicts.decoder if self.verdicts else None,
            meter=meter,
            step_ns=step_ns,
            after_step=after_step,
        )
        if isinstance(framer, DecisionFramer) and scenario.bci.target_life_h:
            self.env.process(self._follow_battery(framer, scenario.bci.target_life_h))

    @property
    def decided_rows(self) -> int:
        return self.verdicts.decoder.covered_rows if self.verdicts else 0

    def _follow_battery(self, framer: DecisionFramer, target_h: float) -> ProcessGenerator:
        headset, ledger, node = self.headset, self.headset.ledger, self.headset.node
        cycle_j = node.cycle_ns * node.cpu_w / SECOND_NS
        powers_w = [
            (ledger.front_end_w(len(program.channels)) + cycle_j * framer.cycles_per_s(level))
            / ledger.efficiency
            for level, program in enumerate(framer.programs)
        ]
        policy = BatteryPolicy(powers_w, target_h * HOUR_S, ledger.battery_j)
        while self.env.now < self.design.duration_ns:
            level = policy.choose(headset.sampled_ns / SECOND_NS, sum(headset.energy_j().values()))
            if level != framer.level:
                framer.switch(level)
                headset.reconfigure()
            yield self.env.timeout(round(policy.period_s * SECOND_NS))
