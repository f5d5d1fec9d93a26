import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current.capture import open_capture
from eegtwin.traces.current.events.fit import measure_events
from eegtwin.traces.current.waveform import _count_rows, _in_periods, _means_ua, write_waveform

NO_PULSES = np.empty((0, 3))


def mean_currents_ua(pulses, *, start_ns, stop_ns, steady_ua, rate_hz):
    """Return the currents that `write_waveform` writes, in one piece and before rounding."""
    rows = _count_rows(start_ns, stop_ns, rate_hz)
    window = (stop_ns - start_ns) * rate_hz / 10**9
    return _means_ua(_in_periods(pulses, start_ns, rate_hz), 0, rows, window, steady_ua)


def test_the_layout_is_the_ppk2s(tmp_path):
    pulses = np.array([[1_015_000, 10_000, 7000], [0, 1_010_000, -2.004]])
    write_waveform(tmp_path / "a.csv", pulses, start_ns=1_000_000, stop_ns=1_040_000, steady_ua=2)
    assert (tmp_path / "a.csv").read_bytes() == (
        b"Timestamp(ms),Current(uA),D0-D7\n1.00,-0.004,00000000\n1.01,3502.000,00000000\n"
        b"1.02,3502.000,00000000\n1.03,2.000,00000000\n"
    )


@given(
    pulses=st.lists(st.tuples(st.integers(0, 10**5), st.integers(0, 10**5), st.floats(0, 1e4))),
    start_ns=st.integers(0, 50_000),
    length_ns=st.integers(1, 80_000),
    rate_hz=st.sampled_from([30_000, 100_000, 1_000_000]),
)
def test_each_row_is_the_mean_of_its_period(pulses, start_ns, length_ns, rate_hz):
    stop_ns, period_ns = start_ns + length_ns, 1e9 / rate_hz
    expected = [
        sum(
            ua * max(0, min(at + ns, begin + period_ns, stop_ns) - max(at, begin)) / period_ns
            for at, ns, ua in [*pulses, (0, stop_ns, 2.5)]
        )
        for begin in np.arange(start_ns, stop_ns, period_ns)
    ]
    window = {"start_ns": start_ns, "stop_ns": stop_ns, "rate_hz": rate_hz}
    means_ua = mean_currents_ua(np.reshape(pulses, (-1, 3)), steady_ua=2.5, **window)
    assert means_ua == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rate_hz", [100_000, 70_000])
def test_a_file_of_many_pieces_a_day_into_a_run_keeps_its_charge(tmp_path, rate_hz):
    random = np.random.default_rng(1)
    start_ns = 86_400 * 10**9 + 123
    stop_ns = start_ns + 2 * 10**9 + 4567
    begins_ns = random.integers(start_ns - 10**8, stop_ns + 10**8, 3000)
    durations_ns = np.r_[2 * 10**9, 0, random.integers(0, 10**7, 2998)]
    pulses = np.c_[begins_ns, durations_ns, random.uniform(0, 7000, 3000)]
    window = {"start_ns": start_ns, "stop_ns": stop_ns, "steady_ua": 1.9, "rate_hz": rate_hz}
    write_waveform(tmp_path / "a.csv", pulses, **window)
    time_ms, current_ua, _ = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T
    inside_ns = np.diff(np.c_[begins_ns, begins_ns + durations_ns].clip(start_ns, stop_ns))[:, 0]
    charge = inside_ns @ pulses[:, 2] + 1.9 * (stop_ns - start_ns)
    assert current_ua.sum() * 1e9 / rate_hz == pytest.approx(charge, rel=1e-9)
    assert np.abs(current_ua - mean_currents_ua(pulses, **window)).max() < 0.000501
    assert np.abs(time_ms - start_ns / 1e6 - np.arange(len(time_ms)) * 1e3 / rate_hz).max() < 2e-6


def test_a_written_waveform_measures_as_it_was_made(tmp_path):
    pulses = np.array([[event * 30e6, 1.234e6, 5000] for event in range(40)])
    write_waveform(tmp_path / "a.csv", pulses, start_ns=0, stop_ns=12 * 10**8, steady_ua=3)
    fit = measure_events(open_capture(tmp_path / "a.csv"))
    figures = (fit.sleep_current_ua, fit.interval_ms, fit.charge_per_event_uc, fit.mean_current_ua)
    assert figures == pytest.approx((3, 30, 6.17, 3 + 6170 / 30), rel=1e-5)


@pytest.mark.parametrize(
    ("stop_ns", "rate_hz", "words"), [(0, 1000, "is empty"), (10, 0, "rate is 0 Hz")]
)
def test_a_bad_window_or_rate_is_refused(tmp_path, stop_ns, rate_hz, words):
    with pytest.raises(InputError, match=words):
        write_waveform(
            tmp_path / "a", NO_PULSES, start_ns=0, stop_ns=stop_ns, steady_ua=1, rate_hz=rate_hz
        )
