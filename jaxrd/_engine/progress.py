"""A progress bar for long calls."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without ipywidgets gets the text bar
        from tqdm.auto import tqdm
    delay = 0 if show else _SECONDS_BEFORE_SHOWING
    with tqdm(total=total, unit=unit, unit_scale=True, delay=delay, leave=bool(show)) as bar:
        yield bar.update
