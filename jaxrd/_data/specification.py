"""The options that every local polynomial function shares, checked once."""

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from jaxrd._data import options
from jaxrd._data.kernel_option import read_kernel
from jaxrd._data.keywords import Criterion, FitOptions, Treated
from jaxrd._data.study import Study
from jaxrd._errors import InputError
from jaxrd._methods.inference.interval import CRITERIA
from jaxrd._methods.local.bias import SMOOTHNESS
from jaxrd._methods.local.kernels import TRIANGULAR, Kernel
from jaxrd._methods.local.problem import Method
from jaxrd._methods.minimax.frontier import Goal
from jaxrd._methods.minimax.remainders import TAYLOR_ORDERS
from jaxrd._methods.variance.neighbors import MAX_NEIGHBORS
from jaxrd._numerics.types import Floats

MAX_OPTIMAL_ORDER = max(TAYLOR_ORDERS)


class Specification(NamedTuple):
    """What to fit. `M` and `h` are apart from it, because they may differ between fits."""

    method: Method
    kernel: Kernel
    kernel_name: str
    treated: str | None  # None at a point, where nobody is treated
    donut: float
    alpha: float
    beta: float
    effect_guess: float | None  # None: the estimate of a first fit, which guesses 0

    @property
    def sign(self) -> Floats:
        if self.treated is None:
            return np.ones(1)
        # The left side's distance runs against the score, which turns the sign of a slope.
        return np.array([-((-1.0) ** self.method.derivative), 1.0]) * (
            1 if ">" in self.treated else -1
        )


def read_specification(chosen: FitOptions, *, has_cutoff: bool = True) -> Specification:
    criterion = options.choice("criterion", chosen.criterion, CRITERIA)
    alpha = options.probability("alpha", chosen.alpha)
    beta = options.probability("beta", chosen.beta)
    if criterion == "oci" and beta <= alpha:
        raise options.refuse("beta", beta, f"a power above alpha={alpha}, or a smaller alpha")
    searches = chosen.h is None
    derivative = options.integer("derivative", chosen.derivative, 0, 1)
    order = derivative + 1 if chosen.order is None else chosen.order
    method = Method(
        order=options.integer("order", order, derivative, options.MAX_ORDER),
        derivative=derivative,
        is_survey=chosen.survey_weights is not None,
        small_sample=options.flag("small_sample", chosen.small_sample),
        smoothness=options.choice("smoothness", chosen.smoothness, SMOOTHNESS),
        criterion=criterion if searches else None,
        two_bandwidths=options.flag("two_bandwidths", chosen.two_bandwidths) and searches,
        rule_of_thumb=chosen.M is None,
        se=read_se(chosen.se, chosen.sigma2, chosen.cluster),
        neighbors=options.integer("neighbors", chosen.neighbors, 1, MAX_NEIGHBORS),
    )
    kernel = chosen.kernel
    is_optimal = has_cutoff and isinstance(kernel, str) and kernel == "optimal"
    return Specification(
        method=_with_optimal_weights(method, chosen.h) if is_optimal else method,
        kernel=TRIANGULAR if is_optimal else read_kernel(kernel, *["optimal"] * has_cutoff),
        kernel_name=kernel if isinstance(kernel, str) else "user-defined",
        treated=read_treated(chosen.treated) if has_cutoff else None,
        donut=options.non_negative("donut", chosen.donut),
        alpha=alpha,
        beta=beta,
        effect_guess=_read_guess(chosen.effect_guess),
    )


def _read_guess(guess: object) -> float | None:
    if isinstance(guess, str) and guess == "estimate":
        return None
    return options.number("effect_guess", guess, "a finite number, or 'estimate'")


def _with_optimal_weights(method: Method, h: object) -> Method:
    if method.smoothness != "taylor":
        raise InputError(
            f"kernel='optimal' is not available with smoothness={method.smoothness!r}. "
            "Pass smoothness='taylor', or use kernel='triangular' with two_bandwidths=True, which "
            "comes very close to the optimal weights."
        )
    if method.derivative:
        raise InputError(
            "kernel='optimal' is not available for a kink (derivative=1). Use kernel='triangular'."
        )
    if method.order > MAX_OPTIMAL_ORDER:
        raise options.refuse(
            "order", method.order, f"0 to {MAX_OPTIMAL_ORDER} with kernel='optimal'"
        )
    if h is not None:
        raise options.refuse("h", h, "None with kernel='optimal', whose weights have no bandwidth")
    return method._replace(optimal=True, two_bandwidths=False)


