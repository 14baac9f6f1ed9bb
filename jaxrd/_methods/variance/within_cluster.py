"""The covariance between two rows of one cluster, which the bandwidth search assumes."""

from jaxrd._methods.bandwidth.pilot import Pilot
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._numerics.arithmetic import product_sums, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


def within_cluster_covariance(sample: Sample, pilot: Pilot, cluster: Array, clusters: int) -> Array:
    """The mean product of pilot residuals over distinct rows of a cluster: (columns, columns)."""
    xp, inside = backend_of(sample.distance), abs(sample.distance) < pilot.h
    terms = [xp.where(inside, values, 0) for values in (xp.ones_like(pilot.h), *pilot.residuals())]
    totals = by_cluster(xp.stack(terms), cluster, clusters)
    pairs = xp.einsum("ag,bg->ab", totals, totals) - product_sums(terms).sum(-1)
    return safe_divide(pairs[1:, 1:], pairs[0, 0])
