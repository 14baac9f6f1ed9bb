"""Keeping the device busy while the host prepares the next chunk."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_IN_FLIGHT = 2


def overlapped(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order, with a bounded number of calls running at once on threads."""
    running: collections.deque[Future[Result]] = collections.deque()
    with ThreadPoolExecutor(_IN_FLIGHT) as pool:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > _IN_FLIGHT:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
