"""The changes to try in the radio's settings, and the most that all such changes could gain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from eegtwin.firmware_model.power.parts.kinds import TX_LEVEL
from eegtwin.radio.ble.parameters import negotiate, round_up_interval_ms, supervision_timeout_ms
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.judge import gain_percent
from eegtwin.tools.commands.advise.result import RadioAdvice
from eegtwin.tools.report.document import figure
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_INTERVALS_MS = 15, 30, 50, 100, 200, 400, 1000
_LATENCIES = 1, 4, 9, 30
_SLOW_ADVERTISING_MS = 1285  # the longest that Apple's guidelines list
_MAX_BLIND_DROP_DB = 8  # the most that the TX power is lowered if the path loss is not known
_WORTH_TUNING_PERCENT = 10
_RADIO_FIGURES = (
    *("rx_1m_ma", "rx_2m_ma", "turnaround_ma", "overhead_ma", "stack_cycles_per_packet"),
    *("ldo_tx_0_dbm_ma", "ldo_rx_1m_ma"),
)
_NEARLY_NOTHING = 1e-9  # not 0, because the LDO's currents are worked out from their ratios


def radio_candidates(design: Design) -> Iterator[Candidate]:
    """Yield the changes of interval, peripheral latency, PHY, packet size and TX power."""
    if design.radio.kind == "ble":
        yield from _connection(design)
        yield from _advertising(design)
    if design.radio.kind in ("ble", "epoc"):
        yield from _tx_powers(design)


def _requests(design: Design) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield the kind, the description and the radio's settings of each request to the central."""
    granted, has_path_loss = design.radio, design.scenario.channel.path_loss_db is not None
    intervals_ms = [round_up_interval_ms(one, granted.central) for one in _INTERVALS_MS]
    shorter = [one for one in intervals_ms if one < granted.interval_ms]
    for ms in (*shorter[-1:], *(one for one in intervals_ms if one > granted.interval_ms)):
        yield "interval", f"Ask for a connection interval of {ms} ms", {"interval_ms": ms}
    for count in (one for one in _LATENCIES if one > granted.peripheral_latency):
        description = f"Ask for a peripheral latency of {count}"
        yield "peripheral latency", description, {"peripheral_latency": count}
    for phy in ("2M", "1M", *(("coded-s2", "coded-s8") if has_path_loss else ())):
        if phy != granted.phy:
            yield "PHY", f"Use the {phy} PHY", {"phy": phy}
    usual = RadioSettings()
    keys = [key for key in ("mtu", "dle_bytes") if getattr(granted, key) < getattr(usual, key)]
    if keys:
        description = f"Use an MTU of {usual.mtu} and packets of {usual.dle_bytes} bytes"
        yield "packet size", description, {key: getattr(usual, key) for key in keys}


def _connection(design: Design) -> Iterator[Candidate]:
    """Yield the requests that lead to different connections, and say which a central overrules."""
    asked, seen = design.scenario.radio, [design.radio]
    for kind, description, changed in _requests(design):
        request = asked.model_copy(update=changed)
        if asked.supervision_timeout_ms and (
            asked.supervision_timeout_ms
            <= 2 * (1 + request.peripheral_latency) * request.interval_ms
        ):
            unset = request.model_copy(update={"supervision_timeout_ms": None})
            changed["supervision_timeout_ms"] = supervision_timeout_ms(unset)
        settings = {f"radio.{key}": value for key, value in changed.items()}
        try:
            granted, notes = negotiate(asked.model_copy(update=changed))
        except InputError as error:
            yield Candidate(kind, description, settings, refusal=str(error))
            continue
        caveats = []
        if (timeout_ms := supervision_timeout_ms(granted)) > supervision_timeout_ms(design.radio):
            caveats.append(f"A lost link takes {timeout_ms / 1000:g} s to notice.")
        if granted.peripheral_latency > design.radio.peripheral_latency:
            wait_ms = (1 + granted.peripheral_latency) * granted.interval_ms
            caveats.append(f"A command to the headset may wait {wait_ms:,g} ms.")
        if kind == "PHY" and granted.phy == "2M" and design.scenario.channel.path_loss_db is None:
            caveats.append("The range is shorter. To simulate that, set channel.path_loss_db.")
        is_repeat = any(_is_same_connection(granted, other) for other in seen)
        refusal = " ".join(notes) if is_repeat else ""
        seen.append(granted)
        yield Candidate(kind, description, settings, caveats, refusal)


