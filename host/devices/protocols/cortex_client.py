"""The JSON-RPC conversation with Emotiv's Cortex service, free of I/O.

A server may echo the client secret or the token anywhere, and neither may be shown or saved. So its
messages are never quoted, a name that contains either is hidden, and only the numbers of a sample
are passed on.
"""

import json
from collections.abc import Generator
from typing import Any, NamedTuple

from eegtwin.host.devices.interfaces import DeviceInfo
from eegtwin.host.devices.protocols.cortex import flattened, numbers
from eegtwin.traces.base.errors import InputError

_POLL_S, _POLLS = 0.5, 50  # a scan takes about 20 s
_QUOTA_USED_UP = -32019
_STREAM_ENDED = (0, 1, 103)  # warnings: streams stopped, session closed, the headset timed out
_CANNOT_CONNECT = (100, 101, 102)

_LICENCE = "raw EEG needs a valid Emotiv licence, and an application registered for EEG"
_CREDENTIALS = "the credentials are wrong; check EMOTIV_CLIENT_ID and EMOTIV_CLIENT_SECRET"
_APPROVE = "this application has no access yet; approve it in EMOTIV Launcher, and try again"
_HEADSET = "the headset is not available; switch it on, and connect it in EMOTIV Launcher"
_CLOUD = "it cannot reach Emotiv's cloud; check the internet connection"
_CAUSES = {
    **dict.fromkeys((-32002, -32016, -32024, -32027), _LICENCE),
    **dict.fromkeys((-32014, -32021), _CREDENTIALS),
    **dict.fromkeys((-32102, -32142), _APPROVE),
    **dict.fromkeys((-32004, -32152), _HEADSET),
    **dict.fromkeys((-32000, -32003), _CLOUD),
    _QUOTA_USED_UP: "the licence's sessions are used up; see your Emotiv account",
    -32033: "nobody is logged in; log in to EMOTIV Launcher",
}


class Request(NamedTuple):
    """A request to send after waiting for `pause_s`. Its reply is the message with the same id."""

    id: int
    text: str
    pause_s: float


Steps = Generator[Request, dict[str, Any], Any]


class RefusalError(InputError):
    """Cortex answered a request with an error code. The message says what to do about it."""

    def __init__(self, what: str, error: Any) -> None:
        self.code = int(error["code"])
        cause = _CAUSES.get(self.code, "look the code up in the Cortex API's documentation")
        super().__init__(f"Cortex refused {what} with error {self.code}: {cause}")


