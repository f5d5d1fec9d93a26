"""Event-driven simulation of gates, with the energy of every transition.

Delays are inertial: a pulse shorter than a cell's delay does not reach its output. So a net has at
most one change waiting. The event queue is a timing wheel: each tick has a circular, doubly linked
list of the nets that change at that tick.
"""

from math import nan
from typing import NamedTuple

from eegtwin.hdl.energy.arcs import NO_ARC, SLOTS
from eegtwin.traces.base.kernels import Bytes, Codes, Floats, Integers, kernel

WHEEL_TICKS = 512  # more than the longest delay
NOT_WAITING = -1
_MAX_TICKS = 1 << 20

# The columns of `sinks`, `instances` and `moves`. The last two end in a column for each slot.
INSTANCE, FIRST_MOVE = range(2)
STATE, FIRST_ARC = range(2)
NEXT_STATE = 0


class Gates(NamedTuple):
    """A circuit and its state, as the flat arrays that the kernel `settle` works on.

    A sink is an input pin that a net drives. A move is a row of a cell's state-transition table.
    Slot 0 of a move is the input pin's own energy, and each further slot is the change of one
    output.
    """

    first_sink: Codes  # for each net, and one more: its rows in `sinks`
    sinks: Codes  # an instance, and the row in `moves` of this pin in state 0
    instances: Codes  # the state, the first arc, and each output's net
    moves: Codes  # for a kind of cell, pin and state: the next state and each slot's arc
    arc_ticks: Codes
    arc_pj: Floats
    switching_pj: Floats  # for each net
    levels: Bytes
    toggles: Integers
    spent_pj: Floats  # by each net's changes: in its driver, its load and the pins it reaches
    waiting_pj: Floats  # in the driver, if the waiting change is not cancelled
    next_net: Codes  # the links of the lists: one for each net, then a head for each tick
    previous_net: Codes


@kernel
def settle(gates: Gates, changing: Codes) -> float:
    """Flip these nets and run until none changes. Return the pJ spent, or NaN on oscillation."""
    nets = len(gates.levels)
    for net in changing:
        _enqueue(gates, net, nets)
    waiting, total_pj = len(changing), 0.0
    for now in range(_MAX_TICKS):
        head = nets + now % WHEEL_TICKS
        while gates.next_net[head] != head:
            net = gates.next_net[head]
            _dequeue(gates, net)
            waiting -= 1
            gates.levels[net] ^= 1
            gates.toggles[net] += 1
            energy_pj = gates.switching_pj[net] + gates.waiting_pj[net]
            for sink in range(gates.first_sink[net], gates.first_sink[net + 1]):
                instance = gates.sinks[sink, INSTANCE]
                move = gates.sinks[sink, FIRST_MOVE] + gates.instances[instance, STATE]
                gates.instances[instance, STATE] = gates.moves[move, NEXT_STATE]
                for slot in range(SLOTS):
                    if gates.moves[move, 1 + slot] == NO_ARC:
                        continue
                    arc = gates.instances[instance, FIRST_ARC] + gates.moves[move, 1 + slot]
                    output = gates.instances[instance, 1 + slot]
                    if slot == 0:
                        energy_pj += gates.arc_pj[arc]
                    elif gates.next_net[output] == NOT_WAITING:
                        _enqueue(gates, output, nets + (now + gates.arc_ticks[arc]) % WHEEL_TICKS)
                        gates.waiting_pj[output] = gates.arc_pj[arc]
                        waiting += 1
                    else:
                        _dequeue(gates, output)
                        waiting -= 1
            gates.spent_pj[net] += energy_pj
            total_pj += energy_pj
        if not waiting:
            return total_pj
    return nan


@kernel
def _enqueue(gates: Gates, net: int, head: int) -> None:
    last = gates.previous_net[head]
    gates.next_net[last] = gates.previous_net[head] = net
    gates.previous_net[net], gates.next_net[net] = last, head


@kernel
def _dequeue(gates: Gates, net: int) -> None:
    gates.next_net[gates.previous_net[net]] = gates.next_net[net]
    gates.previous_net[gates.next_net[net]] = gates.previous_net[net]
    gates.next_net[net] = NOT_WAITING
