"""Tables for a paper."""

import re
from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # A row that starts with either of these would be read as an argument of the last `\\`.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
    }
)


def escape(cell: str) -> str:
    return cell.translate(_ESCAPES)


def _numeric(cell: str) -> str:
    """Math mode gives true minus signs."""
    if cell == "-":
        return "--"
    cell = re.sub(r"(?<=\d),(?=\d)", "{,}", cell).replace("inf", r"\infty")
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell) + "$"


def tabular(header: Sequence[str], rows: Sequence[Sequence[str]], left_aligned: int) -> str:
    """A booktabs table whose first `left_aligned` columns are labels and the rest numbers."""

    def line(cells: Sequence[str], labels: int) -> str:
        return " & ".join([*map(escape, cells[:labels]), *map(_numeric, cells[labels:])]) + r" \\"

    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * left_aligned}{'r' * (len(header) - left_aligned)}}}",
            r"\toprule",
            line(header, len(header)),
            r"\midrule",
            *(line(row, left_aligned) for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )
