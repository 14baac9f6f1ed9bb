"""Function classes written from their definitions for a general convex solver."""

import itertools
import math

import cvxpy as cp
import numpy as np

SIGNS = {"increasing": 1, "decreasing": -1, None: 0}


def taylor(x, M, order):
    """A member of the Taylor class: its values at `x`, its jump, and the constraints on them."""
    powers = np.vander(x, order + 1, increasing=True)
    left, right, rest = cp.Variable(order + 1), cp.Variable(order + 1), cp.Variable(len(x))
    values = (powers * (x < 0)[:, None]) @ left + (powers * (x >= 0)[:, None]) @ right + rest
    limit = M * np.abs(x) ** (order + 1) / math.factorial(order + 1)
    return values, right[0] - left[0], [cp.abs(rest) <= limit]


def lipschitz(x, treated, C, direction, norm=1, scale=1.0):
    """Likewise for Kwon and Kwon's conditions 2 and 3, imposed on every pair of lattice points.

    The lattice holds every combination of the rows' coordinates and 0.
    """
    x = x.reshape(len(x), -1)
    points = np.array(list(itertools.product(*(np.unique(np.append(c, 0)) for c in x.T))))
    place = {tuple(point): k for k, point in enumerate(points)}
    i, j = np.nonzero(~np.eye(len(points), dtype=bool))
    step = points[i] - points[j]
    signs = np.array([SIGNS[each] for each in direction])
    is_above = np.where(signs == 0, step == 0, step * signs >= 0).all(1)
    untreated, with_treatment = cp.Variable(len(points)), cp.Variable(len(points))
    constraints = []
    for f in (untreated, with_treatment):
        if math.isfinite(C):
            constraints.append(f[i] - f[j] <= C * np.linalg.norm(step * scale, norm, axis=1))
        if is_above.any():
            constraints.append(f[i[is_above]] >= f[j[is_above]])
    rows, origin = [place[tuple(row)] for row in x], place[(0.0,) * x.shape[1]]
    values = cp.multiply(treated, with_treatment[rows]) + cp.multiply(~treated, untreated[rows])
    return values, with_treatment[origin] - untreated[origin], constraints


def _maximum(objective, constraints):
    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


def modulus(first, second, sigma2, delta):
    (f, at_f, on_f), (g, at_g, on_g) = first, second
    return _maximum(at_g - at_f, [*on_f, *on_g, cp.norm((g - f) / np.sqrt(sigma2)) <= delta])


def highest_bias(member, weights, offset=0.0):
    values, effect, constraints = member
    return offset + _maximum(np.asarray(weights) @ values - effect, constraints)


def lowest_bias(member, weights, offset=0.0):
    values, effect, constraints = member
    return offset - _maximum(effect - np.asarray(weights) @ values, constraints)


def plane_weights(offset, treated, variance, M, centres=None):
    """The weights of least worst-case mean squared error in several scores, and its root.

    Each group's mean is a plane plus at most `M / 2` times the squared distance from its centre.
    """
    centres = np.zeros((2, offset.shape[1])) if centres is None else centres
    a, constraints = cp.Variable(len(offset)), []
    for sign, rows in ((-1, ~treated), (1, treated)):
        constraints += [cp.sum(a[rows]) == sign, offset[rows].T @ a[rows] == 0]
    reach = ((offset - centres[treated.astype(int)]) ** 2).sum(1)
    bias = M / 2 * (reach @ cp.abs(a) + (centres**2).sum())
    error = -_maximum(-cp.square(bias) - variance @ cp.square(a), constraints)
    return a.value, math.sqrt(error)


def taylor_surface(offset, treated, M):
    """Functions within `M / 2` times the squared distance of their tangent plane at the origin."""
    rest = cp.Variable(len(offset))
    return rest, 0, [cp.abs(rest) <= M / 2 * (offset**2).sum(1)]


def smooth_surface(offset, treated, M):
    """Functions whose gradient has Lipschitz constant `M`, seen at the rows and at the origin.

    The conditions on every pair are exact (Taylor, Hendrickx and Glineur 2017).
    """
    values, at_origin, constraints = 0, [], []
    for rows in (~treated, treated):
        points = np.vstack([offset[rows], np.zeros(offset.shape[1])])
        f, slope = cp.Variable(len(points)), cp.Variable(points.shape)
        i, j = np.nonzero(~np.eye(len(points), dtype=bool))
        step = points[i] - points[j]
        trapezoid = cp.sum(cp.multiply(slope[i] + slope[j], step), axis=1) / 2
        turn = cp.sum(cp.square(slope[i] - slope[j]), axis=1)
        constraints.append(f[i] - f[j] - trapezoid + turn / (4 * M) <= M / 4 * (step**2).sum(1))
        constraints += [f[-1] == 0, slope[-1] == 0]  # the weights must reproduce planes
        values = values + np.eye(len(offset))[:, rows] @ f[:-1]
        at_origin.append(f[-1])
    return values, at_origin[1] - at_origin[0], constraints
