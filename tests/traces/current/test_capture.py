import contextlib
import gzip
import io
import json
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current.capture import open_capture
from eegtwin.traces.current.events.fit import measure_events

TIME_S = [0, 0.001, 0.003]
CURRENT_UA = [2.5, 7000, 0]
PPK2 = "Timestamp(ms),Current(uA),D0-D7\n"
STATISTICS = "current,voltage,power,charge,energy\n"


@pytest.fixture
def read(tmp_path):
    def read_file(content, rate_hz=None, name="capture.csv", progress=None):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        capture = open_capture(path, rate_hz)
        blocks = list(capture.blocks(progress))
        assert len(list(capture.blocks())) == len(blocks)
        return capture, *np.hstack([np.empty((2, 0)), *blocks])

    return read_file


def ppk2_file(currents_ua, description=None, extra=b""):
    description = description or {"metadata": {"samplesPerSecond": 1000}, "formatVersion": 2}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        samples = b"".join(struct.pack("<f", ua) + b"\x55\x55" for ua in currents_ua)
        archive.writestr("session.raw", samples + extra)
        archive.writestr("metadata.json", json.dumps(description))
    return content.getvalue()


TIMED = [
    ("PPK2 CSV", PPK2 + "500,2.500,0000X001\n501,7000.000,--------\n503,0.000,00000000\n"),
    ("PPK2 CSV", "Timestamp(ms),Current(uA),D0,D1\n0,2.500,-,X\n1,7000.000,-,1\n3,0.000,-,0\n"),
    ("PPK2 file", ppk2_file([2.5, 7000, np.nan, 0])),
    (
        "Joulescope statistics",
        f"#time,{STATISTICS}0.000,2.5e-06,3,0,0,0\n0.001,0.007,3,0,0,0\n"
        "0.002,nan,nan,nan,0,0\n0.003,0,3,0,0,0\n",
    ),
    (
        "Joulescope statistics",
        f"#time,{STATISTICS}20251231T235959.999Z,2.5e-06,3,0,0,0\n20260101T000000Z,0.007,3,0,0,0\n"
        "20260101T000000.002Z,0,3,0,0,0\n",
    ),
    (
        "Joulescope pyjls CSV",
        "# timestamp,JS220-01.voltage,JS220-01.current\n0.0,3,2.5e-6\n0.001,3,0.007\n0.003,3,0\n",
    ),
    ("Otii CSV", '"Timestamp","Value"\n4,0.0000025\n4.001,0.007\n4.003,0\n'),
    ("table", "I [mA];U [V];t [µs]\n0,0025;3;0\n7;3;1000\n0;3;3000\n"),
    ("table", "Time(m s),Current(u A)\n0,2.5\n1,7000\n3,0\n"),
    ("Otii CSV", "Value,Remarks,Timestamp\n0.0000025,a,4\n0.007,b,4.001\n0,c,4.003\n"),
    (
        "Joulescope pyjls CSV",
        '"# timestamp","a.current"\n"0","2.5e-6"\n"0.001","0.007"\n"0.003","0"\n',
    ),
    ("table", "time_s,current_na,Channel A\n0,2500,1\n0.001,7e6,1\n0.003,0,1\n"),
    ("table", "Time\tCurrent\nms\tµA\n0\t2.5\n1\t7000\n3\t0\n"),
]


@pytest.mark.parametrize(("meter", "content"), TIMED, ids=[meter for meter, _ in TIMED])
@pytest.mark.parametrize("packed", [False, True])
def test_every_format_gives_the_same_readings(read, meter, content, packed):
    content = content if isinstance(content, bytes) else content.encode()
    capture, time_s, current_ua = read(gzip.compress(content) if packed else content)
    assert (capture.name, capture.meter) == ("capture.csv", meter)
    assert time_s == pytest.approx(TIME_S, abs=1e-6)
    assert current_ua == pytest.approx(CURRENT_UA)
    assert any("amperes" in note for note in capture.notes) == meter.startswith(("Joule", "Otii"))


@pytest.mark.parametrize(
    "content",
    [
        "Current(uA)\n2.500\n7000.000\nNaN\n0.000\n",
        "2.5e-06,3.3\n0.007,3.29\nnan,nan\n0,3.3\n",
        f"#{STATISTICS}2.5e-06,3,0,0,0\n0.007,3,0,0,0\nnan,3,0,0,0\n0,3,0,0,0\n",
    ],
)
def test_a_file_without_time_needs_a_rate(read, content):
    with pytest.raises(InputError, match="--rate-hz"):
        read(content)
    _, time_s, current_ua = read(content, 1000)
    assert time_s == pytest.approx(TIME_S)
    assert current_ua == pytest.approx(CURRENT_UA)


def test_a_time_axis_wins_over_a_rate(read):
    capture, time_s, _ = read(TIMED[0][1], 50)
    assert time_s == pytest.approx(TIME_S)
    assert "--rate-hz is unused" in capture.notes[0]


