import logging
import ssl
import threading
import traceback

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.host.devices.links.cortex import cortex_link
from eegtwin.host.devices.protocols import cortex_client
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.read import read_recording
from tests.host.devices.cortex_support import SECRET, TOKEN, Cortex, eeg_sample, write_certificate
from tests.host.devices.emotiv_support import DISPLAY_ORDER, tones

ECHO = f"{SECRET} {TOKEN}"


@pytest.fixture
def cortex(tmp_path, monkeypatch):
    certificate, server = write_certificate(tmp_path / "right.pem"), Cortex()
    monkeypatch.setattr(cortex_client, "_POLL_S", 0)
    for module in ("record", "decode"):
        monkeypatch.setattr(f"eegtwin.tools.commands.{module}.command.record_plots", lambda *_: [])
    with server.serving(certificate) as url:
        monkeypatch.setenv("EMOTIV_CORTEX_URL", url)
        monkeypatch.setenv("EMOTIV_CORTEX_CA", str(certificate))
        monkeypatch.setenv("EMOTIV_CLIENT_ID", "client")
        monkeypatch.setenv("EMOTIV_CLIENT_SECRET", SECRET)
        yield server


def refusal(tmp_path, device="cortex"):
    with pytest.raises(InputError) as caught:
        tools.record(device, tmp_path / "out", duration_s=1)
    assert "hush" not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [[], [{"warning": {"code": 103, "message": ECHO}}]])
def test_a_recording_comes_whole_across_a_disconnection(cortex, tmp_path, caplog, ending):
    caplog.set_level(logging.DEBUG)
    signal_uv, out, stop = tones(512) / 7.8, tmp_path / "out", threading.Event()
    samples = [eeg_sample(row, signal_uv[:, row], row == 40) for row in range(512)]
    status = {"dev": [4, 1, [4, 2, *[0] * 12, 50], 77, SECRET], "sid": TOKEN}
    cortex.streams = [[status, *samples[:256], *ending], samples[256:]]
    timer = threading.Timer(60, stop.set)
    timer.start()
    result = tools.record(
        "cortex", out, stop=stop, on_status=lambda now: now.rows == 511 and stop.set()
    )
    timer.cancel()
    assert (result.rows, result.connections, result.channels) == (511, 2, list(DISPLAY_ORDER))
    assert result.missing_rows >= 1
    assert (result.battery_percent, result.contact["AF3"], result.contact["F7"]) == (77, 1, 0.5)
    recorded_uv = read_recording(out / "recording.edf").signal_uv
    sent_uv = np.delete(signal_uv, 40, axis=1)
    distances_uv = np.abs(recorded_uv[:, :, None] - sent_uv[:, None]).max(axis=0)
    assert (distances_uv.min(axis=0) < 0.07).all()
    assert recorded_uv[:, :40] == pytest.approx(signal_uv[:, :40], abs=0.07)
    assert tools.decode("cortex", out / "capture.jsonl", tmp_path / "again").rows == 511

    logs = [one.getMessage() for one in caplog.records if one.name != "websockets.server"]
    written = b"".join(path.read_bytes() for path in out.iterdir())
    assert not any("hush" in text for text in (*logs, repr(result)))
    assert not any(mark in written for mark in (b"hush", b"hush".hex().encode()))


def test_an_epoc_s_counter_and_a_signal_with_no_offset_come_whole(cortex, tmp_path):
    signal_uv = 50 * np.sin(np.arange(128) / 3 + np.arange(14)[:, None])
    cortex.streams = [[eeg_sample(100 + row, signal_uv[:, row], period=129) for row in range(128)]]
    result = tools.record("cortex", tmp_path / "out", duration_s=1)
    assert (result.rows, result.missing_rows) == (128, 0)
    recorded_uv = read_recording(tmp_path / "out/recording.bdf").signal_uv
    assert recorded_uv == pytest.approx(signal_uv, abs=0.07)


def test_emotiv_s_root_is_trusted_with_the_defaults_of_python_3_13(cortex, tmp_path, monkeypatch):
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    cortex.overrides["hasAccessRight"] = {"result": {"accessGranted": False}}
    assert "approve it" in refusal(tmp_path)


def test_a_reconnection_returns_to_the_same_headset(cortex, tmp_path):
    cortex.streams = [[eeg_sample(row, [4200] * 14) for row in range(128)]] * 2
    first, stop = cortex.headsets[0], threading.Event()

    def used():
        return [params["headset"] for method, params in cortex.calls if method == "createSession"]

    def swap_headsets(status):
        if status.rows:
            cortex.headsets = ["EPOCX-FFFFFFFF"]
        if len(used()) > 1 or len(cortex.calls) > 40:
            stop.set()

    tools.record("cortex", tmp_path / "out", stop=stop, on_status=swap_headsets)
    assert set(used()) == {first}


