"""Matches client addresses and referers as the server does."""

from __future__ import annotations

import re
from ipaddress import IPv4Network, IPv6Network, ip_network

from ._envelope import Refusal
from .v1.decision_pb import Reason

# The groups are scheme, host, port and path.
_REFERER = re.compile(
    r"([A-Za-z][A-Za-z0-9+.-]*)://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?"
    r'(/[!"$->@-\[\]-~]*)?(?:[?#]|\Z)'
)
_DOT_SEGMENT = re.compile(r"/(\.|%2[Ee]){1,2}(/|\Z)")
# The groups are address, zone and prefix length.
_RANGE = re.compile(r"([^/%]+)(?:(%.+)|(/(?:0|[1-9][0-9]{0,2})))?", re.DOTALL)
# What the server trims. A bare `strip` would take four control characters too.
_SPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


class Restrictions:
    """A token's `ips` and `referer`."""

    def __init__(self, ips: list[str], referers: list[str]) -> None:
        self._ranges = [found for entry in ips if (found := _read_range(entry.strip(_SPACE)))]
        self._pages = tuple(page for e in referers if not re.search("[?#]", e) and (page := _read_page(e)))
        if len(self._ranges) != len(ips) or len(self._pages) != len(referers):
            raise Refusal(
                Reason.UNSUPPORTED_RESTRICTION, "an entry of the claim ips or referer cannot be read"
            )

    def check(self, client_ip: str, referer: str) -> None:
        if self._ranges:
            client = None if "/" in client_ip else _read_range(client_ip)
            if not client:
                raise Refusal(Reason.MISSING_FACT, "client_ip is missing or is not an IP address")
            if not any(client.network_address in allowed for allowed in self._ranges):
                raise Refusal(Reason.IP_NOT_ALLOWED, "the token may not be used from that address")
        if self._pages:
            if not referer:
                raise Refusal(Reason.MISSING_FACT, "the token needs a referer, and none came")
            if not _read_page(referer).startswith(self._pages):
                raise Refusal(Reason.REFERER_NOT_ALLOWED, "the token may not be used from that page")


def _read_range(text: str) -> IPv4Network | IPv6Network | None:
    """Read an address or range. One that is IPv4 mapped into IPv6 counts as IPv4."""
    match = _RANGE.fullmatch(text)
    if not match or (match[2] and ":" not in match[1]):
        return None
    try:
        network = ip_network(match[1] + (match[3] or ""), strict=False)
    except ValueError:
        return None
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network


def _read_page(text: str) -> str:
    """Return a lower-case origin without a default port and a path that ends in a slash, or else ""."""
    match = _REFERER.match(text)
    if not match:
        return ""
    scheme, host, port, path = match.groups("")
    if _DOT_SEGMENT.search(path) or int(port or 0) > 65535:
        return ""
    origin = f"{scheme}://{host}".lower()
    if port and (scheme.lower(), int(port)) not in (("http", 80), ("https", 443)):
        origin += f":{int(port)}"
    return f"{origin}{path.removesuffix('/')}/"
