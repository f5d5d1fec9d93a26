"""A scenario with its files read and its parts found. Bad input surfaces here, before a run."""

from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable, build_rate_table
from eegtwin.firmware_model.acquisition.sampler import Sampler, SampleSource
from eegtwin.firmware_model.frames import epoc_report
from eegtwin.firmware_model.frames.framer import Framer, ReportFramer, SampleFramer
from eegtwin.firmware_model.power.ledger import Parts
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.radio.ble.parameters import check_connection, negotiate
from eegtwin.radio.channel import open_channel
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.load import PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.bci_design import BciDesign, adopt_model, bind_model
from eegtwin.tools.simulation.fidelity import BoundApplication, bind_applications
from eegtwin.tools.simulation.sources import SYNTHETIC_S, RecordingCache
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.recordings.recording import Recording

if TYPE_CHECKING:
    from eegtwin.tools.simulation.lossy import Lossy

_FASTEST_EPOC_HZ = 256


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    scenario: Scenario
    recording: Recording
    sha256: str | None  # of the recording's file
    sampler: Sampler
    rate_table: RateTable
    lossy: "Lossy | None"
    bci: BciDesign | None
    workloads: tuple[BoundApplication, ...]
    parts: Parts
    radio: RadioSettings  # as the central grants them
    duration_ns: int
    notes: tuple[str, ...]

    def new_framer(self, source: SampleSource | None = None) -> Framer:
        scenario, source = self.scenario, source or self.sampler
        if self.radio.kind == "epoc":
            return ReportFramer(source, self.parts.cycles)
        if self.bci:
            return self.bci.new_framer(scenario, self.sampler, self.parts.cycles)
        if self.lossy:
            return self.lossy.new_framer(scenario, source, self.rate_table, self.parts)
        return SampleFramer(
            source, self.rate_table, scenario.codec, self.parts.cycles, scenario.seed
        )


def prepare(scenario: Scenario, sources: RecordingCache | None = None) -> Design:
    model = bci = None
    if scenario.bci.model:
        scenario, model = adopt_model(scenario)
    elif key := next(iter(scenario.bci.model_dump(exclude_none=True)), None):
        raise InputError(f"bci.{key} needs a model; set bci.model to one from `eegtwin bci select`")
    parts, radio, notes = check_hardware(scenario)
    open_channel(scenario.channel, scenario.seed)
    recording, sha256, sampler = (sources or RecordingCache()).signal(scenario)
    rate_hz = scenario.sampler.rate_hz
    rate_table = build_rate_table(
        scenario.decimation, scenario.link_aware, sampler.channels, rate_hz
    )
    if radio.kind == "epoc":
        _check_epoc(scenario, recording, rate_table)
    lossy = None
    if scenario.codec.kind not in ("raw", "lossless"):
        from eegtwin.tools.simulation.lossy import prepare_lossy

        lossy = prepare_lossy(scenario, sampler, rate_table, parts, notes)
    if model:
        bci = bind_model(scenario, model, recording, sampler, notes)
    if sampler.recentred:
        notes.append(
            f"The offset of {', '.join(sampler.recentred)} would have clipped, "
            "so it was taken off, as an AC-coupled front end does."
        )
    default_s = sampler.codes.shape[1] / rate_hz if sha256 else SYNTHETIC_S
    duration_ns = int((scenario.duration_s or default_s) * SECOND_NS)
    workloads = bind_applications(scenario, recording, sampler, duration_ns, notes)
    return Design(
        scenario=scenario,
        recording=recording,
        sha256=sha256,
        sampler=sampler,
        rate_table=rate_table,
        lossy=lossy,
        bci=bci,
        workloads=workloads,
        parts=parts,
        radio=radio,
        duration_ns=duration_ns,
        notes=(*recording.notes, *notes),
    )


def check_hardware(scenario: Scenario) -> tuple[Parts, RadioSettings, list[str]]:
    """Return the parts, the radio's settings as granted and notes on them, if they fit together."""
    parts = _find_parts(scenario)
    radio, notes = _granted_radio(scenario)
    radio_chip(parts.chip, radio)
    if parts.converter["linear"] and radio.supply_v > parts.cell["nominal_v"]:
        raise InputError(
            f"battery.converter = {parts.converter.name} cannot raise the {parts.cell.name}'s "
            f"{parts.cell['nominal_v']:g} V to radio.supply_v = {radio.supply_v:g}; lower that"
        )
    return parts, radio, notes


def _find_parts(scenario: Scenario) -> Parts:
    found = {
        kind: load_part(attrgetter(key)(scenario), kind, key) for kind, key in PART_KEYS.items()
    }
    capacity_mah = scenario.battery.capacity_mah or found["cell"]["capacity_mah"]
    size = capacity_mah / found["cell"]["capacity_mah"]
    found["cell"] = found["cell"].scaled({"capacity_mah": size, "rated_load_ma": size})
    return Parts(**{str(kind): part for kind, part in found.items()})


def _granted_radio(scenario: Scenario) -> tuple[RadioSettings, list[str]]:
    channel = scenario.channel
    if scenario.radio.kind == "ble":
        return negotiate(scenario.radio)
    check_connection(scenario.radio)
    if channel.path_loss_db is not None or channel.wifi_channels:
        raise InputError(
            "channel.path_loss_db and channel.wifi_channels act only on BLE; "
            "leave them out, or set radio.kind = ble"
        )
    return scenario.radio, []


def _check_epoc(scenario: Scenario, recording: Recording, rate_table: RateTable) -> None:
    for is_wrong, need in (
        (scenario.codec.kind != "raw", "codec.kind = raw"),
        (scenario.sampler.bits != epoc_report.BITS, "sampler.bits = 14"),
        (scenario.sampler.rate_hz > _FASTEST_EPOC_HZ, "a sampler.rate_hz of 256 or less"),
        (len(recording.channels) > epoc_report.SLOTS, "at most 14 sampler.channels"),
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (rate_table.rates.min() < FULL_RATE, "every decimation rate at 1"),
    ):
        if is_wrong:
            raise InputError(
                f"radio.kind = epoc sends the stock 32-byte report, which needs {need}. "
                "Change that, or set radio.kind = ble."
            )
