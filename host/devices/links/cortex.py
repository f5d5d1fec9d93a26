"""Emotiv's Cortex service, over a WebSocket whose certificate and host name are checked."""

import asyncio
import contextlib
import logging
import os
import ssl
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidURI, WebSocketException
from websockets.uri import parse_uri

from eegtwin.host.devices.interfaces import DeviceInfo, DeviceLink, Listener
from eegtwin.host.devices.protocols import cortex_client
from eegtwin.host.devices.protocols.cortex import read_message
from eegtwin.traces.base.errors import InputError

_DEFAULT_URL = "wss://localhost:6868"
_REPLY_S = 30  # some calls go to Emotiv's cloud
_SILENCE_S = 20
_CA_REMEDY = "Set EMOTIV_CORTEX_CA to Emotiv's rootCA.pem, from github.com/Emotiv/cortex-example."

# websockets logs every frame at its debug level, secrets included. This logger has no parent.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


def cortex_link(headset: str) -> DeviceLink:
    """Return a link to a headset through Cortex. The credentials come from the environment.

    `headset` is an id such as EPOCX-1A2B3C4D, a part of one, or empty for the only one. After the
    first connection, the link reconnects only to that same headset.
    """
    client_id, secret = _credential("EMOTIV_CLIENT_ID"), _credential("EMOTIV_CLIENT_SECRET")
    url = os.environ.get("EMOTIV_CORTEX_URL") or _DEFAULT_URL
    ca_file = os.environ.get("EMOTIV_CORTEX_CA") or None
    place, trust = _place(url), _trust(ca_file)

    idle_sessions = 0  # in a row, that gave no EEG

    async def link(listener: Listener) -> None:
        nonlocal headset, idle_sessions
        # Each session draws on the licence, so a fault that lasts must not use them up.
        await asyncio.sleep(2**idle_sessions - 1)
        client = cortex_client.CortexClient(client_id, secret, headset)
        socket = await _open(url, place, trust, ca_file)
        try:
            listener.connected(await _handshake(socket, client))
            headset = client.headset
            await _stream(socket, client, listener)
        finally:
            idle_sessions = 0 if client.has_eeg else idle_sessions + client.has_session
            await socket.close()

    return link


def _credential(name: str) -> str:
    if not (value := os.environ.get(name, "").strip()):
        raise InputError(
            f"{name} is not set. Register a Cortex application in your Emotiv account, and put "
            "its id and secret in EMOTIV_CLIENT_ID and EMOTIV_CLIENT_SECRET."
        )
    return value


def _place(url: str) -> str:
    """Return the host and port alone, because a URL can hold a password."""
    with contextlib.suppress(InvalidURI, ValueError):
        if (parts := parse_uri(url)).secure:
            return f"{parts.host}:{parts.port}"
    raise InputError(
        f"EMOTIV_CORTEX_URL must be like {_DEFAULT_URL}. Plain ws:// would expose the secret."
    )


def _trust(ca_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        reason = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot use the CA file {ca_file}: {reason}. {_CA_REMEDY}") from None
    # Emotiv's root has no keyUsage, which the strict profile demands. Python turns that profile on
    # from 3.13. The chain, its dates and the host's name are checked without it too.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


async def _open(
    url: str, place: str, trust: ssl.SSLContext, ca_file: str | None
) -> ClientConnection:
    try:
        return await connect(url, ssl=trust, proxy=None, logger=_SILENT, close_timeout=1)
    except ssl.SSLCertVerificationError as error:
        cause = error.verify_message.rstrip(".")
        remedy = (
            (
                f"It was checked against {ca_file}. Make sure that this is Emotiv's latest "
                "rootCA.pem, and that the host in EMOTIV_CORTEX_URL is the one named in the "
                "certificate."
            )
            if ca_file
            else _CA_REMEDY
        )
        raise InputError(f"the certificate of {place} is not trusted: {cause}. {remedy}") from None
    except (OSError, ValueError, WebSocketException):
        raise InputError(
            f"Cortex does not answer at {place}. Start EMOTIV Launcher and log in, or correct "
            "EMOTIV_CORTEX_URL."
        ) from None


async def _handshake(socket: ClientConnection, client: cortex_client.CortexClient) -> DeviceInfo:
    steps = client.handshake()
    request = next(steps)
    while True:
        reply = await _ask(socket, request)
        try:
            request = steps.send(reply)
        except StopIteration as done:
            info: DeviceInfo = done.value
            return info


async def _ask(socket: ClientConnection, request: cortex_client.Request) -> dict[str, Any]:
    await asyncio.sleep(request.pause_s)
    with contextlib.suppress(ConnectionClosed, TimeoutError):
        async with asyncio.timeout(_REPLY_S):
            await socket.send(request.text)
            while (message := read_message(await socket.recv())).get("id") != request.id:
                cortex_client.check_warning(message)
            return message
    raise InputError("Cortex stopped answering before it gave any EEG; restart EMOTIV Launcher")


async def _stream(
    socket: ClientConnection, client: cortex_client.CortexClient, listener: Listener
) -> None:
    try:
        with contextlib.suppress(ConnectionClosed, TimeoutError):
            while True:
                async with asyncio.timeout(_SILENCE_S):
                    message = read_message(await socket.recv())
                if cortex_client.ends_stream(message):
                    return
                if sample := cortex_client.sample_bytes(message):
                    client.has_eeg |= "eeg" in message
                    listener.data("", sample)
    finally:
        with contextlib.suppress(ConnectionClosed):
            await socket.send(client.close_request())
