"""Verifiers, which check asymmetric JWTs in process and follow the server's keys and revocations."""

from __future__ import annotations

import asyncio
import contextlib
import copy
import threading
from datetime import timedelta
from typing import Any

import pyqwest
from connectrpc.code import Code
from connectrpc.errors import ConnectError

from ._calls import backoff, reraise_cancellation
from ._client import AsyncClient, Client, service_options
from ._connection import Connection
from ._view import View
from .v1.revocation_connect import RevocationServiceClient, RevocationServiceClientSync
from .v1.revocation_pb import WatchRevocationsRequest
from .v1.token_pb import VerifyTokenRequest, VerifyTokenResponse

_MAX_STALENESS = timedelta(seconds=10)


def _stream_options(client: Connection) -> dict[str, Any]:
    # A stream that goes this long without a heartbeat is replaced. HTTP/1 makes that a new connection.
    return {**client._transport_options(), "read_timeout": 5, "http_version": pyqwest.HTTPVersion.HTTP1}


def _for_server(request: VerifyTokenRequest, view: View) -> VerifyTokenRequest:
    request = copy.copy(request)
    request.app = view.app
    return request


class Verifier:
    """Follows the server from a thread. Call `start`, or use `with`; after a fork, start a new one.

    Args:
        app: Defaults to the client's.
        max_staleness: How long it goes on answering when it hears nothing from the server, and so
            the longest that a revocation can be missed. At least 1 second.
    """

    def __init__(
        self, client: Client, *, app: str | None = None, max_staleness: timedelta = _MAX_STALENESS
    ) -> None:
        self._client = client
        self._view = View(app or client._app, max_staleness.total_seconds())
        self._settled, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow, name="hallpass-verifier", daemon=True)

    def start(self) -> Verifier:
        """Return once the verifier has the app's keys and revocations, within the client's timeout."""
        self._thread.start()
        self._settled.wait(self._client._timeout)
        if not self._view.is_complete():
            cause = self._view.cause
            self.close()
            raise cause
        return self

    def verify_token(self, request: VerifyTokenRequest) -> VerifyTokenResponse:
        """Answer as `client.tokens.verify_token` would.

        API keys and HMAC tokens are passed on to the server, since they need secrets. When the view
        is too old it raises `ConnectError` with `Code.UNAVAILABLE`.
        """
        local = self._view.judge(request)
        return local or self._client.tokens.verify_token(_for_server(request, self._view))

    def close(self) -> None:
        """Stop following the server, at its next heartbeat. Every later check fails."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._view.abandon(ConnectError(Code.CANCELED, "the verifier is closed"))

    def __enter__(self) -> Verifier:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _follow(self) -> None:
        client, view, attempt = self._client, self._view, 0
        with pyqwest.SyncHTTPTransport(**_stream_options(client)) as transport:
            service = RevocationServiceClientSync(
                client._url, **service_options(client, pyqwest.SyncClient(transport))
            )
            while attempt == 0 or not self._closed.wait(backoff(attempt)):
                attempt += 1
                try:
                    for message in service.watch_revocations(
                        WatchRevocationsRequest(app=view.app, cursor=view.cursor)
                    ):
                        if self._closed.is_set():
                            return
                        view.apply(message)
                        if message.current:
                            attempt = 1
                            self._settled.set()
                except ConnectError as error:
                    if view.interrupt(error):
                        self._settled.set()


class AsyncVerifier:
    """A `Verifier` that follows the server from an asyncio task. Await `start`, or use `async with`."""

    def __init__(
        self, client: AsyncClient, *, app: str | None = None, max_staleness: timedelta = _MAX_STALENESS
    ) -> None:
        self._client = client
        self._view = View(app or client._app, max_staleness.total_seconds())
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> AsyncVerifier:
        """See `Verifier.start`."""
        if self._task:
            raise RuntimeError("a verifier can be started only once")
        settled = asyncio.Event()
        self._task = asyncio.create_task(self._follow(settled))
        try:
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(settled.wait(), self._client._timeout)
            if not self._view.is_complete():
                raise self._view.cause
        except BaseException:
            await self.close()
            raise
        return self

    async def verify_token(self, request: VerifyTokenRequest) -> VerifyTokenResponse:
        """See `Verifier.verify_token`."""
        local = self._view.judge(request)
        return local or await self._client.tokens.verify_token(_for_server(request, self._view))

    async def close(self) -> None:
        """Stop following the server. Every later check fails."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._view.abandon(ConnectError(Code.CANCELED, "the verifier is closed"))

    async def __aenter__(self) -> AsyncVerifier:
        return await self.start()

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _follow(self, settled: asyncio.Event) -> None:
        client, view, attempt = self._client, self._view, 0
        async with pyqwest.HTTPTransport(**_stream_options(client)) as transport:
            service = RevocationServiceClient(
                client._url, **service_options(client, pyqwest.Client(transport))
            )
            while True:
                attempt += 1
                try:
                    request = WatchRevocationsRequest(app=view.app, cursor=view.cursor)
                    async for message in service.watch_revocations(request):
                        view.apply(message)
                        if message.current:
                            attempt = 1
                            settled.set()
                except ConnectError as error:
                    reraise_cancellation(error)
                    if view.interrupt(error):
                        settled.set()
                await asyncio.sleep(backoff(attempt))
