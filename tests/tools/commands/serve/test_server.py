import http.client
import os
import signal
import socket
import subprocess
import threading
import urllib.request
from urllib.parse import urlsplit

import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from eegtwin.tools import load_scenario, serve
from eegtwin.traces.base.errors import InputError
from tests.support import command, eegtwin, serving

pytestmark = pytest.mark.slow
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="


@pytest.fixture(scope="module")
def port():
    with serving("serve", "--set", "duration_s=5") as ready:
        assert set(ready) == {"url"}
        yield urlsplit(ready["url"]).port


def ask(port, headers, method="GET", path="/"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        headers = {name: value.replace("PORT", str(port)) for name, value in headers.items()}
        connection.request(method, path, headers=headers)
        return connection.getresponse()
    finally:
        connection.close()


def test_it_listens_on_loopback_only(port):
    listening = [one for one in psutil.net_connections() if one.laddr and one.laddr.port == port]
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:PORT", "Origin": "http://localhost:PORT"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
        ({"Host": "example.invalid:PORT"}, 403),
        ({"Host": "example.invalid:PORT", "Origin": "http://example.invalid:PORT"}, 403),
        ({"Host": "127.0.0.1.example.invalid:PORT"}, 403),
        ({"Origin": "http://example.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
@pytest.mark.parametrize("path", ["/", f"{SOCKET}polling"])
def test_only_its_own_page_is_answered(port, headers, status, path):
    assert ask(port, headers, path=path).status == status


def test_a_foreign_websocket_is_refused(port):
    address = f"ws://127.0.0.1:{port}{SOCKET}websocket"
    with connect(address, origin=f"http://127.0.0.1:{port}", proxy=None) as own:
        assert "sid" in own.recv(60)
    with pytest.raises(InvalidStatus, match="403"):
        connect(address, origin="http://example.invalid", proxy=None)


def test_a_large_upload_is_refused_before_it_is_read(port):
    assert ask(port, {"Content-Length": str(2**29)}, "POST").status == 413
    assert ask(port, {"Transfer-Encoding": "chunked"}, "POST").status == 411


def test_the_page_may_load_nothing_from_elsewhere_nor_be_framed(port):
    policy = ask(port, {}).getheader("Content-Security-Policy")
    assert "default-src 'self';" in policy
    assert "frame-ancestors 'none'" in policy


def test_a_busy_port_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = eegtwin("serve", "--json", "--port", busy.getsockname()[1])
    assert (done.returncode, done.stdout) == (2, "")
    assert "Leave out --port" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_it_and_deletes_the_folder_of_uploads(number, tmp_path):
    with subprocess.Popen(
        command("serve", "--json", "--set", "duration_s=2"),
        stdout=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        had_folder = any(tmp_path.iterdir())
        process.send_signal(number)
    assert (had_folder, process.returncode, [*tmp_path.iterdir()]) == (True, 0, [])


def test_a_stop_ends_the_first_run_and_no_page_is_offered():
    (stop := threading.Event()).set()
    serve(load_scenario(None, {"duration_s": 2}), on_ready=pytest.fail, stop=stop)


def test_python_can_serve_one_design_after_another():
    def title_is_served(preset):
        stop, pages = threading.Event(), []

        def fetch(url):
            try:
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                pages.append(opener.open(url, timeout=60).read().decode())
            finally:
                stop.set()

        def on_ready(url):
            with pytest.raises(InputError, match="already"):
                serve(load_scenario(), on_ready=print)
            threading.Thread(target=fetch, args=[url]).start()

        serve(load_scenario(preset, {"duration_s": 2}), on_ready=on_ready, stop=stop)
        return f"{preset} preset" in pages[0]

    assert title_is_served("patch")
    assert title_is_served("ads1299")
