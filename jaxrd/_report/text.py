"""Numbers and labelled lines as text, HTML and JSON."""

import datetime
import html
import importlib
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from types import ModuleType

import numpy as np

WIDTH = 88


def number(value: float, scale: float | None = None) -> str:
    """Four significant digits, or as many decimals as show `scale` to three."""
    if not math.isfinite(value):
        return str(value)
    if not scale and 9999 < abs(value) < 1e9:
        return f"{float(f'{value:.4g}'):.0f}"
    if not scale or not 1e-5 < scale < 1e9:
        extra = math.log10(abs(value) / scale) if scale and 0 < scale < abs(value) else 0
        return f"{value:.{min(4 + int(extra), 15)}g}"
    return f"{value:.{max(0, 2 - math.floor(math.log10(scale)))}f}"


def interval(lower: float, upper: float, scale: float | None = None) -> str:
    return f"[{number(lower, scale)}, {number(upper, scale)}]"


def label(value: object) -> str:
    """A group, cutoff or outcome."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, datetime.datetime | np.datetime64):
        return re.sub(r"[ T]00:00(:00(\.0+)?)?([-+]\d\d:\d\d)?$", "", str(value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def p_clause(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def aligned(*blocks: Sequence[tuple[str, str]]) -> list[str]:
    """Blocks of labelled lines, with the values in one column."""
    width = max((len(label) for block in blocks for label, _ in block), default=0)
    return [
        "\n".join(f"  {label:<{width}}  {value}" for label, value in block)
        for block in blocks
        if block
    ]


def grid(rows: Sequence[Sequence[str]]) -> str:
    """A header and its rows, aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)


def page(title: str, blocks: Iterable[str], notes: Iterable[str]) -> str:
    return "\n\n".join([title, *blocks, *(textwrap.fill(note, WIDTH) for note in notes)])


def html_rows(rows: Iterable[Sequence[str]], tag: str = "td", align: str = "left") -> str:
    cell = f'<{tag} style="text-align:{align}">{{}}</{tag}>'
    return "".join(f"<tr>{''.join(cell.format(html.escape(c)) for c in row)}</tr>" for row in rows)


def html_grid(rows: Sequence[Sequence[str]]) -> str:
    return html_rows(rows[:1], "th", "right") + html_rows(rows[1:], "td", "right")


def html_page(title: str, tables: Iterable[str], notes: Iterable[str]) -> str:
    parts = [f"<p><b>{html.escape(title)}</b></p>", *(f"<table>{rows}</table>" for rows in tables)]
    parts += [f'<p style="max-width:48em">{html.escape(note)}</p>' for note in notes]
    return f"<div>{''.join(parts)}</div>"


def json_ready(value: object) -> object:
    """Builtins that strict JSON accepts. NaN and infinities, which it lacks, become `None`."""
    if isinstance(value, np.ndarray | list | tuple):
        return [json_ready(entry) for entry in value]
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which is in jaxrd's '{extra}' extra. Run: pip install {package}"
        ) from error
