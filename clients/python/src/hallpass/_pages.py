"""Iterators over the list calls."""

from __future__ import annotations

import copy
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from typing import Protocol, TypeVar


class _ListRequest(Protocol):
    page_token: str


class _ListResponse(Protocol):
    next_page_token: str


_Request = TypeVar("_Request", bound=_ListRequest)
_Page = TypeVar("_Page", bound=_ListResponse)
_Item = TypeVar("_Item")


def paginate(
    call: Callable[[_Request], _Page], request: _Request, items: Callable[[_Page], Iterable[_Item]]
) -> Iterator[_Item]:
    """Yield every item of a list call, fetching pages as they are needed."""
    request = copy.copy(request)
    while True:
        page = call(request)
        yield from items(page)
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token


async def apaginate(
    call: Callable[[_Request], Awaitable[_Page]], request: _Request, items: Callable[[_Page], Iterable[_Item]]
) -> AsyncIterator[_Item]:
    """Do as `paginate` does, for an `AsyncClient`."""
    request = copy.copy(request)
    while True:
        page = await call(request)
        for item in items(page):
            yield item
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token
