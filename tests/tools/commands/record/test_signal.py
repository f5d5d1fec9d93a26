"""The spectrum, noise and hum of a recording, against made-up signals and SciPy."""

import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

from eegtwin import tools
from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.devices.protocols import cyton
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.commands.record.signal_meter import ChannelFigures, SignalMeter
from eegtwin.tools.commands.record.signal_report import noise_plot

RATE_HZ, STEP_UV = 250, 0.01


def made_up_uv(seconds, channels=3, rate_hz=RATE_HZ):
    """Channel n has n + 1 µV of white noise. The second also has 7 µV RMS at 50 Hz."""
    times_s = np.arange(seconds * rate_hz) / rate_hz
    signal_uv = np.random.default_rng(3).normal(size=(channels, times_s.size))
    signal_uv *= np.arange(1, channels + 1)[:, None]
    signal_uv[1] += 7 * np.sqrt(2) * np.sin(2 * np.pi * 50 * times_s)
    return signal_uv


def rows_of(signal_uv):
    codes, index = (
        np.rint(signal_uv / STEP_UV + 2**23).astype(np.int32),
        np.arange(signal_uv[0].size),
    )
    return Rows(index, index, codes, np.zeros(codes.shape, np.uint8))


def metered(rows, piece=77, rate_hz=RATE_HZ):
    meter = SignalMeter(
        SignalLayout(
            channels=tuple("abc"), rate_hz=rate_hz, bits=24, step_uv=STEP_UV, zero_uv=(0,) * 3
        )
    )
    for start in range(0, len(rows), piece):
        meter.take(rows[start : start + piece])
    meter.finish(len(rows))
    return meter


@pytest.mark.parametrize(("rate_hz", "piece"), [(250, 77), (250, 250), (125, 10_000)])
def test_the_spectrum_is_welchs(rate_hz, piece):
    rows = rows_of(made_up_uv(10, rate_hz=rate_hz))
    taper = signal.windows.hann(rate_hz + 2)[1:-1]
    _, expected = signal.welch(STEP_UV * rows.codes, rate_hz, taper, noverlap=0)
    np.testing.assert_allclose(metered(rows, piece, rate_hz).spectrum(), expected, rtol=1e-6)


def test_each_channel_is_measured_on_the_values_that_it_sent():
    rows = rows_of(made_up_uv(40))
    is_off = np.random.default_rng(4).random(len(rows)) < 0.1
    rows.origins[1, is_off], rows.codes[1, is_off] = Origin.OFF, 0
    meter = metered(rows)
    figures = meter.figures().values()
    assert [one.noise_uv for one in figures] == pytest.approx([1, 2, 3], rel=0.03)
    assert [one.hum_50_uv for one in figures] == pytest.approx([0, 7, 0], abs=0.25)
    assert meter.bridges_gaps
    assert meter.spectrum()[1].argmax() == 50
    # White noise of 3 µV RMS, spread evenly up to half the rate
    assert meter.spectrum()[2, 2:-1].mean() == pytest.approx(3**2 / 125, rel=0.05)


@pytest.mark.parametrize("lost_share", [0, 0.1])
@pytest.mark.parametrize(
    ("rate_hz", "hum_hz"), [(250, 50.05), (250, 50.35), (250, 48.8), (128, 59.6), (80, 60.9)]
)
def test_strong_hum_that_is_off_its_frequency_is_not_noise(rate_hz, hum_hz, lost_share):
    times_s, random = np.arange(20 * rate_hz) / rate_hz, np.random.default_rng(5)
    signal_uv = 2 * random.normal(size=(3, times_s.size)) + 1500 * times_s
    signal_uv[:2] += 100 * np.sqrt(2) * np.sin(2 * np.pi * hum_hz * times_s + [[0], [2]])
    rows = rows_of(signal_uv)
    rows.origins[:, random.random(len(rows)) < lost_share] = Origin.OFF
    figures = metered(rows, rate_hz=rate_hz).figures().values()
    hums_uv = [one.hum_50_uv if hum_hz < 55 else one.hum_60_uv for one in figures]
    assert hums_uv == pytest.approx([100, 100, 0], abs=1)
    slack_uv = 0.8 if lost_share else 0.2  # gaps blur the frequency
    assert [one.noise_uv for one in figures] == pytest.approx([2, 2, 2], abs=slack_uv)


@pytest.mark.parametrize(
    ("hum_uv", "max_hum_uv", "panels"), [(0.1, None, 1), (0.1, 1, 1), (0.1, 0, 2), (3, None, 2)]
)
def test_hum_is_drawn_if_it_stands_out_or_fails_its_limit(hum_uv, max_hum_uv, panels):
    live = ChannelFigures(
        noise_uv=10, hum_50_uv=hum_uv, hum_60_uv=None, flat_percent=0, railed_percent=0
    )
    railed = live.model_copy(update={"noise_uv": None, "hum_50_uv": None, "railed_percent": 100})
    plot, canvas = noise_plot({"a": live, "b": railed}, None, max_hum_uv), Figure()
    plot.draw(canvas)
    assert (len(canvas.axes), "0.10 µV at most" in plot.caption) == (panels, panels == 1)
    assert [text.get_text() for text in canvas.axes[0].texts] == [" railed"]


def test_a_second_with_a_gap_stays_out_of_the_spectrum():
    rows = rows_of(made_up_uv(3))
    meter = metered(rows[:300] + rows[310:])
    assert not meter.bridges_gaps
    np.testing.assert_allclose(meter.spectrum(), metered(rows[:250] + rows[500:]).spectrum())


def test_memory_does_not_grow():
    meter, second, held = metered(rows_of(made_up_uv(1))), rows_of(made_up_uv(1)), []
    tracemalloc.start()
    for number in range(1, 201):
        index = second.index + number * RATE_HZ
        meter.take(Rows(index, index, second.codes.copy(), second.origins))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[50] < 50_000  # the 150 seconds between them have 450 kB of codes


def decoded(folder, signal_uv):
    firmware = cyton.PROTOCOL.new_firmware()
    codes = np.rint(signal_uv / firmware.layout.step_uv + 2**23).astype(np.int32)
    packets = [one.data for row in codes.T for one in firmware.sample(row.copy())]
    (folder / "dump.bin").write_bytes(b"".join(packets))
    result = tools.decode("cyton", folder / "dump.bin", folder / "out")
    return result, (folder / "out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_result_and_the_report_have_them(tmp_path):
    signal_uv = made_up_uv(12, channels=8)
    signal_uv[7] = 0
    result, page = decoded(tmp_path, signal_uv)
    assert result.signal["ch2"].hum_50_uv == pytest.approx(7, rel=0.03)
    assert result.signal["ch7"].noise_uv == pytest.approx(7, rel=0.05)
    assert (result.signal["ch8"].noise_uv, result.signal["ch8"].flat_percent) == (None, 100)
    for text in (
        'alt="Spectrum"',
        'alt="Noise and hum"',
        "hum (ch2, 50 Hz)",
        "Nothing was lost",
    ):
        assert text in page


def test_a_dead_headset_has_no_plot(tmp_path):
    _, page = decoded(tmp_path, np.zeros((8, 2 * RATE_HZ)))
    assert "<img" not in page
    assert "No signal changes" in page