@pytest.mark.slow
def test_sessions_that_give_no_eeg_are_opened_ever_more_rarely(cortex, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    cortex.streams = [[eeg_sample(row, [4200] * 14) for row in range(128)]] * 2
    denied = {"result": {"failure": [{"streamName": "eeg", "code": -32016}]}}

    def deny(status):
        if len(cortex.streams) < 2:
            cortex.faults["subscribe"], cortex.streams = denied, []

    tools.record("cortex", tmp_path / "out", duration_s=4, on_status=deny)
    assert 2 <= [method for method, _ in cortex.calls].count("createSession") <= 5
    assert caplog.text.count("Still trying: Cortex refused the EEG stream") == 1


def test_the_licence_is_debited_only_when_needed_and_the_session_is_closed(cortex, tmp_path):
    cortex.overrides["createSession"] = {"error": {"code": -32019, "message": ECHO}}
    cortex.streams = [[eeg_sample(row, [4200] * 14) for row in range(128)]]
    assert tools.record("cortex:0a1b", tmp_path / "out", duration_s=1).rows == 128
    debits = [params.get("debit") for method, params in cortex.calls if method == "authorize"]
    assert debits == [None, 1]
    closing = {"cortexToken": TOKEN, "session": "session-1", "status": "close"}
    assert cortex.calls[-1] == ("updateSession", closing)


@pytest.mark.parametrize(
    ("method", "reply", "cause"),
    [
        ("hasAccessRight", {"result": {"accessGranted": False}}, "approve it in EMOTIV Launcher"),
        ("authorize", {"error": {"code": -32021, "message": ECHO}}, "EMOTIV_CLIENT_SECRET"),
        ("createSession", {"error": {"code": -1, "message": ECHO}}, "createSession with error -1"),
        ("createSession", {"error": {"code": ECHO}}, "does not follow the Cortex API"),
        ("queryHeadsets", {"result": ECHO}, "does not follow the Cortex API"),
        ("controlDevice", {"result": {}}, "discovered EPOCX-0A1B2C3D but"),
        ("controlDevice", {"warning": {"code": 102, "message": ECHO}}, "cannot connect it"),
        (
            "queryHeadsets",
            {"result": [{"id": name, "status": "connected"} for name in ("A", TOKEN)]},
            "several headsets; name one of cortex:A",
        ),
        (
            "subscribe",
            {"result": {"failure": [{"streamName": "eeg", "code": -32016, "message": ECHO}]}},
            "EEG needs a valid Emotiv licence",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(cortex, tmp_path, method, reply, cause):
    cortex.overrides[method] = reply
    assert cause in refusal(tmp_path)


def test_an_absent_headset_is_scanned_for(cortex, tmp_path):
    assert "no headset INSIGHT" in refusal(tmp_path, "cortex:INSIGHT")
    assert cortex.calls.count(("controlDevice", {"command": "refresh"})) == 1


def test_a_wrong_authority_is_told_nothing(cortex, tmp_path, monkeypatch):
    monkeypatch.setenv("EMOTIV_CORTEX_CA", str(write_certificate(tmp_path / "other.pem")))
    message = refusal(tmp_path)
    assert "not trusted" in message
    assert f"checked against {tmp_path / 'other.pem'}" in message
    assert not cortex.calls


def test_a_certificate_for_another_host_is_refused(cortex, tmp_path, monkeypatch):
    certificate = write_certificate(tmp_path / "elsewhere.pem", "127.0.0.2")
    with cortex.serving(certificate) as url:
        monkeypatch.setenv("EMOTIV_CORTEX_URL", url)
        monkeypatch.setenv("EMOTIV_CORTEX_CA", str(certificate))
        assert "mismatch" in refusal(tmp_path)
    assert not cortex.calls


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("EMOTIV_CLIENT_ID", "", "EMOTIV_CLIENT_ID is not set"),
        ("EMOTIV_CLIENT_SECRET", "", "EMOTIV_CLIENT_SECRET is not set"),
        ("EMOTIV_CORTEX_CA", "absent.pem", "CA file absent.pem: No such file"),
        ("EMOTIV_CORTEX_CA", __file__, "holds no certificate"),
        ("EMOTIV_CORTEX_URL", "ws://127.0.0.1", "ws:// would expose"),
        ("EMOTIV_CORTEX_URL", "wss://[", "must be like"),
    ],
    ids=["no id", "no secret", "no CA", "not a CA", "plain", "malformed"],
)
def test_settings_are_checked_before_any_connection(cortex, monkeypatch, name, value, cause):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause):
        cortex_link("")
