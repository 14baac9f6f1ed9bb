"""A report as one web page, which loads nothing and runs no script."""

import base64
import html
import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxrd._report import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.4em } h2 { font-size: 1.15em; margin-top: 2em; border-top: 1px solid #ccc;
  padding-top: 1em }
section > div { overflow-x: auto } img { max-width: 100% }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .6em; vertical-align: top } th { border-bottom: 1px solid #888 }
th, td[style*=right], td:first-child { white-space: nowrap }
"""


def document(title: str, body: str, style: str = "") -> str:
    """It is ASCII, so that it can be written to a file in any encoding."""
    title = html.escape(title)
    page = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<style>{_STYLE}{style}</style></head><body><h1>{title}</h1>{body}</body></html>"
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()


def image(draw: Callable[["Figure"], object], size: tuple[float, float], name: str) -> str:
    """An element that holds what `draw` puts on a figure of `size` inches."""
    # A Figure made without pyplot opens no window and stays in no list.
    figure = text.optional_module("matplotlib.figure", "plot").Figure(size, layout="constrained")
    draw(figure)
    figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="Plot: {name}" src="{source}">'
