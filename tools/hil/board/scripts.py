"""The orders in which a stress case gives a board its rows, its outages and its chances to send."""

import itertools
from collections.abc import Callable

import numpy as np

from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.host.board.protocol import INJECTION, PARAMETERS, Command, Status
from eegtwin.tools.hil.board.comparison import Comparison
from eegtwin.tools.hil.board.corners import SEQUENCE_NUMBERS

Script = Callable[[Comparison], None]

_LONG_OUTAGES = 16
_MOST_WAITING = 4
_LONGEST_TRIED_BYTES = 8192
_SOME_FRAMES = 8
_SOME_BYTES = 20  # fewer than any frame has


def send_at_once(run: Comparison) -> None:
    """Inject a frame's rows at a time, and take each frame as soon as it is made."""
    while run.model.rows < run.case.rows:
        run.inject(run.model.rows + run.case.config.rows_per_frame)
        while run.model.on_air:
            run.send_frame()
    run.grant(1)  # nothing may be left


def come_and_go(run: Comparison, seed: int) -> None:
    """Take random turns at injecting, sending and switching the link, and check the counters.

    It ends with a frame half sent or the link down. The next case then shows whether Configure
    starts afresh.
    """
    rng, model = np.random.default_rng(seed), run.model
    while model.rows < run.case.rows:
        run.inject(model.rows + int(rng.integers(1, 3 * run.case.config.rows_per_frame + 1)))
        if rng.random() < (0.25 if model.is_link_up else 0.6):
            run.set_link(not model.is_link_up)
        elif rng.random() < 0.1:
            run.set_link(model.is_link_up)  # which must change nothing
        for _ in range(rng.choice([0, 1, 2, 5])):
            run.send_frame()
        if model.on_air and rng.random() < 0.6:
            left = len(model.on_air.data) - model.sent_bytes
            run.grant(int(rng.choice([0, 1, left - 1, int(rng.integers(left)), left + 1])))
        run.check_counters()


def send_after_outage(run: Comparison) -> None:
    """Make all frames in an outage, so that each passes through the buffer."""
    _inject_in_an_outage(run, run.case.rows)
    while run.model.on_air:
        run.send_frame()


def each_fill(run: Comparison) -> None:
    """Begin an outage behind 0, 1, 2 and so on waiting frames, again and again.

    Every second round, another frame is made during the outage.
    """
    frame_rows = run.case.config.rows_per_frame
    rounds = itertools.cycle(itertools.product((0, 1), range(_MOST_WAITING + 1)))
    while run.model.rows < run.case.rows:
        in_outage, waiting = next(rounds)
        run.inject(run.model.rows + (1 + waiting) * frame_rows)
        run.grant(_SOME_BYTES)
        run.set_link(False)
        run.inject(run.model.rows + in_outage * frame_rows)
        run.check_counters()
        run.set_link(True)
        while run.model.on_air:
            run.send_frame()


def break_the_rules(run: Comparison) -> None:
    """Send what a board must refuse or skip, and see that its frames stay right.

    The case must have one EEG channel of 9 to 15 bits. Settings that a better board might offer,
    such as another codec, are not tried.
    """
    config, link_down = run.case.config, wrap(Command.LINK, 0, b"\0")
    for what, wrong, statuses in (
        ("frames of no rows", config._replace(rows_per_frame=0), [Status.MALFORMED]),
        ("codes of no bits", config._replace(bits=0), [Status.MALFORMED]),
        (
            "a buffer of 4 GiB",
            config._replace(buffer_bytes=2**32 - 1),
            [Status.TOO_LARGE, Status.MALFORMED],
        ),
    ):
        run.expect_refusal(what, Command.CONFIGURE, wrong.body(), statuses)
        run.expect_refusal(f"a grant after {what}", Command.GRANT, b"\0\1", [Status.NOT_CONFIGURED])
        run.board.configure(config)
    run.inject(rows := config.rows_per_frame + 1)
    run.grant(_SOME_BYTES)
    head, row = INJECTION.pack(rows, False), bytes(2)
    for what, command, body, status in (
        ("an unknown command", 127, b"", Status.UNKNOWN),
        (
            "a row that came before",
            Command.INJECT,
            INJECTION.pack(rows - 1, False) + row,
            Status.OUT_OF_TURN,
        ),
        (
            "a row after a gap",
            Command.INJECT,
            INJECTION.pack(rows + 1, False) + row,
            Status.OUT_OF_TURN,
        ),
        ("half a row", Command.INJECT, head + row + b"\0", Status.MALFORMED),
        (
            "a code that is too wide",
            Command.INJECT,
            head + row + (1 << config.bits).to_bytes(2),
            Status.MALFORMED,
        ),
        ("a link state of 2", Command.LINK, b"\2", Status.MALFORMED),
        ("a grant with no count", Command.GRANT, b"", Status.MALFORMED),
    ):
        run.expect_refusal(what, command, body, [status])
    for what, data in (
        ("noise", bytes(range(1, 40))),
        ("half a sync mark", link_down[:1]),
        ("a header with a wrong check", link_down[:8] + bytes([link_down[8] ^ 1])),
        ("a command with a wrong CRC", link_down[:-1] + bytes([link_down[-1] ^ 1])),
    ):
        run.expect_skipped(what, data)
    if run.board.max_body_bytes < _LONGEST_TRIED_BYTES:
        too_long = wrap(Command.INJECT, 0, bytes(run.board.max_body_bytes + 1))
        run.expect_skipped("a command that is too long", too_long)
    send_at_once(run)
    after_last = INJECTION.pack(run.case.rows, False) + row
    run.expect_refusal("a row after the last", Command.INJECT, after_last, [Status.OUT_OF_TURN])


