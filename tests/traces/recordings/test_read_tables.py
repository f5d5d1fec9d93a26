import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.counter import find_gaps
from eegtwin.traces.recordings.labels import EPOC_CHANNELS
from eegtwin.traces.recordings.read import read_recording


@pytest.fixture
def csv_of(tmp_path):
    def make(header, *columns):
        path = tmp_path / "eeg.csv"
        np.savetxt(path, np.column_stack(columns), "%.4f", ",", header=header, comments="")
        return path

    return make


def wave(rows=1000):
    return np.round(30 * np.sin(np.arange(rows)), 2)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [15, 17])
def test_a_long_table_gives_the_values_that_python_reads(read_text, digits):
    values = np.random.default_rng(0).normal(4000, 30, (40_000, 2))
    cells = [[f"{value:.{digits}g}" for value in row] for row in values]
    lines = (f'"{number}",{first},{second}\n' for number, (first, second) in enumerate(cells))
    recording = read_text('# Sample Rate = 128 Hz\n"",O1,O2\n' + "".join(lines))
    assert recording.signal_uv.T.tolist() == [list(map(float, row)) for row in cells]


@pytest.mark.slow
def test_the_epoc_recordings_have_their_known_gaps(data):
    known = {"28": (83, 16), "85": (43, 8), "88": (10, 4), "35": (3, 1)}
    paths = list(data.glob("epoc/signal-*.csv.gz"))
    assert len(paths) == 20
    for path in paths:
        recording = read_recording(path)
        assert sorted(recording.channels) == sorted(EPOC_CHANNELS)
        assert recording.rate_hz == 128
        assert (recording.missing_rows, recording.gaps) == known.get(path.name[7:-7], (0, 0))


@pytest.mark.parametrize("name", ["plain.edf", "emotivpro.csv", "testbench.csv", "bent-header.edf"])
def test_five_layouts_give_the_same_codes(data, name):
    recording = read_recording(data / "formats" / name)
    plain = np.loadtxt(data / "formats/plain.csv", delimiter=",", skiprows=1).T
    assert (recording.channels, recording.rate_hz) == (EPOC_CHANNELS, 128)
    assert recording.missing.shape == (0, 2)
    assert np.array_equal(np.rint(recording.signal_uv * 1.95), np.rint(plain * 1.95))


@pytest.mark.parametrize(
    ("pattern", "given_hz", "channels", "rate_hz", "duration_s"),
    [
        ("epoc-eye-state/*.csv", None, EPOC_CHANNELS, 128, 117),
        ("oddball/*.csv", None, ("TP9", "AF7", "AF8", "TP10"), 256, 120),
        ("formats/openbci*", None, tuple(f"EXG Channel {n}" for n in range(8)), 250, 10),
        ("sleep/*N2*", 200, ("ch1",), 200, 15),
        ("sleep/*N3*", 100, ("ch1",), 100, 30),
    ],
)
def test_other_headsets(data, pattern, given_hz, channels, rate_hz, duration_s):
    recordings = [read_recording(path, given_hz) for path in data.glob(pattern)]
    assert {(r.channels, r.rate_hz, round(r.duration_s), r.gaps) for r in recordings} == {
        (channels, rate_hz, duration_s, 0)
    }


@given(
    period=st.sampled_from([128, 129, 256]),
    start=st.integers(0, 255),
    gaps=st.dictionaries(st.integers(3, 1999), st.integers(1, 100), max_size=8),
)
def test_a_counter_gives_back_the_gaps(period, start, gaps):
    steps = np.ones(2000)
    for row, lost in gaps.items():
        steps[row] += lost
    counter = (start + np.cumsum(steps)) % period
    assume(
        not any(lost > 32 and counter[row] <= counter[2:].min() + 1 for row, lost in gaps.items())
    )  # restarts
    counter[:2] = 77  # stale reports
    assert find_gaps(counter).tolist() == sorted(map(list, gaps.items()))


