"""A small call of every public function and of its main options, and all that each one reports.

`python -m tests.catalogue` rewrites `tests/data/snapshot.json`. Do so only for a change that is
meant, and read the difference. This module must not import JAX.
"""

import json
import pathlib
import warnings

import numpy as np

import jaxrd

SNAPSHOT = pathlib.Path(__file__).parent / "data" / "snapshot.json"
_MOST_ENTRIES = 8


def _table(n=1200):
    random = np.random.default_rng(0)
    x, w, z = random.uniform(-1, 1, (3, n))
    school = random.integers(0, 80, n)
    took = 1.0 * (random.uniform(size=n) < 0.15 + 0.7 * (x >= 0))
    noise = random.normal(0, 0.4, n) + random.normal(0, 0.2, 80)[school]
    y = np.sin(2 * x) + 0.5 * z + 2 * took + noise
    return {
        **{"y": y, "x": x, "w": w, "z": z, "took": took, "school": school},
        "gaps": np.where(random.uniform(size=n) < 0.05, np.nan, y),
        "rare": 1.0 * (random.uniform(size=n) < 0.03),
        "mark": np.floor(10 * x),
        "day": np.datetime64("2020-07-01") + np.floor(200 * x).astype("m8[D]"),
        "size": random.integers(2, 5, n),
        "variance": np.full(n, 0.6),
        "region": np.array(["north", "south", "west"])[school % 3],
        "inside": (x > 0) & (w > -0.5),
    }


_BORDER = {"treated": "inside", "at": [(0, 0), (0, 0.4), (0.5, -0.5)], "M": 2}
_GIVEN = {"given": "w", "at": [-0.3, 0.3], "M": 2, "scale": [1, 0.5]}
_FUZZY = {"treatment": "took"}
# By name: the function, its columns and its options.
CALLS = {
    "default": ("honest", "y", "x", {}),
    "left": ("honest", "gaps", "x", {"treated": "<", "M": 3, "criterion": "flci", "donut": 0.02}),
    "fuzzy": ("honest", "y", "x", {**_FUZZY, "effect_guess": "estimate"}),
    "fuzzy corrected": ("honest", "y", "x", {**_FUZZY, "M": (3, 1), "small_sample": True}),
    "adjusted": ("honest", "y", "x", {"covariates": ["z", "region"], "cluster": "school"}),
    "absorbed": ("honest", "y", "x", {"covariates": ["school", "z"], "survey_weights": "size"}),
    "kink": ("honest", "y", "x", {"derivative": 1, "order": 1, "kernel": "epanechnikov"}),
    "rare": ("honest", "rare", "x", {"M": 1}),
    "narrow": ("honest", "y", "x", {"h": (0.02, 0.03), "M": 1, "se": "ehw"}),
    "discrete": ("honest", "y", "mark", {"kernel": "uniform", "weights": "size"}),
    "dates": ("honest", "y", "day", {"cutoff": "2020-07-01", "two_bandwidths": True}),
    "optimal": ("honest", "y", "x", {"M": 3, "smoothness": "taylor", "kernel": "optimal"}),
    "known": ("honest", "y", "x", {"M": 3, "sigma2": "variance", "criterion": "oci", "order": 2}),
    "point": ("honest_at", "y", "x", {"at": 0.5}),
    "outcomes": ("honest_batch", ["y", "gaps", "rare"], "x", {"simultaneous": True}),
    "cutoffs": ("honest_batch", "y", "x", {"cutoff": [-0.5, 0, 2], "isolate": True}),
    "groups": ("honest_batch", "y", "x", {"by": "region", **_FUZZY, "small_sample": True}),
    "difference": ("honest_difference", "y", "x", {"by": "region", "M": 3, "cluster": "school"}),
    "difference corrected": ("honest_difference", "y", "x", {"by": "region", "small_sample": True}),
    "sensitivity": ("sensitivity", "y", "x", {"M": [1, 10, 100]}),
    "fuzzy sensitivity": ("sensitivity", "y", "x", {"M": [(1, 1), (9, 2)], "h": 0.4, **_FUZZY}),
    "band": ("bandwidth_band", "y", "x", {"h": [0.2, 0.4, 0.8], "M": 1}),
    "adjusted band": (
        "bandwidth_band",
        "y",
        "x",
        {"covariates": "z", "small_sample": True, "h": [0.2, 0.4, 0.8]},
    ),
    "robustness": ("robustness", "gaps", "x", {"balance": ["z", "w"]}),
    "fuzzy robustness": ("robustness", "y", "x", {**_FUZZY, "cluster": "school", "M": (3, 1)}),
    "report on M": ("examine_bound", "y", "x", {"benchmarks": ["z", "w"], "weights": "size"}),
    "fuzzy report on M": ("examine_bound", "y", "x", {**_FUZZY, "M": "near", "covariates": "z"}),
    "bme": ("honest_bme", "y", "mark", {"h": 5}),
    "regression": ("honest_regression", "y", "took", {"doubtful": ["x", "z"], "bound": 1}),
    "clustered regression": (
        *("honest_regression", "y", "took"),
        {"doubtful": "x", "controls": "z", "bound": 1, "cluster": "region"},
    ),
    "boundary": ("honest_boundary", "y", ["x", "w"], _BORDER),
    "mean on a boundary": (
        *("honest_boundary", "gaps", ["x", "w"]),
        {**_BORDER, "average": True, "kernel": "triangular", "cluster": "school"},
    ),
    "conditional": ("honest_conditional", "y", "x", {**_GIVEN, "treated": "<", "weights": "size"}),
    "monotone": ("monotone", "y", "x", {"C": 3}),
    "monotone in two": (
        *("monotone", "y", ["x", "w"]),
        {"C": 3, "treated": "inside", "direction": ["increasing", None], "cluster": "school"},
    ),
    "adaptive": ("monotone_adaptive", "y", "x", {"C_range": (1, 3), "side": "upper"}),
    "plug-in": ("bandwidth", "y", "x", {**_FUZZY, "covariates": "z"}),
    "cross-validation": ("bandwidth", "gaps", "x", {"method": "cv"}),
    "bins": ("binned_means", "gaps", "x", {"bins": 3, "cluster": "school"}),
    "density": ("density_test", "x", {}),
    "density on a lattice": ("density_test", "mark", {"M": 0.001}),
    "efficiency": ("efficiency_bound", "y", "x", {"M": None}),
    "curvature": ("smoothness_bound", "y", "x", {}),
    "slope": ("smoothness_bound", "y", "x", {"smoothness": "lipschitz"}),
    "clustered curvature": ("smoothness_bound", "y", "x", {"cluster": "school", "covariates": "z"}),
    "slope sensitivity": ("sensitivity", "y", "x", {"C": [1, 3, 10]}),
    "power": ("power", None, "x", {"M": 3, "sigma2": 0.6, "effect": 0.4}),
    "fuzzy power": ("power", "y", "x", {**_FUZZY, "M": (3, 1), "effect": 1, "cluster": "school"}),
    "cv": ("cv", [0, 0.5, 2], {}),
    "snooping": ("snooping_cv", [2, 10], {"kernel": "uniform"}),
    "simulated snooping": ("snooping_cv", 2, {"draws": 4000}),
}


