import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.emotiv_cipher import Key, build_key
from eegtwin.host.devices.protocols.emotiv_reports import emotiv_layout, read_reports, write_report
from eegtwin.traces.recordings.read import read_recording
from tests.host.devices.emotiv_support import DISPLAY_ORDER, decoded, displayed, vector
from tests.support import eegtwin, eegtwin_json


def packets_of(table, field):
    return [Packet("", bytes.fromhex(one[field])) for one in table["packets"]]


def array_of(packets, field):
    return np.array([list(bytes.fromhex(one[field])) for one in packets], np.uint8)


def test_keys(data):
    for entry in vector(data, "emotiv_keys")["keys"]:
        seed = entry.pop("serial")[-4:].encode()
        assert {name: build_key(name, seed).hex() for name in entry} == entry


@pytest.mark.parametrize(
    ("name", "field", "key"),
    [
        ("epoc1_real_hemokit", "cipher", "A"),
        ("epocplus_real_emokit", "cipher", "E"),
        ("epocx_generated", "wire", "G"),
        *(("epoc1_generated", f"cipher_{key}", key) for key in "ABC"),
    ],
)
def test_the_cipher_in_both_directions(data, name, field, key):
    table = vector(data, name)
    plain, wire = array_of(table["packets"], "plain"), array_of(table["packets"], field)
    cipher = Key(key, table["serial"][-4:].encode())
    assert np.array_equal(cipher.decrypt(wire), plain)
    assert np.array_equal(cipher.encrypt(plain), wire)


def test_a_real_epoc_whose_first_two_reports_are_junk(data):
    """The vector also states gyro readings, which no output of a recording holds."""
    table = vector(data, "epoc1_real_hemokit")
    rows, decoder = decoded(packets_of(table, "cipher"), serial=table["serial"])
    counts = [one["counts"] for one in table["packets"][2:]]
    assert np.array_equal(rows.codes, displayed(counts, table["channels"]))
    assert rows.index.tolist() == list(range(200))
    assert (decoder.layout.channels, decoder.layout.rate_hz) == (DISPLAY_ORDER, 128)
    # hemokit rounds its battery table down.
    assert int(decoder.status.battery_percent) == table["packets"][130]["battery_pct"]
    assert not decoder.status.contact


def test_a_real_epoc_plus_whose_first_report_is_stale(data):
    table = vector(data, "epocplus_real_emokit")
    rows, decoder = decoded(packets_of(table, "cipher"), serial=table["serial"])
    stated = [one for one in table["packets"] if one["type"] == 16]
    stated_uv = displayed([one["uV"] for one in stated], table["channels"])
    _, codes = read_reports(array_of(stated, "plain"), 16)
    assert decoder.layout.microvolts(codes) == pytest.approx(stated_uv, abs=1e-4)
    assert np.array_equal(rows.codes, codes[:, 1:])
    assert rows.index.tolist() == list(range(279))
    assert decoder.layout.rate_hz == 256
    assert 80 < decoder.status.battery_percent < 90
    assert set(decoder.status.contact) == set(DISPLAY_ORDER)
    assert sum("inferred" in note for note in decoder.status.notes) == 2


@pytest.mark.parametrize("key", "ABC")
def test_generated_epoc_reports(data, key):
    table = vector(data, "epoc1_generated")
    rows, _ = decoded(packets_of(table, f"cipher_{key}"), serial=table["serial"])
    counts = [one["counts"] for one in table["packets"]]
    assert np.array_equal(rows.codes, displayed(counts, table["channels"]))


def test_generated_epoc_x_reports(data):
    table = vector(data, "epocx_generated")
    rows, decoder = decoded(packets_of(table, "wire"), serial=table["serial"])
    stated_uv = displayed([one["uV"] for one in table["packets"]], table["uV_order"])
    assert decoder.layout.microvolts(rows.codes) == pytest.approx(stated_uv, abs=1e-4)
    assert rows.index.tolist() == list(range(20))


def test_plain_epoc_reports(data):
    table = vector(data, "epoc1_plain_emokit")
    single = table["test_packet"]
    counts = [one["counts"] for one in table["packets"]]
    counts.append([count + 8192 for count in single["counts_minus_8192"]])
    counters, codes = read_reports(array_of([*table["packets"], single], "plain"), 14)
    assert np.array_equal(codes, displayed(counts, table["channels"]))
    assert counters[:-1].tolist() == [min(one["byte0"], 128) for one in table["packets"]]


def test_the_emulator_writes_a_real_report_but_for_its_status(data):
    table = vector(data, "epocplus_real_emokit")
    real = table["packets"][0]
    codes = np.rint(7.8 * displayed([real["uV"]], table["channels"])[:, 0]).astype(np.int32)
    written = write_report(codes, real["counter"], emotiv_layout(16, 256)).tobytes().hex()
    assert written == real["plain"][:32] + "0000" + real["plain"][36:]


@pytest.mark.slow
def test_the_command_decodes_a_dump_of_a_real_capture(data, tmp_path):
    table, dump = vector(data, "epoc1_real_hemokit"), tmp_path / "dump.bin"
    dump.write_bytes(b"".join(packet.data for packet in packets_of(table, "cipher")))
    result = eegtwin_json("decode", "emotiv", dump, "--serial", table["serial"], "--out", tmp_path)
    assert (result["rows"], result["missing_rows"], result["sample_rate_hz"]) == (200, 0, 128)
    recording = read_recording(tmp_path / "recording.edf")
    counts = displayed([one["counts"] for one in table["packets"][2:]], table["channels"])
    assert recording.channels == DISPLAY_ORDER
    assert recording.signal_uv[:, :200] == pytest.approx(counts / 1.95, abs=0.05)

    done = eegtwin("decode", "emotiv", dump, "--serial", "SN0000", "--out", tmp_path / "wrong")
    assert done.returncode == 2
    assert "No known key decrypts" in " ".join(done.stderr.split())