def test_rows_that_share_a_stamp_are_spread_but_not_over_a_hole(read):
    stamps = [0, 0, 1, 1, 2, 2, 9, 9]
    _, time_s, _ = read(PPK2 + "".join(f"{ms},2.000,00000000\n" for ms in stamps))
    assert time_s * 1e3 == pytest.approx([0, 0.5, 1, 1.5, 2, 2.5, 9, 9.5])


def test_a_long_file_reads_as_python_reads_it_and_names_a_bad_line(read):
    currents = [f"{ua:.3f}" for ua in np.random.default_rng(0).normal(2, 50, 150_000)]
    rows = [f"{row * 0.01},{ua},0000X001\n" for row, ua in enumerate(currents)]
    shares = []
    _, time_s, current_ua = read(PPK2 + "".join(rows), progress=shares.append)
    assert current_ua.tolist() == list(map(float, currents))
    assert np.allclose(time_s, np.arange(len(rows)) * 1e-5, rtol=1e-14, atol=0)
    assert 0 < shares[0] < shares[1] < shares[-1] == 1
    rows[70_000] = "700,1.2.3,0000X001\n"
    with pytest.raises(InputError, match="line 70002, column 2"):
        read(PPK2 + "".join(rows))


REFUSED = [
    ("time (s),current\n0,1\n1,2\n", "is a current in A, mA"),
    ("time,current (uA)\n0,1\n1,2\n", "does not say whether it is in s"),
    ("t (s),a (mA),b (mA)\n0,1,1\n1,2,2\n", "several currents"),
    ("Timestamp(ms),D0-D7\n0,00000000\n1,00000000\n", "export the current"),
    ("0.0,2.5\n0.1,2.5\n0.2,2.6\n", "no header"),
    ("Timestamp,Value\n0,3.3\n1,3.3\n", "over 0.5 A"),
    (PPK2 + "0,1.0,0\n2,1.0,0\n1,1.0,0\n", "line 4: the time 1 does not follow"),
    (PPK2 + "5,1.0,0\n5,1.0,0\n", "same time"),
    (f"#time,{STATISTICS}20260101T000000Z,0,3,0,0,0\nnoon,0,3,0,0,0\n", "line 3, column 1"),
    (ppk2_file([1, 2])[:-30], "truncated or damaged"),
    (ppk2_file([1, 2], extra=b"abc"), "ends inside a sample"),
    (ppk2_file([1], {"metadata": {}}), "samplesPerSecond"),
    (ppk2_file([1, 2], {"metadata": {"samplesPerSecond": 1e-320}}), "no samplesPerSecond"),
    (ppk2_file([1], {"metadata": {"samplesPerSecond": 1}, "formatVersion": 3}), "version 3"),
    (ppk2_file([1]).replace(b"metadata.json", b"workbook.json"), "without the metadata.json"),
]


@pytest.mark.parametrize(("content", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_what_cannot_be_read_for_sure_is_refused(read, content, words):
    with pytest.raises(InputError, match=f"capture.csv.*{words}"):
        read(content)


def test_an_archive_that_claims_to_unpack_to_gigabytes_is_refused(read):
    content = bytearray(ppk2_file([1, 2]))
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 2**31)
    with pytest.raises(InputError, match="unpacks to over"):
        read(bytes(content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("stamps", "words"), [("0 1 2 3 1e29", "time jumps"), ("0 1e-320 2e-320", "under 1 ns apart")]
)
def test_absurd_stamps_are_refused(read, stamps, words):
    capture, *_ = read("t (s),I (uA)\n" + "".join(f"{stamp},1\n" for stamp in stamps.split()))
    with pytest.raises(InputError, match=words):
        measure_events(capture)


def test_other_channels_native_files_and_bad_rates_are_refused(read):
    with pytest.raises(InputError, match="power channel"):
        read("Timestamp,Value\n0,0.001\n1,0.001\n", name="Main power - Arc.csv")
    with pytest.raises(InputError, match="export it as CSV"):
        read(b"\0", name="a.otii")
    with pytest.raises(InputError, match="--rate-hz is 0"):
        read("Current(uA)\n1\n", 0)


@given(
    header=st.sampled_from(["", PPK2, "Timestamp,Value\n", "Current(uA)\n", "time,I (A)\n"]),
    body=st.text("0123456789,,,\n\n\n.-eXnaT", max_size=60),
)
@settings(max_examples=400)
def test_any_text_gives_rising_times_or_a_message(read, header, body):
    with contextlib.suppress(InputError):
        _, time_s, current_ua = read(header + body, 1000)
        assert (np.diff(time_s) > 0).all()
        assert np.isfinite(current_ua).all()


@pytest.mark.slow
@given(place=st.integers(0, 10**6), byte=st.integers(0, 255))
@settings(max_examples=400)
def test_a_damaged_archive_gives_its_readings_or_a_message(read, place, byte):
    content = bytearray(ppk2_file(CURRENT_UA))
    content[place % len(content)] = byte
    with contextlib.suppress(InputError):
        assert read(bytes(content))[2].tolist() == CURRENT_UA