def call(name):
    """The result, and the warnings that the call issued."""
    function, *columns, options = CALLS[name]
    data = {} if function in ("cv", "snooping_cv") else {"data": _table()}
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        result = getattr(jaxrd, function)(*columns, **options, **data)
    return result, [str(warning.message) for warning in issued]


def _shortened(value):
    if isinstance(value, dict):
        return {name: _shortened(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_shortened(entry) for entry in value[:: len(value) // _MOST_ENTRIES + 1]]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def _words_in_plot(result):
    from matplotlib import pyplot

    figure = result.plot().figure
    parts = [(ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes]
    pyplot.close(figure)
    return [words for panel in parts for words in panel if words]


def report(name):
    """Its numbers, and its words wherever they appear."""
    result, issued = call(name)
    if isinstance(result, np.ndarray):
        return {"numbers": _shortened(result.tolist()), "words": {}}
    words = {"summary": result.summary().splitlines(), "warnings": issued}
    if isinstance(result, jaxrd.Fit | jaxrd.FitTable):
        words["specification"] = result.to_frame()["specification"][0]
    if isinstance(result, jaxrd.Robustness | jaxrd.BoundReport):
        parts = (part for part in vars(result).values() if isinstance(part, jaxrd.FitTable))
        words["parts"] = [part.summary().splitlines() for part in parts]
    try:
        words["plot"] = _words_in_plot(result) if hasattr(result, "plot") else []
    except jaxrd.InputError as error:
        words["plot"] = str(error)
    return {"numbers": _shortened(result.to_dict()), "words": words}


def _entry(name):
    """With a line for each line of words, so that a difference is easy to read."""
    found = report(name)
    numbers = json.dumps(found["numbers"], ensure_ascii=False)
    words = json.dumps(found["words"], ensure_ascii=False, indent=0)
    return f'"{name}": {{"numbers": {numbers},\n"words": {words}}}'


if __name__ == "__main__":
    SNAPSHOT.write_text("{\n" + ",\n".join(map(_entry, CALLS)) + "\n}\n", "utf-8")
