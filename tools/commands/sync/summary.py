"""The figures and warnings that every run of two nodes has."""

from collections.abc import Iterator
from typing import Any

from eegtwin.radio.sync.session import SyncSession
from eegtwin.tools.commands.sync import result
from eegtwin.tools.report.document import span
from eegtwin.tools.simulation.result import Energy
from eegtwin.traces.base.units import US_NS

_MAX_BLE_BANDWIDTH_MHZ = 2


def timing_figures(session: SyncSession) -> dict[str, Any]:
    """Return the fields of a `SyncResult` that come from the protocol."""
    medium, counts = session.medium, session.secondary
    return {
        "offset_error_us": result.OffsetError(
            rms=session.offset_rms_ns / US_NS, max=session.offset_max_ns / US_NS
        ),
        "propagation_error_ns": result.PropagationError(
            rms=session.propagation_rms_ns if medium.settings.method == "two-way" else None,
            bound=medium.baseband.bound_ns,
        ),
        "exchanges": result.Exchanges(
            begun=counts.exchanges, lost=counts.lost, rejected=counts.rejected
        ),
    }


def sync_energy_percent(energy_j: Energy) -> float:
    """Return sync's share of a node's energy, with its part of the converters' loss."""
    return 100 * energy_j.parts["sync"] / (energy_j.total - energy_j.parts["regulator"])


def bandwidth_warnings(outcome: result.SyncResult) -> Iterator[str]:
    """Yield a warning if the timing needs more bandwidth than BLE has."""
    sync = outcome.scenario.sync
    if sync.method == "two-way" and sync.bandwidth_mhz > _MAX_BLE_BANDWIDTH_MHZ:
        yield (
            f"These timing errors need a radio with {sync.bandwidth_mhz:g} MHz of bandwidth, "
            "which no BLE chip has. --set sync.bandwidth_mhz=1 gives BLE's."
        )


def pause_warnings(outcome: result.SyncResult) -> Iterator[str]:
    """Yield a warning if the scenario's usage has pauses, which the clocks do not go through."""
    if outcome.scenario.usage.active_fraction < 1:
        yield (
            "The sync protocol is simulated as if the recordings followed each other with no "
            "pause. The extra exchanges after each pause are not simulated, and their energy is "
            "not counted."
        )


def length_warnings(outcome: result.SyncResult, when_longer: str) -> Iterator[str]:
    """Yield a warning unless the run plays the recording once. `when_longer` is the effect."""
    source = outcome.recording
    run_s, recorded_s = outcome.recorded_s, source.rows / source.sample_rate_hz
    if not source.synthetic and abs(run_s - recorded_s) > 1:
        effect = when_longer if recorded_s < run_s else "is cut short"
        advice = f"--set duration_s={recorded_s:.0f} plays it once."
        if outcome.scenario.usage.active_fraction < 1:
            advice = "Time in standby is not counted in that."
        yield (
            f"The run lasts {span(run_s)} and the recording {span(recorded_s)}, so it {effect}. "
            f"{advice}"
        )
