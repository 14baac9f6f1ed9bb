"""`snooping_cv`: critical values that allow for having looked at many bandwidths."""

from typing import Literal

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Devices, KernelChoice
from jaxrd._designs.critical_values import snoop
from jaxrd._report.small_results import SnoopingCV


@public
def snooping_cv(
    ratio: ArrayLike,
    *,
    kernel: KernelChoice = "triangular",
    order: int | None = None,
    derivative: int = 0,
    boundary: bool | float = True,
    alpha: ArrayLike = 0.05,
    sides: int = 2,
    draws: int | None = None,
    grid: int | None = None,
    method: Literal["auto", "simulate"] = "auto",
    seed: int = 0,
    devices: Devices = None,
    progress: bool | None = None,
    backend: Backend = "auto",
) -> SnoopingCV:
    """The critical value that makes an interval valid at every bandwidth in a range at once.

    It is the `1 - alpha` quantile of `sup |H(h)|` over `1 <= h <= ratio`, where `H` is the Gaussian
    limit of the t-statistic (Armstrong and Kolesár 2018b, "A simple adjustment for bandwidth
    snooping"). It is exact for the uniform kernel. Otherwise it is simulated, from excursions:
    paths drawn given that they pass the level. It then differs from the continuous process's value
    by Monte Carlo error and by less than 0.002 besides.

    Args:
        ratio: The largest bandwidth looked at over the smallest, from 1 to 1e6. May be an array.
        kernel: `"triangular"`, `"uniform"`, `"epanechnikov"` or a function of `u` on [0, 1].
        order: The degree of the local polynomial, 0 to 5. `None`: `derivative + 1`.
        derivative: 0 for a level or a jump, or 1 for a slope or a kink.
        boundary: `True` at a boundary, as in a regression discontinuity design; `False` in the
            interior; or how many smallest bandwidths inside the support the point lies.
        alpha: One minus the confidence level. May be an array, which broadcasts with `ratio`.
            All entries come from one set of draws.
        sides: 2, or 1 for a one-sided interval, which uses `sup H(h)`.
        draws: The number of simulated paths. Memory does not grow with it. `None`: enough
            excursions for an `mc_error` of 0.001, up to about a million; or 200,000 plain draws.
        grid: The number of log-spaced bandwidths simulated, up to 4,096. `None`: enough for the
            stated accuracy.
        method: `"auto"`, or `"simulate"` for plain draws of the whole path, even where an exact
            answer exists. `"auto"` makes those only for `alpha` above 0.3.
        seed: Fixes the draws of a backend, whatever the devices.
        devices: A count or a list of devices to share the draws. `None`: JAX's default device if
            you have set one, and otherwise all, on every host joined through `jax.distributed`.
        progress: Whether to show a progress bar. `None`: for long calls, if someone is watching.
        backend: As in `honest`.

    Returns:
        `value`, `mc_error` and `naive_coverage`, in the broadcast shape of `ratio` and `alpha`.

    >>> adjusted = snooping_cv(10, kernel="uniform")
    >>> round(adjusted.value, 2), round(adjusted.naive_coverage, 2)
    (2.85, 0.67)
    """
    simulation = draws, grid, method, seed, devices, progress, backend
    return snoop(ratio, alpha, sides, kernel, order, derivative, boundary, *simulation)
