"""The jaxrd spelling of what users of rdrobust and RDHonest type."""

import re
from collections.abc import Collection

_NOT_NEEDED = "jaxrd bounds the bias with M= and does not estimate it, so leave it out"
# An option of theirs, in lower case and with "_" for ".", and what takes its place.
_RENAMED = {
    "c": "cutoff=",
    "covs": "covariates=",
    "fuzzy": "treatment=",
    "p": "order=",
    "deriv": "derivative=",
    "level": "alpha=, as in alpha=0.05 for level=95",
    "vce": "se='nn' or se='ehw', or cluster=",
    "se_method": "se='nn', 'ehw' or 'supplied'",
    "nnmatch": "neighbors=",
    "j": "neighbors=",
    "bwselect": "criterion='mse', with two_bandwidths=True for 'msetwo'",
    "opt_criterion": "criterion='mse', 'flci' or 'oci'",
    "kern": "kernel=",
    "sclass": "smoothness='holder' or 'taylor'",
    "clusterid": "cluster=",
    "sigmay2": "sigma2=",
    "sigmad2": "sigma2=, of shape (n, 2, 2)",
    "sigmayd": "sigma2=, of shape (n, 2, 2)",
    "t0": "effect_guess=",
}
_REPLACED = {
    "subset": "Select the rows first, as in data=data[rows]",
    "point_inference": "Use honest_at(y, x, at=...)",
    "by": "For groups, use honest_batch or honest_difference",
    "formula": "Pass the columns, as in honest('y', 'x', data=data)",
    "na_action": "Rows with a missing value are dropped and counted, so leave it out",
    "masspoints": "The interval is valid for a discrete score as it is, so leave it out",
    "scalepar": "Rescale the outcome, or pass the policy as treatment=",
    **dict.fromkeys(("b", "q", "rho", "scaleregul"), _NOT_NEEDED),
}


def translate_option(name: str, known: Collection[str]) -> str | None:
    """What to do in place of the option `name`, for a function that takes those `known`."""
    key = name.lower().replace(".", "_")
    if key in _REPLACED:
        return f"{_REPLACED[key]}."
    if key in ("c", "cutoff") and "at" in known:
        return "Pass the point as at=."
    if key not in _RENAMED:
        return None
    ours = _RENAMED[key].partition("=")[0]
    if ours not in known:
        return f"In jaxrd that is {ours}=, which honest() takes but this function does not."
    slope = " The bound on the slope is C=." * (key == "c" and "C" in known)
    return f"In jaxrd, write {_RENAMED[key]}.{slope}"


def translate_formula(formula: str, function: str, known: Collection[str]) -> str:
    """The call that `outcome | treatment ~ score | covariates` stands for."""
    left, right = (
        [term.strip() for term in re.split(r"[|+]", side) if term.strip()] or ["..."]
        for side in formula.split("~", 1)
    )
    arguments = [repr(left[0])] * ("y" in known) + [repr(right[0]), "data=data"]
    if left[1:]:
        arguments.append(f"treatment={left[1]!r}")
    if right[1:]:
        arguments.append(f"{'controls' if 'controls' in known else 'covariates'}={right[1:]!r}")
    return f"{function}({', '.join(arguments)})"
