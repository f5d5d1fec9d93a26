"""A stand-in for Cortex on a loopback port, written from its public documentation."""

import contextlib
import datetime
import ipaddress
import json
import ssl
import threading

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from tests.host.devices.emotiv_support import DISPLAY_ORDER

SECRET, TOKEN = "hush-client-secret", "hush-cortex-token"
EEG_COLUMNS = ["COUNTER", "INTERPOLATED", *DISPLAY_ORDER, "RAW_CQ", "MARKER_HARDWARE", "MARKERS"]
DEV_COLUMNS = ["Battery", "Signal", [*DISPLAY_ORDER, "OVERALL"], "BatteryPercent", TOKEN]


def write_certificate(path, address="127.0.0.1"):
    """It is its own authority. The file holds the key too."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, path.stem)])
    day = datetime.timedelta(days=1)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(certificate.public_bytes(pem) + private)
    return path


def eeg_sample(row, microvolts, interpolated=0):
    """Its marker and its session echo the secrets."""
    values = [row % 128, interpolated, *map(float, microvolts), 0, 0, [{"label": SECRET}]]
    return {"eeg": values, "sid": TOKEN, "time": 1e9 + row / 128}


class Cortex:
    """Each connection gets the next list of `streams`. It is cut off, unless last or warned."""

    def __init__(self):
        self.streams, self.calls, self.status = [], [], "discovered"
        self.overrides = {}  # by method: what to send instead, once
        self.faults = {}  # the same, every time
        self.headsets = ["EPOCX-0A1B2C3D"]

    @contextlib.contextmanager
    def serving(self, certificate):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate)
        with serve(self._talk, "127.0.0.1", 0, ssl=context) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            yield f"wss://127.0.0.1:{server.socket.getsockname()[1]}"

    def _talk(self, socket):
        with contextlib.suppress(ConnectionClosed):
            for text in socket:
                call = json.loads(text)
                method, params = call["method"], call["params"]
                self.calls.append((method, params))
                socket.send(json.dumps({"warning": {"code": 142, "message": SECRET}}))
                reply = self.overrides.pop(method, self.faults.get(method))
                reply = reply or {"result": self._result(method, params)}
                socket.send(
                    json.dumps(reply if "warning" in reply else {"id": call["id"], **reply})
                )
                if method == "subscribe" and self.streams:
                    for message in self.streams.pop(0):
                        socket.send(json.dumps(message))
                    if self.streams and "warning" not in message:
                        return

    def _result(self, method, params):
        if method == "controlDevice" and params["command"] == "connect":
            self.status = "connected"
        streams = {"eeg": EEG_COLUMNS, "dev": DEV_COLUMNS}
        headset = {"status": self.status, "settings": {"eegRate": 128}}
        return {
            "hasAccessRight": {"accessGranted": params.get("clientSecret") == SECRET},
            "requestAccess": {"accessGranted": False, "message": params.get("clientSecret")},
            "authorize": {"cortexToken": TOKEN},
            "queryHeadsets": [headset | {"id": name} for name in self.headsets],
            "createSession": {"id": "session-1"},
            "subscribe": {
                "success": [{"streamName": name, "cols": cols} for name, cols in streams.items()],
                "failure": [],
            },
        }.get(method, {})
