"""`python -m docs.refresh [page ...]`: run the manual's examples, and store what they show.

A `text` block right after a `python` block is its output, and an image after either is its figure.
Each figure carries a description of what it draws, which the tests compare with a fresh run.
"""

import contextlib
import io
import json
import os
import pathlib
import re
import sys
import tempfile
import warnings
from typing import NamedTuple

import matplotlib
import matplotlib.pyplot as plt

import jaxrd

ROOT = pathlib.Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```)(?:\n\n```text\n(?P<output>.*?)```)?"
    r"(?P<image>\n\n!\[[^\]]*\]\((?P<figure>[^)]+)\))?",
    re.DOTALL,
)


class Shown(NamedTuple):
    output: str
    figure: "plt.Figure | None"


def describe(figure):
    """Each panel's words, and the extent of its data. Unlike pixels, these outlast an upgrade."""
    return [
        {
            "words": [
                ax.get_title(),
                ax.get_title("left"),
                ax.get_xlabel(),
                ax.get_ylabel(),
                len(ax.lines),
            ],
            "extent": [float(f"{value:.4g}") for value in ax.dataLim.extents],
        }
        for ax in figure.axes
    ]


def run_examples(page, names=None):
    """Yield each example of a page, and what running it shows. They share their names."""
    matplotlib.use("Agg")
    plt.close("all")
    names = {} if names is None else names
    names["__name__"] = "__main__"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in EXAMPLE.finditer(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
                # A printed result repeats its warnings.
                warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
                exec(compile(example["code"], page.name, "exec"), names)
            yield example, Shown(printed.getvalue(), plt.gcf() if plt.get_fignums() else None)
            plt.close("all")


def refresh(page):
    text, pieces, end = page.read_text("utf-8"), [], 0
    for example, (output, figure) in run_examples(page):
        shown = f"\n\n```text\n{output}```" if output else ""
        pieces += [text[end : example.start()], example["block"], shown, example["image"] or ""]
        end = example.end()
        if example["figure"]:
            metadata = {"Description": json.dumps(describe(figure)), "Software": None}
            figure.savefig(page.parent / example["figure"], dpi=110, metadata=metadata)
    page.write_text("".join(pieces) + text[end:], "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        refresh(pathlib.Path(os.path.abspath(name)))