def read_treated(treated: str) -> str:
    return options.choice("treated", treated, get_args(Treated))


def read_se(
    se: str | None,
    sigma2: object,
    cluster: object = None,
    choices: tuple[str, ...] = ("nn", "ehw", "supplied"),
) -> str:
    options.choice("se", se, (*choices, None))
    se = se or ("supplied" if sigma2 is not None else "ehw" if cluster is not None else "nn")
    if se == "supplied" and sigma2 is None:
        raise InputError("se='supplied' needs each row's variance. Pass sigma2, or use se='nn'.")
    if cluster is not None and se != "ehw":
        raise InputError(
            f"se={se!r} treats rows as independent, so it would ignore cluster. "
            "Pass se='ehw' for cluster-robust standard errors, or leave out cluster."
        )
    return se


def read_bounds(M: object, fuzzy: bool, count: int = 1) -> Floats:
    """`M` as (count, columns), from one value or one for each of `count` outcomes. NaN for None."""
    columns = 2 if fuzzy else 1
    if M is None:
        return np.full((count, columns), np.nan)
    one = "a pair (outcome, treatment) of bounds" if fuzzy else "one bound"
    wanted = f"{one}, finite and not negative"
    if count > 1:
        wanted += f", or {count} of them: one for each outcome"
    bounds = options.array(
        "M", M, f"{wanted}, or None for the rule of thumb", options.is_non_negative
    )
    if fuzzy and bounds.shape == () and bounds == 0:
        return np.zeros((count, 2))
    if bounds.shape not in ([(2,), (count, 2)] if fuzzy else [(), (count,)]):
        raise options.refuse("M", M, wanted)
    return (
        np.tile(bounds, count).reshape(count, -1)
        if bounds.size == columns
        else bounds.reshape(count, -1)
    )


def read_bounds_by_group(M: object, study: Study) -> Floats:
    """`M` as (groups, outcomes, columns). It may map each group, or each outcome, to its bounds."""
    fuzzy, count = study.treatment is not None, len(study.outcomes.names)
    groups = [None] if study.groups is None else study.groups.levels
    names, M = study.outcomes.names, _by_label(M, groups)

    def read(own: object) -> Floats:
        own = _by_label(own, names)
        if isinstance(own, Mapping):
            own = [_entry(own, name, "outcome") for name in names]
        return read_bounds(own, fuzzy, count)

    if not isinstance(M, Mapping) or _has_any(M, names) > _has_any(M, groups):
        bounds = read(M)
        return np.broadcast_to(bounds, (len(groups), *bounds.shape))
    if study.groups is None:
        raise InputError("M maps groups to bounds, but there are none. Pass by=, or plain bounds.")
    return np.array([read(_entry(M, group, "group")) for group in groups])


def _has_any(keys: Iterable[Hashable], labels: Sequence[Hashable]) -> bool:
    return not set(keys).isdisjoint(labels)


def _by_label(M: Any, labels: Sequence[Hashable]) -> object:
    """A pandas Series or table as a mapping, if its index has `labels` and is no default range."""
    if not hasattr(M, "iloc") or hasattr(M.index, "step") or not _has_any(M.index, labels):
        return M
    return {label: M.iloc[k] for k, label in enumerate(M.index)}


def _entry(M: Mapping[Any, object], key: Hashable, kind: str) -> object:
    if M.get(key) is None:
        raise InputError(
            f"M has no bound for the {kind} {key!r}; its keys are {reprlib.repr(list(M))}. "
            f"Pass a bound for every {kind}."
        )
    return M[key]


def read_bandwidths(h: object, sides: int = 2) -> Floats:
    """`h` as one entry for each side. NaN for None."""
    if h is None:
        return np.full(sides, np.nan)
    pair = ", a pair (left, right) of them" if sides == 2 else ""
    wanted = f"a positive number{pair}, or None to optimise it"
    widths = options.array("h", h, wanted, options.is_positive)
    if widths.shape not in ((), (sides,)):
        raise options.refuse("h", h, wanted)
    return widths + np.zeros(sides)


def read_goal(criterion: Criterion, alpha: float, beta: float) -> Goal:
    """What optimal weights are to minimise."""
    checked = read_specification(FitOptions(criterion=criterion, alpha=alpha, beta=beta))
    return Goal(None, checked.method.criterion, np.array(checked.alpha), np.array(checked.beta))