def _is_same_connection(one: RadioSettings, other: RadioSettings) -> bool:
    keys = "interval_ms", "peripheral_latency", "phy", "mtu", "dle_bytes"
    return all(getattr(one, key) == getattr(other, key) for key in keys)


def _advertising(design: Design) -> Iterator[Candidate]:
    usage = design.scenario.usage
    is_advertising = usage.active_fraction < 1 and usage.standby == "advertising"
    if is_advertising and design.radio.slow_advertising_ms < _SLOW_ADVERTISING_MS:
        yield Candidate(
            "standby",
            f"Advertise every {_SLOW_ADVERTISING_MS} ms in standby",
            {"radio.slow_advertising_ms": _SLOW_ADVERTISING_MS},
            ["A phone takes longer to find the headset."],
        )


def _tx_powers(design: Design) -> Iterator[Candidate]:
    """Yield the chip's other TX powers. Only on a known path can a higher one save repeats."""
    present_dbm, figures = design.radio.tx_power_dbm, design.parts.chip.figures
    levels_dbm = {int(match[1]) for name in figures if (match := TX_LEVEL.fullmatch(name))}
    is_path_known = design.scenario.channel.path_loss_db is not None
    if not is_path_known:
        lowest_dbm = max(min(levels_dbm), min(present_dbm, 0) - _MAX_BLIND_DROP_DB)
        levels_dbm = {
            one for one in (*levels_dbm, int(lowest_dbm)) if lowest_dbm <= one < present_dbm
        }
    for dbm in sorted(levels_dbm - {present_dbm}, reverse=True):
        caveat = f"The link has {present_dbm - dbm:g} dB less margin, which is not simulated."
        caveat += " To simulate it, set channel.path_loss_db." * (design.radio.kind == "ble")
        caveats = [] if is_path_known else [caveat]
        yield Candidate("TX power", f"Transmit at {dbm} dBm", {"radio.tx_power_dbm": dbm}, caveats)


def radio_advice(design: Design, baseline: RunResult, progress: Progress) -> RadioAdvice | None:
    """Run the design with a radio that draws nothing, and say whether the gain is worth having."""
    if design.radio.kind == "none":
        return None
    levels = filter(TX_LEVEL.fullmatch, design.parts.chip.figures)
    factors = dict.fromkeys((*levels, *_RADIO_FIGURES), _NEARLY_NOTHING)
    free = replace(
        design,
        parts=design.parts.scaled({"chip": factors}),
        radio=design.radio.model_copy(update={"energy_per_bit_uj": 0.0}),
    )
    gain = max(gain_percent(simulate(free, progress), baseline), 0.0)
    share = 100 * baseline.energy_j.parts["radio"] / (baseline.energy_j.total or 1)
    is_worth = gain >= _WORTH_TUNING_PERCENT
    verdict, only = ("worth", "") if is_worth else ("not worth", "only ")
    message = (
        f"The radio is {verdict} tuning: it takes {figure(share, '%', 2)} of the energy, plus "
        "the converter losses that it causes. A radio that used no power would add "
        f"{only}{figure(gain, '%', 2)} to the battery life."
    )
    if baseline.battery.used_fraction == 0:
        is_worth, message = False, "The board cannot start, so it is too early to tune the radio."
    return RadioAdvice(
        share_percent=share, max_gain_percent=gain, worth_tuning=is_worth, message=message
    )
