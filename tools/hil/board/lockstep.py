"""Put a board through a scenario: the same rows, outages and chances to send as the headset has."""

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.c.build import REFERENCE_CODECS
from eegtwin.firmware_model.frames.envelope import HEADER_BYTES
from eegtwin.tools.hil.board.case import Case
from eegtwin.tools.hil.board.comparison import Comparison
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.observers import report_progress
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS

SCENARIO = "the scenario"  # the name of its case
_STEP_NS = 5 * SECOND_NS


def check_design(design: Design) -> None:
    """Raise InputError for a design that the board protocol cannot express."""
    scenario, kinds = design.scenario, " or ".join(REFERENCE_CODECS)
    for is_unsupported, need in (
        (scenario.codec.kind not in REFERENCE_CODECS, f"codec.kind = {kinds}"),
        (design.policy, "no firmware.policy"),
        (scenario.radio.kind not in ("ble", "per-bit"), "radio.kind = ble or per-bit"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (design.bci, "no bci.model"),
        (
            design.described,
            (
                "no packet.format (to test your own packets, name the device as serial:PORT or "
                "ble:NAME)"
            ),
        ),
    ):
        if is_unsupported:
            raise InputError(f"a test through the board protocol needs {need}; change the scenario")


class Lockstep:
    """A run of the scenario's headset, which says when a board gets rows and may send.

    It has two SimPy processes. One waits for the headset to deliver frames, and the other waits for
    its link to drop or connect.
    """

    def __init__(self, design: Design) -> None:
        self.headset = design.new_headset(simpy.Environment(), step_ns=_STEP_NS)
        # A board under test has no clock and no other sensors, so the headset gets none either.
        self.headset.state.cpu.cycle_ns = self.headset.state.sensor_bytes_per_s = 0
        self.case = Case(
            name=SCENARIO,
            source=design.sampler,
            rows=design.sampler.clock.rows_before(design.duration_ns),
            codec=design.scenario.codec,
            segment_codec=design.segment_codec,
            rate_table=design.rate_table,
            seed=design.scenario.seed,
            buffer_bytes=int(self.headset.buffer.capacity_bytes),
            drops_oldest=bool(self.headset.buffer.drops_oldest),
        )

    def play(self, run: Comparison, progress: Progress) -> None:
        """Run the headset to its end, and make `run` follow it."""
        headset, env = self.headset, self.headset.env
        env.process(self._follow_link(run))
        env.process(self._follow_deliveries(run))
        env.process(report_progress(headset, progress))
        env.run(env.process(headset.run()))
        if not headset.battery_empty.triggered:
            self._inject_through(run, headset.duration_ns)

    def _follow_deliveries(self, run: Comparison) -> ProcessGenerator:
        while True:
            delivery = yield self.headset.delivered
            for time_ns in delivery.times_ns.tolist():
                self._inject_through(run, time_ns)
                run.send_frame(pieces=2)

    def _follow_link(self, run: Comparison) -> ProcessGenerator:
        """Take the board's link down and up whenever the headset's goes down and up."""
        headset = self.headset
        while True:
            if headset.radio.link.up:
                yield headset.dropped
            if headset.now_ns:
                self._inject_through(run, headset.now_ns)
            run.grant(HEADER_BYTES // 2)  # so that the board must send this frame again
            run.set_link(False)
            yield headset.connected
            self._inject_through(run, headset.now_ns)
            run.set_link(True)

    def _inject_through(self, run: Comparison, time_ns: int) -> None:
        """Give the board the rows up to `time_ns`. A row at exactly that time is included.

        As in the headset, such a row comes before a frame or a link change at the same time.
        """
        run.inject(self.case.source.clock.rows_before(time_ns + 1))