def test_odd_counters():
    counts = np.arange(600.0)
    assert not find_gaps(np.where(counts % 129 == 128, 239, counts % 129)).size  # battery level
    assert not find_gaps(counts // 2 % 256).size  # every packet twice
    assert find_gaps(np.delete(counts * 2 % 256, 50)).tolist() == [[50, 1]]  # Cyton with Daisy
    for at in (100, 255):  # two rows change places
        assert not find_gaps(np.r_[0:at, at + 1, at, at + 2 : 600] % 256.0).size
    assert find_gaps(np.zeros(600)) is None


def test_time_stamps_add_the_turns_that_a_counter_hides(csv_of):
    kept = np.r_[0:500, 800:1300]
    recording = read_recording(csv_of("time,counter,Cz", kept / 128, kept % 128, wave()))
    assert (recording.rate_hz, recording.missing.tolist()) == (128, [[500, 300]])


@pytest.mark.parametrize(
    ("label", "stamps", "rate_hz"),
    [
        ("time", np.round(np.arange(1000) / 256, 3), 256),
        ("time", np.arange(1000) * 4.0, 250),
        ("Time (ms)", np.arange(1000.0), 1000),
        ("t", np.arange(1000) / 173.61, 173.61),
        ("time", np.arange(1000) // 10 / 25, 250),
        ("time", np.r_[0:500, 9000:9500] / 200, 200),
        ("time (min)", np.arange(1000) / 600, 10),
        ("time_ms", np.rint(np.arange(1000) * 1.25), 800),
    ],
    ids=["rounded", "ms", "named ms", "fractional", "bursts", "pause", "minutes", "coarse"],
)
def test_rate_from_time_stamps(csv_of, label, stamps, rate_hz):
    path = csv_of(f"{label},Cz", stamps, wave())
    assert read_recording(path).rate_hz == pytest.approx(rate_hz, rel=2e-5)
    assert read_recording(path, 99).rate_hz == 99


@pytest.mark.parametrize(("packet_rows", "loss"), [(10, 0.01), (10, 0.1), (1, 0.02)])
@pytest.mark.parametrize("rate_hz", [250, 256])
def test_rows_that_only_the_stamps_show_as_lost_leave_the_rate(csv_of, packet_rows, loss, rate_hz):
    came = np.random.default_rng(0).random(10_000 // packet_rows) > loss
    rows = np.flatnonzero(came.repeat(packet_rows))
    recording = read_recording(csv_of("time_s,Cz", rows / rate_hz, wave(rows.size)))
    assert recording.rate_hz == rate_hz
    assert f"jump at {np.sum(np.diff(rows) > 1)} place" in recording.notes[-1]


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("Sample rate: 2 kSPS", 2000),
        ("Sample rate: 2 kS/s", 2000),
        ("Sample rate: 250 samples per second", 250),
        ("Sample rate: 250 Channels: 8", 250),
        ("samplerate..= 250.000", 250),
        ("Sampling rate ....... 250 Hz", 250),
        ("Sample_Frequency_(Hz) =,300", 300),
        ("Sampling rate .5 kHz", None),
        ("Muse sampling rate = 256 (Hz)", 256),
        ("Accelerometer sampling rate: 25 Hz\n# EEG sampling rate: 250 Hz", 250),
        ("imu_sample_rate=25\n# eeg_sample_rate=250", 250),
        ("Accelerometer sampling rate: 25 Hz", None),
        ("Sample rate: 250\n# Sample rate: 25", None),
        ("Sampling: 4000 us", None),
        ("Sampling: 24 bit", None),
        ("gain 24, FS = 4.5 V", None),
    ],
)
def test_a_title_gives_the_rate_only_beyond_doubt(csv_of, title, rate_hz):
    path = csv_of(f"# {title}\nCz", wave())
    assert read_recording(path, None if rate_hz else 99).rate_hz == (rate_hz or 99)


@pytest.mark.parametrize(
    ("header", "channel", "unit_uv"),
    [
        ("C3_mV_filt", "C3_filt", 1e3),
        ("C4_V_raw", "C4_raw", 1e6),
        ("C3 (mV) filtered", "C3 filtered", 1e3),
        ("C3 in mV", "C3", 1e3),
        ("C3 (m V)", "C3", 1e3),
        ("C3 micro volts", "C3", 1),
        ("C3\uff08mV\uff09", "C3", 1e3),
        ('"C3, mV"', "C3", 1e3),
        ("C3 (\u043c\u0412)", "C3", 1e3),
        ("# Sample units: mV\nC3", "C3", 1e3),
        ("# Battery unit: mV\n# EEG unit: uV\nC3", "C3", 1),
        ("# Vref unit: V\nC3", "C3", 1),
    ],
)
def test_a_unit_is_found_where_people_write_it(tmp_path, header, channel, unit_uv):
    (tmp_path / "eeg.csv").write_text(f"{header},ch2 (uV)\n1,1\n3,3\n", encoding="utf-8")
    recording = read_recording(tmp_path / "eeg.csv", 100)
    assert (recording.channels[0], recording.signal_uv[0, 0]) == (channel, unit_uv)


@pytest.mark.parametrize("header", ["C3 (0.1 uV)", "# Unit: 0.1 uV\nC3", "# Unit: V, unit: mV\nC3"])
def test_a_unit_that_is_in_doubt_is_refused(csv_of, header):
    with pytest.raises(InputError, match=r"recording\.unit"):
        read_recording(csv_of(header, wave()), 100)


def test_a_unit_that_may_have_been_missed_is_noted(csv_of):
    notes = read_recording(csv_of("C3 (counts),Cz", wave(), wave() / 1000), 100).notes
    assert "'C3 (counts)' names no known unit" in notes[0]
    assert notes[-1].startswith("Cz spans only 0.06 µV")


def test_a_rate_is_needed_and_must_not_contradict_the_header(csv_of):
    with pytest.raises(InputError, match="--rate-hz"):
        read_recording(csv_of("Cz", wave()))
    path = csv_of("# Sampling rate (Hz): 250\nCz", wave())
    assert read_recording(path).rate_hz == read_recording(path, 250).rate_hz == 250
    with pytest.raises(InputError, match="250 Hz but --rate-hz is 128"):
        read_recording(path, 128)


def test_units_in_the_header_scale_to_microvolts(csv_of):
    recording = read_recording(csv_of("Cz (mV),ear_uV", wave(), wave()), 100)
    assert recording.channels == ("Cz", "ear")
    np.testing.assert_allclose(recording.signal_uv, [wave() * 1000, wave()])


def test_files_with_no_header(csv_of):
    recording = read_recording(csv_of("", np.arange(1000) / 200, wave(), -wave()))
    assert (recording.channels, recording.rate_hz) == (("ch1", "ch2"), 200)
    title = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz"
    recording = read_recording(csv_of(title, np.arange(1000) % 256, *[wave()] * 11))
    assert (len(recording.channels), recording.rate_hz, recording.gaps) == (8, 250, 0)


def test_an_electrode_with_no_values_is_an_error(csv_of):
    with pytest.raises(InputError, match=r"line 2, column 2 \(O1\)"):
        read_recording(csv_of("Cz,O1", wave(), wave() * np.nan), 100)


def test_an_offset_as_large_as_a_date_is_no_time_stamp(csv_of):
    assert read_recording(csv_of("", wave(), 2**31 + wave()), 100).channels == ("ch1", "ch2")


def test_the_numbered_sensors_of_a_dense_cap_are_channels_whatever_they_hold(csv_of):
    names = tuple(f"E{number}" for number in range(1, 129))
    path = csv_of(",".join(names), np.arange(110) / 3, *[wave(110)] * 127)
    assert read_recording(path, 100).channels == names


def test_nanovolts_spelt_out(csv_of):
    recording = read_recording(csv_of("Cz (nanovolts)", 1000 * wave()), 100)
    np.testing.assert_allclose(recording.signal_uv[0], wave())


def test_a_long_table_is_not_read_only_to_ask_for_its_rate(tmp_path):
    (tmp_path / "eeg.csv").write_text("Cz,O1\n" + "1,2\n" * 2**19 + "never,read\n")
    with pytest.raises(InputError, match="--rate-hz"):
        read_recording(tmp_path / "eeg.csv")


def test_a_unit_after_a_hyphen(csv_of):
    recording = read_recording(csv_of("O2-mV,Cz-uV", wave(), wave()), 128)
    assert recording.channels == ("O2", "Cz")
    np.testing.assert_allclose(recording.signal_uv, [1000 * wave(), wave()])


def test_a_last_column_that_only_rises_is_time(csv_of):
    recording = read_recording(csv_of("Cz,O1,Zeitpunkt x", wave(), wave(), np.arange(1000) / 250))
    assert (recording.channels, recording.rate_hz) == (("Cz", "O1"), 250)
