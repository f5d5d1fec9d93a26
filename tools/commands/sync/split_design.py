"""Split a headset's design between two nodes, as `sync.primary_channels` says."""

from dataclasses import dataclass, replace

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import build_rate_table, channel_index
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.two_node.aligner import spare_bits, with_aligning
from eegtwin.firmware_model.two_node.electrode import Electrode
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.commands.sync.links import check_two_nodes
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare, with_codec
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import new_array, pieces
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.recordings.recording import UnknownChannelError

PAIR_OR_SPLIT = (
    "--pair (sync.pair) asks for one bipolar signal, and sync.primary_channels for two nodes "
    "with several channels each; leave one out"
)
# In these sections of a scenario, every table but one is by the name of an EEG channel.
_SECTIONS_BY_CHANNEL, _OTHER_TABLE = ("decimation", "link_aware", "codec"), "defines"


@dataclass(frozen=True, slots=True)
class SplitDesign:
    """The design of a `wired` headset, and of the two `nodes` that share its EEG channels.

    `places` has the indices of each node's channels in `wired`. There and in `nodes` the primary
    comes first. `electrodes` are the secondary's. A node's `sampler` has the wired codes.
    """

    wired: Design
    places: tuple[list[int], list[int]]
    nodes: tuple[Design, Design]
    electrodes: tuple[Electrode, ...]
    spare_bits: int  # that the secondary reads below the step of its codes


def prepare_split(scenario: Scenario) -> SplitDesign:
    """Return the design of a scenario's two nodes. Raise InputError for what they cannot do."""
    if scenario.is_changed("sync.pair"):
        raise InputError(PAIR_OR_SPLIT)
    check_two_nodes(scenario)
    wired = prepare(scenario)
    places, sampler = _split_channels(wired), wired.sampler
    primary = _node_design(wired, places[0], scenario.seed)
    secondary = _node_design(wired, places[1], random_key(scenario.seed, "secondary node"))
    low_bits = 0
    if scenario.sync.method == "two-way":
        low_bits = spare_bits(FrontEnd(wired.parts.front_end, scenario.sampler), sampler)
        parts = replace(wired.parts, cycles=with_aligning(wired.parts.cycles))
        secondary = replace(secondary, parts=parts)
    electrodes = Electrode.unfiltered(sampler, places[1])
    return SplitDesign(wired, places, (primary, secondary), electrodes, low_bits)


def _split_channels(wired: Design) -> tuple[list[int], list[int]]:
    """Return the indices of the primary's EEG channels and of the others, each in order."""
    scenario, channels = wired.scenario, wired.sampler.channels
    if not scenario.sync.primary_channels:
        raise InputError(f"sync.primary_channels is empty; name some of {', '.join(channels)}")
    try:
        named = wired.recording.pick(scenario.sync.primary_channels).channels
    except InputError as error:
        is_narrowed = scenario.sampler.channels and isinstance(error, UnknownChannelError)
        hint = ". Only those of sampler.channels are in this run." if is_narrowed else ""
        raise InputError(f"sync.primary_channels: {error}{hint}") from None
    if len(named) == len(channels):
        raise InputError(
            f"sync.primary_channels names every channel of this run ({', '.join(channels)}), "
            "which leaves none for the secondary; leave some out, or use `eegtwin run`"
        )
    own = sorted(map(channels.index, named))
    return own, [place for place in range(len(channels)) if place not in own]


def _node_design(wired: Design, own: list[int], seed: int) -> Design:
    """Return the design of a headset that has only the EEG channels `own`.

    What concerns the whole signal stays with `wired`: the applications, clipping and the notes.
    """
    scenario, sampler = _node_scenario(wired, own, seed), _node_sampler(wired.sampler, own)
    channels, rate_hz = sampler.channels, sampler.clock.rate_hz
    design = replace(
        wired,
        scenario=scenario,
        recording=wired.recording.pick(channels),
        sampler=sampler,
        rate_table=build_rate_table(scenario.decimation, scenario.link_aware, channels, rate_hz),
        other_channels=tuple(name for name in wired.sampler.channels if name not in channels),
        applications=(),
        notes=(),
    )
    return with_codec(design, scenario.codec)


def _node_scenario(wired: Design, own: list[int], seed: int) -> Scenario:
    """Return the scenario without what it says of the other node's EEG channels."""
    changes: dict[str, object] = {"seed": seed, "sync": SyncSettings()}
    for name in _SECTIONS_BY_CHANNEL:
        section = getattr(wired.scenario, name)
        tables = {
            key: {
                channel: value
                for channel, value in table.items()
                if channel_index(f"{name}.{key}.{channel}", channel, wired.sampler.channels) in own
            }
            for key, table in section
            if isinstance(table, dict) and key != _OTHER_TABLE
        }
        changes[name] = section.model_copy(update=tables)
    return wired.scenario.model_copy(update=changes)


def _node_sampler(sampler: Sampler, own: list[int]) -> Sampler:
    codes = new_array((len(own), sampler.codes.shape[1]), np.int32)
    for piece in pieces(codes, sampler.codes):
        codes[:, piece] = sampler.codes[own, piece]
    return Sampler(
        channels=tuple(sampler.channels[place] for place in own),
        clock=sampler.clock,
        bits=sampler.bits,
        step_uv=sampler.step_uv,
        zero_uv=sampler.zero_uv[own],
        codes=codes,
        clipped=np.zeros(1, np.int16),
        recentred=(),
    )
