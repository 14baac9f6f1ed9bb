"""The power that `power` states, beside that of `honest` in simulation. See docs/planning.md.

Run `python -m bench.planning [replications]`. Each design is planned on one large pilot with no
effect. Studies of the rows that it asks for are then drawn afresh, under the worst mean within `M`.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

import jaxrd

M, NOISE = 4.0, 0.5
CLUSTER = 5  # rows
_ROWS_AT_ONCE = 400_000


class Design(NamedTuple):
    effect: float
    target: float = 0.8
    has_pilot: bool = True
    support: int = 0  # scores on each side, if they are discrete
    clusters: str = ""  # "share" a score, or "span" the cutoff
    M_treatment: float | None = None
    selection: float = 0.0  # of those who take the treatment, in the outcome's noise
    peak: float = 0.0  # the added noise at the cutoff

    def draw(self, random, rows, effect):
        """The arguments of `honest`. The outcome's mean bends so as to hide a positive effect."""
        cluster = np.arange(rows) // CLUSTER
        x, noise = random.uniform(-1, 1, rows), random.standard_normal(rows)
        call = {"M": M}
        if self.clusters:
            x = x[cluster] if self.clusters == "share" else x
            noise = 0.8 * noise + 0.6 * random.standard_normal(rows)[cluster]
            call["cluster"] = cluster
        if self.support:
            x = (np.floor(x * self.support) + 0.5) / self.support
        bend, taken = np.sign(x) * x**2 / 2, x >= 0
        y = M * bend + NOISE * noise * (1 + self.peak * np.exp(-5 * np.abs(x)))
        if self.M_treatment is None:
            return call | {"y": y + effect * taken, "x": x}
        resistance, drift = random.uniform(size=rows), self.M_treatment * bend
        taken = resistance < 0.2 + 0.6 * taken + drift
        y += effect * (taken - drift) + self.selection * (resistance - 0.5)
        return call | {"y": y, "x": x, "treatment": 1.0 * taken, "M": (M, self.M_treatment)}


DESIGNS = {
    "A variance alone": Design(0.4, has_pilot=False),
    "The same, for 50% power": Design(0.25, 0.5, has_pilot=False),
    "A pilot outcome": Design(0.3),
    "Noise that doubles at the cutoff": Design(0.5, peak=1),
    "10 scores a side, a variance alone": Design(0.3, has_pilot=False, support=10),
    "10 scores a side, a pilot": Design(0.3, support=10),
    "Clusters of 5 that share a score": Design(0.4, clusters="share"),
    "Clusters of 5 that span the cutoff": Design(0.3, clusters="span"),
    "Fuzzy, a variance alone": Design(0.5, has_pilot=False, M_treatment=0.3),
    "Fuzzy, a pilot with strong selection": Design(0.6, M_treatment=0.3, selection=1.5),
}


def planned(design, pilot_rows=None, seed=0):
    """Power is sensitive to the first stage, so a fuzzy design's pilot is larger."""
    pilot_rows = pilot_rows or (200_000 if design.M_treatment is None else 1_000_000)
    call = design.draw(np.random.default_rng(seed), pilot_rows, 0.0)
    call |= {} if design.has_pilot else {"y": None, "sigma2": NOISE**2}
    return jaxrd.power(**call, effect=design.effect, target=design.target)


def simulated(design, rows, replications):
    random, found = np.random.default_rng(1), []
    rows, step = rows + -rows % CLUSTER, max(1, _ROWS_AT_ONCE // rows)
    for start in range(0, replications, step):
        count = min(step, replications - start)
        call = design.draw(random, rows * count, design.effect)
        by = np.arange(rows * count) // rows
        with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
            table = jaxrd.honest_batch(**call, by=by, progress=False, backend="numpy")
        found.extend((table.ci_lower > 0) | (table.ci_upper < 0))
    return np.mean(found)


def spread(design, rows, pilots=20):
    """The standard deviation of the stated power, over pilots as small as the study."""
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        return np.std([planned(design, rows, seed).power for seed in range(pilots)], ddof=1)


def main(replications=4000):
    print("| Design | Rows needed | Stated | Simulated | Spread |\n|---|--:|--:|--:|--:|")
    for name, design in DESIGNS.items():
        rows = planned(design).rows_needed
        found = f"{100 * simulated(design, rows, replications):.1f}"
        cells = name, f"{rows:,}", f"{100 * design.target:.0f}", found
        print(f"| {' | '.join(cells)} | {100 * spread(design, rows):.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
