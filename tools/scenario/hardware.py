"""Find a scenario's parts, and check that they, its rails and its radio fit together."""

from operator import attrgetter

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.power.parts.part import Part, PartKind, Parts
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.firmware_model.power.wiring import check_rail_name
from eegtwin.radio.ble.parameters import check_connection, negotiate
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.mistakes import mistakes_in, placed
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS, PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import SettingError, about


def check_hardware(scenario: Scenario) -> tuple[Parts, RadioSettings, list[str]]:
    """Raise SettingError unless the parts and the radio's settings fit together.

    Return the parts, the radio's settings as the BLE central grants them, and warnings about those.
    """
    try:
        return fit_together(scenario)
    except SettingError as error:
        table = scenario.model_dump(exclude_unset=True)
        mistakes = mistakes_in(table, scenario._source, fit_together)
        if len(mistakes) > 1:
            raise SettingError.of(placed(mistakes, table, scenario._source)) from None
        raise SettingError.of(mistakes or error.mistakes) from None


def fit_together(scenario: Scenario) -> tuple[Parts, RadioSettings, list[str]]:
    """Do as `check_hardware` does, but stop at the first mistake."""
    for name, load in scenario.loads.items():  # before another mistake in a load can hide this
        check_rail_name(f"loads.{name}.rail", load.rail, dict.fromkeys([MAIN, *scenario.rails]))
    parts = _find_parts(scenario)
    radio, notes = _granted_radio(scenario)
    new_board(scenario, parts, radio)
    return parts, radio, notes


def new_board(scenario: Scenario, parts: Parts, radio: RadioSettings) -> Board:
    """Return the scenario's board, with these parts and the radio's settings as granted."""
    return Board(
        parts,
        sampler=scenario.sampler,
        buffer=scenario.buffer,
        radio=radio,
        battery=scenario.battery,
        rails=scenario.rails,
        loads=scenario.loads,
        usage=scenario.usage,
    )


def _find_parts(scenario: Scenario) -> Parts:
    """Load each part that the scenario names, and scale the cell to `battery.capacity_mah`."""
    found = {
        kind: _part_at(attrgetter(key)(scenario), kind, key) for kind, key in PART_KEYS.items()
    }
    capacity_mah = scenario.battery.capacity_mah or found["cell"]["capacity_mah"]
    scale = capacity_mah / found["cell"]["capacity_mah"]
    in_proportion = "capacity_mah", "rated_load_ma", "max_load_ma"
    found["cell"] = found["cell"].scaled(dict.fromkeys(in_proportion, scale))
    return Parts(**{str(kind): part for kind, part in found.items()}, named=named_parts(scenario))


def named_parts(scenario: Scenario) -> dict[str, Part]:
    """Load the parts of the scenario's loads, and of its rails other than the main one."""
    return {
        f"{section}.{name}": _part_at(part, kind, f"{section}.{name}.{key}")
        for section, (key, kind) in NAMED_PART_KEYS.items()
        for name, table in getattr(scenario, section).items()
        if (part := getattr(table, key)) and (section, name) != ("rails", MAIN)
    }


def _part_at(name: str, kind: PartKind, key: str) -> Part:
    with about(key):
        return load_part(name, kind, key)


def _granted_radio(scenario: Scenario) -> tuple[RadioSettings, list[str]]:
    """Check the radio's settings. Return those that the BLE central grants, and any warnings."""
    channel = scenario.channel
    if scenario.radio.kind == "ble":
        return negotiate(scenario.radio)
    check_connection(scenario.radio)
    if channel.path_loss_db is not None or channel.wifi_channels:
        raise SettingError(
            "channel.path_loss_db and channel.wifi_channels apply only to BLE, but radio.kind = "
            f"{scenario.radio.kind}. Leave them out, or set radio.kind = ble.",
            "channel.wifi_channels" if channel.wifi_channels else "channel.path_loss_db",
            "radio.kind",
        )
    return scenario.radio, []
