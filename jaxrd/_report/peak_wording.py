"""Where the rule of thumb attained its bound, in words."""

import math
from typing import Any

from jaxrd._methods.smoothness.peak import Peak
from jaxrd._report.description import SIDES, Description
from jaxrd._report.text import number


def place_of(peak: Peak, description: Description, fit: Any) -> str:
    """In bandwidths from the cutoff, or from the point."""
    distance, is_point = peak.x - description.cutoff, description.treated is None
    side = int(distance > 0) if is_point else peak.side
    h, origin = (fit.h_left, fit.h_right)[side], "the point" if is_point else "the cutoff"
    far = (
        f"{abs(distance) / h:,.1f} bandwidths"
        if abs(distance) >= h / 10
        else "under 0.1 bandwidths"
    )
    far = far if h < math.inf else number(abs(distance))
    last = ", at the farthest row" if peak.is_at_last_row else ""
    return f"{far} to the {SIDES[side]} of {origin}{last}"
