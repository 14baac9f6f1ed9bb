"""What runs a formula, from NumPy in to NumPy out, and shows its progress."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, Literal, TypeVar

import numpy as np

from jaxrd._engine.folding import Job
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.supremum.sampler import CHUNK
from jaxrd._numerics.padding import balanced_block, bucket, keep_freed_memory
from jaxrd._numerics.types import Array

Result = TypeVar("Result")
# What a call can be shared between: one device, this host's, or those of every host.
Reach = Literal["none", "host", "hosts"]


class Runner:
    """Runs on NumPy: at once, and with no padding."""

    devices = 1
    capacity = 1 << 21  # the numbers in a chunk's outcome array, for each device
    pads = False
    # A runner serves one call. These are the rows that it last folded, and what it made of them.
    folded: tuple[Job, object, Sample, Sample] | None = None

    def __init__(self) -> None:
        keep_freed_memory()

    def __call__(self, function: Callable[..., Result], *arguments: object) -> Result:
        """`function(*arguments)`. Floats and arrays are its data, and anything else structure."""
        return self.fetch(self.start(function, *arguments))

    def start(self, function: Callable[..., Result], *arguments: object) -> Result:
        """The same, but the result may be arrays that a device is still computing."""
        # Formulas mark undefined values with NaN and report them through a status.
        with np.errstate(all="ignore"):
            return function(*(np.float64(v) if isinstance(v, float) else v for v in arguments))

    def fetch(self, result: Result) -> Result:
        return result

    def send(self, sample: Sample) -> Sample:
        """Put the rows, which several steps will read, on the device."""
        return sample

    def start_fits(
        self,
        function: Callable[..., Result],
        sample: Sample,
        by_fit: tuple[object, ...],
        *others: object,
    ) -> Result:
        """Start `function(sample, *by_fit, *others)`, whose fits several devices may share.

        The arrays of `by_fit`, and of the result, end in the axis of fits if there is one.
        """
        return self.start(function, sample, *by_fit, *others)

    def count_draws(
        self,
        step: Callable[..., Array],
        shape: tuple[int, ...],
        done: int,
        draws: int,
        *others: object,
    ) -> Array:
        """Counts of so many more `draws`, fewer than 2**31, after the whole chunks that are `done`.

        `step(counts, chunk, wanted, *others)` adds those of one chunk.
        """
        counts = np.zeros(shape, np.int64)
        for start in range(0, draws, CHUNK):
            wanted = np.arange(CHUNK) < draws - start
            counts = self.start(step, counts, (done + start) // CHUNK, wanted, *others)
        return counts

    def length(self, size: int, smallest: int = 1024, per_doubling: int = 2) -> int:
        """The padded length of an axis of `size`, with the options of `bucket`."""
        return bucket(size, smallest, per_doubling) if self.pads else size

    def side_length(self, rows: int, smallest: int = 1024, per_doubling: int = 2) -> int:
        """The same for the rows of a side, which running sums need to cut into blocks."""
        step = balanced_block(1 << max(rows, 64).bit_length())
        return (
            bucket(rows, smallest, per_doubling)
            if self.pads
            else max(rows, 1) + -max(rows, 1) % step
        )


_SECONDS_BEFORE_SHOWING = 5.0  # longer than compiling takes


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def pass_counter(show: bool | None) -> Iterator[Callable[[str], object]]:
    """Yield a function that shows which pass over a lazy table begins, and what for."""
    with _bar(show, 0, bar_format="Pass {n}: {desc} [{elapsed}]", mininterval=0) as bar:
        yield lambda purpose: bar is None or (bar.set_description_str(purpose, False), bar.update())


@contextlib.contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar."""
    with _bar(show, _SECONDS_BEFORE_SHOWING, total=total, unit=unit, unit_scale=True) as bar:
        yield (lambda _: None) if bar is None else bar.update


@contextlib.contextmanager
def _bar(show: bool | None, delay: float, **options: object) -> Iterator[Any]:
    """With `show=None` it appears only in a terminal or notebook, after `delay` seconds."""
    if show is False or (show is None and not _someone_is_watching()):
        yield None
        return
    # In a notebook without ipywidgets, tqdm.auto warns before it gives the text bar.
    tqdm = importlib.import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
    with tqdm(delay=0 if show else delay, leave=bool(show), **options) as bar:
        yield bar
