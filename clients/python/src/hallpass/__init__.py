"""Client, local token verifier and middleware for the Hallpass key and token service.

The messages are in `hallpass.v1`. A refused credential is an answer, not an exception: after a
check, look at `decision.allowed`. A call that fails raises `ConnectError`.
"""

from connectrpc.code import Code
from connectrpc.errors import ConnectError

from ._client import AsyncClient, Client
from ._connection import TLS
from ._guard import Guard
from ._pages import apaginate, paginate
from ._verifier import AsyncVerifier, Verifier

__all__ = [
    "TLS",
    "AsyncClient",
    "AsyncVerifier",
    "Client",
    "Code",
    "ConnectError",
    "Guard",
    "Verifier",
    "apaginate",
    "paginate",
]