class CortexClient:
    """The client's side of one connection to Cortex.

    `headset` is an id, a part of one, or empty for the only headset. The handshake replaces it with
    the whole id.
    """

    def __init__(self, client_id: str, secret: str, headset: str) -> None:
        self._credentials = {"clientId": client_id, "clientSecret": secret}
        self.headset, self._secrets, self._requests = headset, [secret], 0
        self._session: dict[str, str] = {}
        self.has_eeg = False

    @property
    def has_session(self) -> bool:
        """Whether a session was opened, which uses up some of the user's licence."""
        return bool(self._session)

    def handshake(self) -> Generator[Request, dict[str, Any], DeviceInfo]:
        """Yield each request up to the subscription to EEG. The caller sends in each reply."""
        try:
            yield from self._gain_access()
            token = yield from self._authorize()
            headset = yield from self._connect_headset()
            yield from self._open_session(token, headset["id"])
            columns = yield from self._subscribe()
            self.headset, rate_hz = headset["id"], int(headset["settings"]["eegRate"])
            return {"headset": self._redact(headset["id"]), "rate_hz": str(rate_hz), **columns}
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(
                "a reply does not follow the Cortex API; check EMOTIV_CORTEX_URL, and update "
                "EMOTIV Launcher"
            ) from None

    def close_request(self) -> str:
        """Return the request that closes the session."""
        return self._request("updateSession", {**self._session, "status": "close"}).text

    def _gain_access(self) -> Steps:
        for method in ("hasAccessRight", "requestAccess"):
            if (yield from self._call(method, self._credentials))["accessGranted"]:
                return
        raise InputError(f"Cortex says that {_APPROVE}")

    def _authorize(self, **options: int) -> Steps:
        token = (yield from self._call("authorize", self._credentials | options))["cortexToken"]
        self._secrets.append(str(token))
        return token

    def _connect_headset(self) -> Steps:
        asked, headset = set(), None
        for poll in range(_POLLS):
            headset = self._choose((yield from self._call("queryHeadsets", {}, poll and _POLL_S)))
            if headset and headset["status"] == "connected":
                return headset
            command = "connect" if headset else "refresh"
            if command not in asked and (not headset or headset["status"] == "discovered"):
                asked.add(command)
                which = {"headset": headset["id"]} if headset else {}
                yield from self._call("controlDevice", {"command": command, **which})
        if headset:
            raise InputError(
                f"Cortex has discovered {self._redact(headset['id'])} but is not connected to it: "
                f"{_HEADSET}"
            )
        wanted = self._redact(self.headset) or "at all"
        raise InputError(f"Cortex finds no headset {wanted}: {_HEADSET}")

    def _choose(self, headsets: Any) -> Any:
        fits = [one for one in headsets if self.headset.casefold() in one["id"].casefold()]
        fits = [one for one in fits if one["status"] == "connected"] or fits
        if len(fits) > 1:
            names = ", ".join(f"cortex:{self._redact(one['id'])}" for one in fits)
            raise InputError(f"Cortex has several headsets; name one of {names}")
        return fits[0] if fits else None

    def _open_session(self, token: str, headset: str) -> Steps:
        params = {"cortexToken": token, "headset": headset, "status": "active"}
        try:
            session = yield from self._call("createSession", params)
        except RefusalError as refusal:
            if refusal.code != _QUOTA_USED_UP:
                raise
            # A debit draws on the user's licence, so it is made only when it is needed.
            params["cortexToken"] = yield from self._authorize(debit=1)
            session = yield from self._call("createSession", params)
        self._session = {"cortexToken": params["cortexToken"], "session": session["id"]}

    def _subscribe(self) -> Steps:
        result = yield from self._call("subscribe", {**self._session, "streams": ["eeg", "dev"]})
        for failure in result.get("failure", ()):
            if failure["streamName"] == "eeg":
                raise RefusalError("the EEG stream", failure)
        columns = {one["streamName"]: flattened(one["cols"]) for one in result["success"]}
        return {
            "eeg_columns": ",".join(map(self._redact, columns["eeg"])),
            "dev_columns": ",".join(map(self._redact, columns.get("dev", ()))),
        }

    def _call(self, method: str, params: dict[str, Any], pause_s: float = 0) -> Steps:
        reply = yield self._request(method, params, pause_s)
        if "error" in reply:
            raise RefusalError(method, reply["error"])
        return reply["result"]

    def _request(self, method: str, params: dict[str, Any], pause_s: float = 0) -> Request:
        self._requests += 1
        message = {"jsonrpc": "2.0", "id": self._requests, "method": method, "params": params}
        return Request(self._requests, json.dumps(message), pause_s)

    def _redact(self, name: object) -> str:
        return "hidden" if any(secret in str(name) for secret in self._secrets) else str(name)


def check_warning(message: dict[str, Any]) -> None:
    """Raise if a message between the handshake's replies says that the headset cannot connect."""
    if _warning(message) in _CANNOT_CONNECT:
        raise InputError(f"Cortex has discovered a headset but cannot connect it: {_HEADSET}")


def ends_stream(message: dict[str, Any]) -> bool:
    """Return whether the message is a warning that no more samples will come."""
    return _warning(message) in _STREAM_ENDED


def sample_bytes(message: dict[str, Any]) -> bytes | None:
    """Return a sample's numbers as a packet for the decoder, or None for any other message."""
    if isinstance(values := message.get("eeg"), list):
        sample = {"eeg": numbers(values)}
    elif "dev" in message:
        sample = {"dev": numbers(flattened(message["dev"]))}
    else:
        return None
    return json.dumps(sample, separators=(",", ":")).encode()


def _warning(message: dict[str, Any]) -> object:
    warning = message.get("warning")
    return warning.get("code") if isinstance(warning, dict) else None
