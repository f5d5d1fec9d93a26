"""Judge the received rows against the conversions: values, order, sign, scale, rate and loss."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eegtwin.host.renode.log import FULL_SCALE, GAINS, Conversions
from eegtwin.host.renode.settings import INPUTS
from eegtwin.tools.hil.image.arithmetic import SCALE_TOLERANCE
from eegtwin.tools.hil.image.matching import NOT_FOUND, match_rows
from eegtwin.tools.hil.image.stream import ReceivedRows
from eegtwin.tools.report.document import counted, figure
from eegtwin.tools.results import Check
from eegtwin.tools.scenario.schema import RequireSettings, Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.units import SECOND_NS

_POWERED_DOWN, _MUX = 0x80, 0x07
_ELECTRODE, _SHORTED, _TEST_SIGNAL = 0, 1, 5
_MAX_RATE_ERROR_PERCENT = 2.0
_MAX_BACKLOG_NS = SECOND_NS // 20


def check_inputs(inputs: tuple[int, ...], places: int) -> None:
    """Raise InputError unless `image.inputs` is empty, or has one entry per sample of a row."""
    if inputs and len(inputs) != places:
        raise InputError(
            f"image.inputs names {counted(len(inputs), 'channel')}, but a row has {places}. Give "
            "one ADS1299 channel for each position in the row, or 0 for a position that should "
            "not be compared."
        )


class Comparison:
    """The rows of a run beside its conversions, of which there must be at least one each.

    `inputs` is the setting `image.inputs`. Messages count rows from 0 and channels from 1.
    """

    def __init__(self, played: Conversions, rows: ReceivedRows, inputs: tuple[int, ...]) -> None:
        check_inputs(inputs, width := rows.counts.shape[1])
        inputs = inputs or _default_inputs(played, width)
        self._places = np.flatnonzero(inputs)
        self.stated_inputs = np.array(inputs)[self._places] - 1
        self._ignored_places = width - self._places.size
        self.played = played
        self.rows = replace(
            rows,
            counts=rows.counts[:, self._places],
            is_sent=rows.is_sent[:, self._places],
            zero_counts=rows.zero_counts[self._places],
        )
        self.match = match = match_rows(played, self.rows, self.stated_inputs.tolist())
        self.wrong_rows = int(match.differs.any(1).sum())
        self._numbers = match.numbers[match.numbers != NOT_FOUND]
        self._codes = played.codes[self._numbers][:, match.inputs]
        self._settings = played.settings[self._numbers][:, match.inputs]
        # If most samples are wrong, the few that are right say nothing about order or loss.
        self.is_recognised = bool(self._numbers.size and match.is_wrong.mean() <= 0.5)
        # A row that never changes is found somewhere by chance, and then again and again.
        self._is_stuck = bool((self.rows.counts == self.rows.counts[0]).all())
        self.is_recognised &= not (self._is_stuck and (np.diff(self._numbers) != 1).any())
        self.missed = np.zeros(0, np.int64)
        self.repeated = 0
        if self.is_recognised:
            span = np.arange(self._numbers.min(), self._numbers.max() + 1)
            self.missed = np.setdiff1d(span, self._numbers)
            self.repeated = self._numbers.size - np.unique(self._numbers).size

    @property
    def rate_hz(self) -> float:
        """The rate of the conversions, measured, since in single-shot mode the firmware sets it."""
        first, last = self._numbers.min(), self._numbers.max()
        if first == last:
            return float(self.played.rates_hz[first])
        periods_ns = np.diff(self.played.times_ns[first : last + 1])
        is_pause = periods_ns > 3 * np.median(periods_ns)  # as when the ADS1299 is started again
        return float(SECOND_NS / periods_ns[~is_pause].mean())

    @property
    def gains(self) -> Integers:
        """The gain of each place, at the last row."""
        return np.asarray(self.played.gains[self._numbers[-1], self.match.inputs], np.int64)

    @property
    def share_sent(self) -> float | None:
        """The share of the conversions that came, if some were missed or came later and later."""
        first_half, second_half = np.array_split(self._delays_ns, 2)
        is_late = second_half.size and second_half.min() - first_half.min() > _MAX_BACKLOG_NS
        share = 1 - self.missed.size / (int(np.ptp(self._numbers)) + 1)
        return share if self.missed.size or is_late else None

    @property
    def _delays_ns(self) -> Integers:
        """The time from each row's conversion to its arrival."""
        arrivals_ns = self.rows.arrival_ns[-self._numbers.size :]
        return np.asarray(arrivals_ns - self.played.times_ns[self._numbers])

    def checks(self, limits: RequireSettings) -> list[Check]:
        """Return a check for each thing that could be judged."""
        if not self.is_recognised:
            return [_check("values", self._unrecognised(), "")]
        samples = counted(int(self.rows.is_sent.sum()), "sample")
        is_exact = self.match.arithmetic.shift is not None and self.match.arithmetic.shift >= 0
        equal = f"{samples} equal the ADC codes that were played" + (
            "" if is_exact else ", except for rounding"
        )
        if shift := self.match.arithmetic.shift:
            equal += f", after a shift of {abs(shift)} to the {'left' if shift > 0 else 'right'}"
        if self._mistake("sign") or self._order():
            equal = "the samples have no other error"
        checks = [
            _check("values", self._mistake("values") or self._wrong_values(), equal),
            _check("channel order", self._order(), f"a row has {_channels(self.stated_inputs)}"),
        ]
        negative = int((self._codes < 0).sum())
        if negative or self._mistake("sign"):
            right = f"{counted(negative, 'negative code')} kept their sign"
            checks.append(_check("sign", self._mistake("sign"), right))
        if self.rows.uv_per_count:
            right = (
                f"the format's {self.rows.uv_per_count:.6g} µV per count agrees with the "
                "ADS1299's gain"
            )
            checks.append(_check("scale", self._wrong_scale(self.rows.uv_per_count), right))
        is_live = np.isin(self._settings & (_POWERED_DOWN | _MUX), (_ELECTRODE, _TEST_SIGNAL))
        with_signal = self.match.inputs[is_live.any(0)]
        return [
            *checks,
            _check("inputs", self._no_signal(), f"{_channels(with_signal)} had a signal"),
            self._rate(limits.max_rate_error_percent),
            self._loss(limits.max_lost_percent),
        ]

    def not_exercised(self) -> Iterator[str]:
        """Yield what the codes that were compared could not have shown."""
        if not self.is_recognised:
            return
        codes, inputs = self._codes, self.match.inputs
        unseen = {
            "negative codes": not (codes < 0).any(),
            "positive codes": not (codes > 0).any(),
            "codes beyond 16 bits": np.abs(codes).max() < 1 << 15,
            "codes at full scale": codes.max() < FULL_SCALE - 1 and codes.min() > -FULL_SCALE,
        }
        if absent := [what for what, is_absent in unseen.items() if is_absent]:
            yield f"{', '.join(absent)} (add --stress to play them)"
        is_live = ((self._settings & (_POWERED_DOWN | _MUX)) == _ELECTRODE).any(0)
        if not is_live.all():
            yield f"EEG on {_channels(inputs[~is_live])}, where CHnSET selects no electrode"
        live = codes[:, is_live]
        if is_live.any() and np.unique(live, axis=1).shape[1] < np.unique(inputs[is_live]).size:
            yield "the order of channels that had the same signal"
        if not self.rows.uv_per_count:
            yield "the scale, since the format has no uv_per_count"
        if self._ignored_places:
            yield (
                f"{counted(self._ignored_places, 'position')} in each row with no ADS1299 channel "
                "to compare with"
            )
        if not self.rows.is_sent.all():
            yield "the samples that the firmware left out on purpose"

    def warnings(self, scenario: Scenario) -> Iterator[str]:
        """Yield what would mislead `record` or a budget, though it fails no check of its own."""
        if self.is_recognised:
            set_up = {"rate_hz": round(self.rate_hz), "gain": int(self.gains.max())}
            for key, value in set_up.items():
                stated = getattr(scenario.sampler, key)
                if scenario.is_changed(f"sampler.{key}") and stated != value:
                    yield f"sampler.{key} is {stated:g}, but the image set {value}."
            assumed_gain = self.match.arithmetic.assumed_gain
            if assumed_gain and not self.rows.uv_per_count and assumed_gain not in self.gains:
                yield (
                    f"The samples are in µV for a gain of {assumed_gain}, but the image set "
                    f"{set_up['gain']}. Set uv_per_count in the format file to have the scale "
                    "checked."
                )
        announced = self.rows.announced_loss
        if self.is_recognised and announced is not None and announced != self.missed.size:
            yield (
                f"The packets' counter or timestamp shows {counted(announced, 'lost row')}, but "
                f"{self.missed.size:,} were really missed, so the times in a recording would be "
                "wrong."
            )

    def _mistake(self, check: str) -> str | None:
        mistake = self.match.arithmetic.mistake
        if not mistake or mistake.check != check:
            return None
        right = replace(self.match.arithmetic, mistake=None)
        numbers, inputs = self.match.numbers, self.match.inputs
        factors = right.factors(self.played.steps_uv, self.played.gains)[numbers][:, inputs]
        codes = self.played.codes[numbers][:, inputs]
        due = right.counts(codes, factors, self.rows.zero_counts, self.rows)
        errors = np.where(self.match.is_wrong, 0, np.abs(due - self.rows.counts))
        row, place = np.argwhere(errors >= min(errors.max(), 1))[0]
        return f"{mistake.reason}. {self._example(row, place, due)}"

    def _example(self, row: int, place: int, due: Floats) -> str:
        number, source = self.match.numbers[row], self.match.inputs[place]
        code = int(self.played.codes[number, source])
        return (
            f"In row {row:,}, channel {source + 1} converted to 0x{code % (2 * FULL_SCALE):06X}, "
            f"which should arrive as {due[row, place]:.10g}, but arrived as "
            f"{self.rows.counts[row, place]:.10g}"
        )

    def _wrong_values(self) -> str | None:
        if not (count := int(self.match.is_wrong.any(1).sum())):
            return None
        match, text = self.match, f"{count:,} of {counted(len(self.rows), 'row')} differ"
        row, place = np.argwhere(match.is_wrong)[0]
        if match.numbers[row] == NOT_FOUND:
            return (
                f"{text}. Row {row:,} matches no ADC conversion: {_values(self.rows.counts[row])}"
            )
        places = match.is_wrong.any(0)
        text += "" if places.all() else f", only in {_channels(match.inputs[places])}"
        text += f". {self._example(row, place, match.expected)}"
        for step, which in ((-1, "before"), (1, "after")):
            other = match.expected[(np.arange(len(self.rows)) + step).clip(0, len(self.rows) - 1)]
            if (other == self.rows.counts)[match.is_wrong].mean() > 0.9:
                text += f". The wrong samples belong to the conversion {which} this one"
        return text

    def _unrecognised(self) -> str:
        rows, played = self.rows, self.played
        if not played.was_read.any():
            return "rows arrived, but the image never read a conversion from the ADS1299"
        if self._is_stuck:
            return f"every row is the same, whatever was converted: {_values(rows.counts[0])}"
        return (
            "most samples match no ADC conversion, and no common mistake explains them. The "
            f"first row is {_values(rows.counts[0])}, and the first conversion that was read is "
            f"{_values(played.codes[played.was_read.argmax(), self.stated_inputs])}. Check the "
            "offsets of the samples, both in the ADS1299's 27 bytes and in the packet. Switch "
            "off any filter or lossy codec"
        )

    def _order(self) -> str | None:
        found, stated = self.match.inputs, self.stated_inputs
        moved = np.flatnonzero(found != stated)
        if not moved.size:
            return None
        text = f"a row has {_channels(found)}, and should have {_channels(stated)}"
        if moved.size == 2 and (found[moved] == stated[moved[::-1]]).all():
            text = f"channels {stated[moved[0]] + 1} and {stated[moved[1]] + 1} are swapped: {text}"
        elif (
            moved.size > 1 and (found[1:] == stated[:-1]).all() and self.match.is_wrong[:, 0].all()
        ):
            return (
                "each channel arrives one position too late in the row. Skip the 3 status bytes "
                "of each conversion"
            )
        return f"{text}. If you intend that order, state it in image.inputs"

    def _no_signal(self) -> str | None:
        settings = self._settings & (_POWERED_DOWN | _MUX)
        if np.isin(settings, (_ELECTRODE, _TEST_SIGNAL)).any():
            return None
        if (settings == _SHORTED).any():
            return "the inputs are shorted, as they are after a reset. Clear bits 2 to 0 of CHnSET"
        return "no channel that is sent is powered up and switched to its electrode. Check CHnSET"

    def _wrong_scale(self, uv_per_count: float) -> str | None:
        steps_uv, gains = self.played.steps_uv[self._numbers], self.played.gains[self._numbers]
        true_uv = (steps_uv / self.match.arithmetic.factors(steps_uv, gains))[:, self.match.inputs]
        ratios = uv_per_count / true_uv
        carries_signal = np.isin(
            self._settings & (_POWERED_DOWN | _MUX), (_ELECTRODE, _TEST_SIGNAL)
        )
        is_off = (np.abs(ratios - 1) > SCALE_TOLERANCE) & carries_signal
        if not is_off.any():
            return None
        row, place = np.argwhere(is_off)[0]
        gain, ratio = gains[row, self.match.inputs[place]], ratios[row, place]
        meant = [one for one in GAINS if abs(gain / ratio / one - 1) <= SCALE_TOLERANCE]
        return (
            f"on {_channels(self.match.inputs[is_off.any(0)])} a count is "
            f"{true_uv[row, place]:.6g} µV, at the gain of {gain} that the image set. The format "
            f"says {uv_per_count:.6g} µV"
            + (f", which is for a gain of {meant[0]}" if meant else "")
        )

    def _rate(self, limit_percent: float | None) -> Check:
        name = "rate" if limit_percent is None else "require.max_rate_error_percent"
        allowed = _MAX_RATE_ERROR_PERCENT if limit_percent is None else limit_percent
        text = f"the ADS1299 converts at {self.rate_hz:.6g} Hz"
        is_off = 100 * abs(self.rate_hz / self.rows.rate_hz - 1) > allowed
        wrong = f"{text}, but the format says {self.rows.rate_hz} Hz. Check CONFIG1"
        return _check(name, wrong if is_off else None, f"{text}, as the format says")

    def _backlog(self) -> str | None:
        """Return the failure of an image that queues every row, but sends too few to keep up."""
        # Rows come in batches, and one may be a whole batch later than another for no fault.
        batch_ns = np.diff(self.rows.arrival_ns).max(initial=0)
        first_ns, last_ns = self._delays_ns.min(), self._delays_ns[-1]
        if last_ns - first_ns <= 2 * batch_ns + _MAX_BACKLOG_NS:
            return None
        return (
            "rows are sent more slowly than the ADS1299 converts: their delay grew from "
            f"{first_ns / SECOND_NS:.2f} s to {last_ns / SECOND_NS:.2f} s, so the firmware's "
            "queue will fill"
        )

    def _loss(self, limit_percent: float | None) -> Check:
        name = "loss" if limit_percent is None else "require.max_lost_percent"
        total = int(np.ptp(self._numbers)) + 1
        lost_percent, parts = 100 * self.missed.size / total, []
        if self.missed.size:
            unread = int((~self.played.was_read[self.missed]).sum())
            causes = {
                "never read over SPI": unread,
                "read over SPI, but never sent in a valid packet": self.missed.size - unread,
            }
            gaps = np.unique(np.diff(self.missed))
            parts.append(
                f"{self.missed.size:,} of {counted(total, 'conversion')} were missed, "
                f"{figure(lost_percent, '%')}"
                + (f", one in every {gaps[0]:,}" if gaps.size == 1 and gaps[0] > 1 else "")
                + f", the first at {self.played.times_ns[self.missed[0]] / SECOND_NS:.3f} s: "
                + "; ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
            )
        steps = np.diff(self._numbers)
        if is_disordered := bool((steps <= 0).any()):
            first = len(self.rows) - self._numbers.size + int((steps <= 0).argmax()) + 1
            what = f"{counted(self.repeated, 'row')} repeated a conversion"
            parts.append(
                f"{what if self.repeated else 'rows are out of order'}, from row {first:,}"
            )
        if backlog := not parts and self._backlog():
            parts.append(backlog)
        return Check(
            name=name,
            passed=lost_percent <= (limit_percent or 0) and not is_disordered and not backlog,
            message=". ".join(parts)
            or f"each of {counted(total, 'conversion')} arrived once, in order",
        )


def _default_inputs(played: Conversions, places: int) -> tuple[int, ...]:
    """Return the channels in order. A short row has those that are powered up, if they fill it."""
    powered = np.flatnonzero(played.settings[-1] & _POWERED_DOWN == 0) + 1
    if powered.size == places:
        return tuple(powered.tolist())
    return tuple(place + 1 if place < INPUTS else 0 for place in range(places))


def _check(name: str, failure: str | None, success: str) -> Check:
    return Check(name=name, passed=not failure, message=failure or success)


def _channels(inputs: Integers) -> str:
    return f"channel{'s' * (inputs.size > 1)} {', '.join(str(one + 1) for one in inputs)}"


def _values(row: Floats | Integers) -> str:
    return " ".join(f"{value:.10g}" for value in row)