def misplace_parameters(run: Comparison) -> None:
    """Send the parameters of `transform` or `cs` out of turn, and see that each is refused."""
    config = run.case.config
    count, grant = len(config.parameters), (Command.GRANT, b"\0\1", [Status.NOT_CONFIGURED])
    first, second = (PARAMETERS.pack(number, count) + bytes(4) for number in (0, 1))
    run.expect_refusal("parameters after the last", Command.PARAMETERS, first, [Status.OUT_OF_TURN])
    for what, body, status in (
        ("parameters after a gap", second, Status.OUT_OF_TURN),
        ("half a parameter", first[:-2], Status.MALFORMED),
        ("one parameter in all", PARAMETERS.pack(0, 1) + bytes(4), Status.MALFORMED),
    ):
        run.expect_refusal("Configure", Command.CONFIGURE, config.body(), [Status.DONE])
        run.expect_refusal("a grant before the parameters", *grant)
        run.expect_refusal(what, Command.PARAMETERS, body, [status])
        run.expect_refusal(f"a grant after {what}", *grant)
    run.board.configure(config)
    send_at_once(run)


def push_out(run: Comparison) -> None:
    """Put a frame back in the buffer when it is all but sent, and then make the rest."""
    run.inject(run.case.config.rows_per_frame)
    if run.model.on_air:
        run.grant(len(run.model.on_air.data) - 1)
    run.set_link(False)
    run.check_counters()
    run.inject(run.case.rows)
    run.set_link(True)
    run.grant(_SOME_BYTES)


def fill_and_interrupt(run: Comparison) -> None:
    """Fill the buffer behind a frame that is on the air, and then begin an outage."""
    run.inject(run.case.rows)
    run.grant(_SOME_BYTES)
    run.set_link(False)
    run.set_link(True)
    _send_some(run)


def long_outages(run: Comparison) -> None:
    """Make most frames in outages, which is quick, and send a few after each.

    The case must have one row in a frame, and drop the oldest. The last outages drop the frames up
    to just before the one whose sequence number wraps.
    """
    model, before_wrap = run.model, SEQUENCE_NUMBERS - 2 * _SOME_FRAMES
    for outage in range(1, _LONG_OUTAGES + 1):
        _inject_in_an_outage(run, outage * before_wrap // _LONG_OUTAGES)
        _send_some(run)
    # Frames differ in length, so each outage goes only half of the way.
    while model.on_air and model.on_air.first_row < before_wrap and model.rows < run.case.rows:
        _inject_in_an_outage(run, model.rows + (before_wrap - model.on_air.first_row + 1) // 2)
    for _ in range(5 * _SOME_FRAMES):
        run.inject(model.rows + 1)
        run.send_frame()


def _inject_in_an_outage(run: Comparison, stop_row: int) -> None:
    run.set_link(False)
    run.inject(stop_row)
    run.set_link(True)


def _send_some(run: Comparison) -> None:
    for _ in range(_SOME_FRAMES):
        run.send_frame()
    run.check_counters()
