"""What any two nodes have: a sync protocol, a link between them, and a way to the sink."""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.radio.ble.timing import PACKET_NS
from eegtwin.radio.channel import open_channel
from eegtwin.radio.sync.data_link import with_multipath
from eegtwin.radio.sync.session import SyncSession
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace


def check_two_nodes(scenario: Scenario) -> None:
    """Raise InputError for a scenario that no two nodes can run."""
    for is_unsupported, need in (
        (scenario.radio.kind not in ("ble", "per-bit"), "radio.kind = ble or per-bit"),
        (scenario.bci.model, "no bci.model"),
        (scenario.packet.format, "the twin's own frames, and no packet.format"),
        (scenario.sampler.clock_error_ppm, "sync.skew_ppm, not sampler.clock_error_ppm"),
    ):
        if is_unsupported:
            raise InputError(f"a run of two nodes needs {need}; change the scenario to match")


def new_session(design: Design, duration_ns: int, sync: SyncSettings | None = None) -> SyncSession:
    """Start a new session of the sync protocol, by default with the scenario's settings."""
    scenario, chip = design.scenario, radio_chip(design.parts.chip, design.radio)
    loss = loss_between_nodes(design)
    return SyncSession(sync or scenario.sync, chip, loss, scenario.seed, duration_ns)


def session_until(design: Design, end_ns: int) -> SyncSession:
    """Repeat a run's session up to where a battery emptied. The first ran ahead of the nodes."""
    session = new_session(design, max(end_ns, 1))
    session.run_alone()
    return session


def loss_between_nodes(design: Design) -> Iterator[LossTrace]:
    """Yield the loss on the link between the nodes.

    The link has the radio channel's bursts of loss. It has none of its outages, because two
    nodes on one head are never out of range of each other.
    """
    scenario = design.scenario
    for piece in open_channel(scenario.channel, random_key(scenario.seed, "between nodes")):
        lost = np.where(piece.connected, piece.lost_fraction, 0)
        yield LossTrace.merged(piece.edges_ns, np.ones_like(piece.connected), lost)


def loss_to_sink(design: Design, node_seed: int) -> Iterator[LossTrace]:
    """Return the loss on a node's link to the sink.

    That is the radio channel's, which the nodes share, and that from the node's own multipath.
    """
    scenario, radio = design.scenario, design.radio
    return with_multipath(
        open_channel(scenario.channel, scenario.seed),
        scenario.sync,
        symbol_rate_hz=8 * SECOND_NS / PACKET_NS["2M" if radio.phy == "2M" else "1M"][1],
        packet_bytes=radio.dle_bytes,
        seed=node_seed,
    )
