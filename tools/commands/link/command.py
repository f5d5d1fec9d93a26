"""`eegtwin link` as a Python call: one steady state, on the model that `run` uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.power.loads import Load, new_loads
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.radio.steady import SteadyState, steady_state
from eegtwin.tools.commands.link.report import event_plot, link_document
from eegtwin.tools.commands.link.result import LinkResult
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.hardware import named_parts
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import MS_NS, SECOND_NS
from eegtwin.traces.current.waveform import write_waveform
from eegtwin.traces.meter import RADIO_PHASES

_WAVEFORM_EVENTS = 40
_MAX_WAVEFORM_S = 20


@dataclass(frozen=True, slots=True)
class LinkSolution:
    """The result of `eegtwin link`, and the simulated steady state that it was computed from."""

    result: LinkResult
    state: SteadyState

    def current_pulses(self) -> Floats:
        """Return the logged pulses as rows of start_ns, duration_ns, current_ua and phase."""
        return np.asarray(self.state.pulses * [1, 1, 1e6 / self.result.scenario.radio.supply_v, 1])


def link(
    scenario: Scenario, traffic: Traffic | None = None, *, out: str | Path | None = None
) -> LinkResult:
    """Calculate the throughput and the radio chip's current on a steady BLE link.

    Args:
        scenario: The design. Its `radio.kind` must be "ble".
        traffic: What the link carries. Default: the scenario's own EEG frames.
        out: A folder for `result.json`, `report.html` and `current.csv`, which has the current
            during the first radio events.

    Returns:
        The throughput, the mean current and the charge of one radio event.
    """
    folder = claim(out, "link", input_files(scenario), ["current.csv"])
    solution = solve(scenario, traffic or Traffic())
    result, state = solution.result, solution.state
    if folder:
        pulses = solution.current_pulses()
        shown_s = min(_WAVEFORM_EVENTS * state.duration_s / state.events, _MAX_WAVEFORM_S)
        stop_ns = int(min(shown_s * SECOND_NS, pulses[-1, 0]) // MS_NS + 1) * MS_NS

        def write_current(path: Path) -> None:
            sleep_ua = result.sleep_current_ua
            write_waveform(path, pulses[:, :3], start_ns=0, stop_ns=stop_ns, steady_ua=sleep_ua)

        files = {"current.csv": write_current}
        write_result(folder, result, link_document(result), [event_plot(pulses)], files)
    return result


def solve(scenario: Scenario, traffic: Traffic, chip: Part | None = None) -> LinkSolution:
    """Run the link under `traffic` and compute the result, without writing any file.

    `chip`, if given, is used instead of the scenario's.
    """
    chip = chip or load_part(scenario.radio.chip, "chip", "radio.chip")
    radio, notes = traffic.radio(scenario)
    _check_supply(chip, radio.supply_v)
    figures, load = radio_chip(chip, radio), traffic.load(scenario, radio, notes)
    state = steady_state(radio, scenario.channel, figures, scenario.seed, load)
    uc_per_j = 1e6 / radio.supply_v
    phases_uc = {
        phase.label: state.spent_j[phase] * uc_per_j / state.events for phase in RADIO_PHASES
    }
    chip_ua = state.power_w * uc_per_j + chip["sleep_ua"]
    loads_ua = 1e6 * sum(one.mean_a for one in main_loads(scenario))
    result = LinkResult(
        traffic=str(traffic),
        chip=chip.name,
        interval_ms=radio.interval_ms,
        throughput_kbps=state.throughput_kbps,
        mean_current_ua=chip_ua,
        loads_current_ua=loads_ua,
        rail_current_ua=chip_ua + loads_ua,
        sleep_current_ua=chip["sleep_ua"],
        radio_power_mw=1e3 * state.power_w,
        charge_per_event_uc=sum(phases_uc.values()),
        charge_by_phase_uc=phases_uc,
        events_per_s=state.events / state.duration_s,
        packets_per_event=state.packets / state.events,
        failed_packets_percent=100 * state.failures / max(state.packets, 1),
        warnings=[*notes, *_warnings(scenario, state)],
        scenario=scenario,
    )
    return LinkSolution(result, state)


def main_loads(scenario: Scenario) -> list[Load]:
    """Return the scenario's loads that share the radio chip's rail."""
    loads = new_loads(scenario.loads, named_parts(scenario))
    return [load for load in loads if load.rail == MAIN]


def _check_supply(chip: Part, supply_v: float) -> None:
    lowest_v, highest_v = chip["lowest_supply_v"], chip["highest_supply_v"]
    if not lowest_v <= supply_v <= highest_v:
        raise InputError(
            f"radio.supply_v = {supply_v:g} is outside the range of the {chip.name}; "
            f"use {lowest_v:g} to {highest_v:g} V"
        )


def _warnings(scenario: Scenario, state: SteadyState) -> Iterator[str]:
    if not state.keeps_up:
        yield "The link cannot carry all this data, so these figures are for what it can carry."
    if state.drops:
        yield "The link kept dropping, so these figures include advertising and reconnection."
    if scenario.channel.kind != "clean":
        yield (
            "These steady-state figures leave out the bursts of loss and the outages of the "
            f"{scenario.channel.kind} channel. `eegtwin run` simulates them."
        )
