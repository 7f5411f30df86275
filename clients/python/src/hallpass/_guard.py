"""ASGI middleware."""

from __future__ import annotations

import inspect
import json
from collections.abc import Awaitable, Callable, MutableMapping, Sequence
from typing import Any, Protocol

from connectrpc.errors import ConnectError

from .v1.decision_pb import Decision, Reason
from .v1.token_pb import VerifyTokenRequest, VerifyTokenResponse

_Scope = MutableMapping[str, Any]
_Receive = Callable[[], Awaitable[Any]]
_Send = Callable[[Any], Awaitable[None]]

_FORBIDDEN = (
    Reason.NOT_GRANTED,
    Reason.IP_NOT_ALLOWED,
    Reason.REFERER_NOT_ALLOWED,
    Reason.OBJECT_NOT_ALLOWED,
    Reason.MISSING_FACT,
)


class _TokenVerifier(Protocol):
    def verify_token(self, request: VerifyTokenRequest, /) -> Awaitable[VerifyTokenResponse]: ...


def _peer(scope: _Scope) -> str:
    return str(scope["client"][0]) if scope.get("client") else ""


class Guard:
    """Admits only HTTP and WebSocket requests that bring a valid token with all of `scopes`.

    The token's claims are left in `scope["state"]["claims"]`, which Starlette and FastAPI show as
    `request.state.claims`. It answers 401 for a bad token, 403 for a good one that does not cover
    the request, and 503 if the check could not be made.

    Args:
        tokens: An `AsyncClient`'s `tokens`, or an `AsyncVerifier`.
        client_ip: Defaults to the ASGI server's idea of the client.
        object: What the request is for. Without it, an API key that is tied to objects is refused.
        on_refusal: Told why a request was turned away. The visitor learns only the reason's name.
    """

    def __init__(
        self,
        app: Callable[[Any, _Receive, _Send], Awaitable[None]],
        tokens: _TokenVerifier,
        *,
        scopes: Sequence[str],
        client_ip: Callable[[_Scope], str] = _peer,
        object: Callable[[_Scope], str] | None = None,
        on_refusal: Callable[[_Scope, Decision | ConnectError], None] | None = None,
    ) -> None:
        if isinstance(scopes, str):
            raise TypeError("scopes: must be a list of names, not one string")
        if not inspect.iscoroutinefunction(tokens.verify_token):
            raise TypeError("tokens: must be an AsyncClient's tokens, or an AsyncVerifier")
        self._app, self._tokens, self._scopes = app, tokens, list(scopes)
        self._client_ip, self._object, self._on_refusal = client_ip, object, on_refusal

    async def __call__(self, scope: _Scope, receive: _Receive, send: _Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        why: Decision | ConnectError
        try:
            response = await self._tokens.verify_token(self._request(scope))
        except ConnectError as error:
            why = error
        else:
            why = response.decision or Decision()
            if why.allowed:
                state = {**scope.get("state", {}), "claims": response.claims}
                return await self._app({**scope, "state": state}, receive, send)
        if self._on_refusal:
            self._on_refusal(scope, why)
        if scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": 1008})
        await _refuse(send, why)

    def _request(self, scope: _Scope) -> VerifyTokenRequest:
        headers = dict(reversed(list(scope["headers"])))  # of a repeated header, the first counts
        return VerifyTokenRequest(
            token=headers.get(b"authorization", b"").decode(errors="replace"),
            referer=headers.get(b"referer", b"").decode(errors="replace"),
            client_ip=self._client_ip(scope),
            object=self._object(scope) if self._object else "",
            required_scopes=self._scopes,
        )


async def _refuse(send: _Send, why: Decision | ConnectError) -> None:
    headers = [(b"content-type", b"application/json"), (b"cache-control", b"no-store")]
    if isinstance(why, ConnectError):
        status, name = 503, "UNAVAILABLE"
    else:
        status, name = 403 if why.reason in _FORBIDDEN else 401, str(why.reason)
    if status == 401:
        headers.append((b"www-authenticate", b"Bearer"))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send(
        {"type": "http.response.body", "body": json.dumps({"error": name}, separators=(",", ":")).encode()}
    )
