"""A progress bar for long calls."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec

_SECONDS_BEFORE_SHOWING = 5.0  # longer than compiling takes


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar.

    With `show=None` the bar appears only in a terminal or notebook, once the call proves long.
    """
    if show is False or (show is None and not _someone_is_watching()):
        yield lambda _: None
        return
    # In a notebook without ipywidgets, tqdm.auto warns before it gives the text bar.
    tqdm = importlib.import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
    delay = 0 if show else _SECONDS_BEFORE_SHOWING
    with tqdm(total=total, unit=unit, unit_scale=True, delay=delay, leave=bool(show)) as bar:
        yield bar.update
