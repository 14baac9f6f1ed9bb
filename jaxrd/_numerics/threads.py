"""Running a few chunks at once: NumPy's long loops free the interpreter, as a device does."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

IN_FLIGHT = 2


def overlapped(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order, with a bounded number of calls running at once on threads."""
    items = iter(items)
    first = list(itertools.islice(items, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    running: collections.deque[Future[Result]] = collections.deque()
    with ThreadPoolExecutor(IN_FLIGHT) as pool:
        for item in itertools.chain(first, items):
            running.append(pool.submit(function, item))
            if len(running) > IN_FLIGHT:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
