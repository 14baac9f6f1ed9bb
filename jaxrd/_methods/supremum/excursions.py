"""The chance that a Gaussian path passes a level `c`, from paths that are made to pass it.

With `N` the number of runs beyond the level, `P(N > 0) = E[N] E*[1 / N]`, where `E*` draws a path
given that a run starts, at a place chosen in proportion to the chance of a start there.

Each point of the path is a unit vector times the noise. Join neighbours by arcs of great circles.
By Rice's formula the joined path rises through `c` at the rate `exp(-c² / 2) / 2π` per radian, with
a Rayleigh slope. So a start is a uniform place on the arcs, or else the first point, and it counts
for nothing unless the two ends of its arc lie either side of `c`.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxrd._methods.supremum.sampler import CHUNK, Process, paths, peaks, preceding
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

GROUPS = 256  # a chunk's draws fall into so many, each with a level of its own
UNIT = 1024  # shares are summed as integers, whose total does not depend on their order
LARGEST_SHARE = 16
# Past twice the variance of its step, a bridge would give shares of infinite variance. Only a
# step that is negligible, or coarse enough to be warned of, comes near that.
_WIDEST_BRIDGE = 1.5


class Arcs(NamedTuple):
    """A process, and the arc that leads to each of its points. The first has no length."""

    process: Process
    plane: Array  # (points, 2, components): the unit vector halfway along, and the direction there
    half_angle: Array  # (points,)
    length: Array  # (points,): of all the arcs so far


def join_points(process: Process) -> Arcs:
    """On the host. It restores the unit variances that a truncated factor falls just short of."""
    rows = process.factor.astype(float)
    rows = rows if process.mixing is None else rows @ process.mixing.astype(float)
    norm = np.linalg.norm(rows, axis=-1, keepdims=True)
    rows = (rows / norm).reshape(-1, rows.shape[-1])
    plane = np.stack([rows + preceding(rows), rows - preceding(rows)], 1)
    size = np.linalg.norm(plane, axis=-1)
    plane = (plane * safe_divide(1.0, size)[..., None]).astype(np.float32)
    half_angle, bridge = np.arctan2(size[:, 1], size[:, 0]), process.bridge
    if bridge is not None:
        widest = _WIDEST_BRIDGE * np.sin(2 * half_angle).reshape(bridge.shape) ** 2
        bridge = np.minimum(bridge, widest.astype(np.float32))
    process = process._replace(factor=(process.factor / norm).astype(np.float32), bridge=bridge)
    return Arcs(process, plane, half_angle, 2 * half_angle.cumsum())


def first_point_length(hazard: Array) -> Array:
    """The length of arc that holds as many starts as the first point, given `φ(c) / Φ(-c)`."""
    return math.sqrt(2 * math.pi) / hazard


class _Start(NamedTuple):
    point: Array  # to which its arc leads
    in_plane: Array  # (draws, 2): the noise along the arc's two directions
    weight: Array


def _draw_start(arcs: Arcs, level: Array, hazard: Array, uniform: Array, sides: int) -> _Start:
    xp = backend_of(uniform)
    place = arcs.length[-1] - (1 - uniform[0]) * (arcs.length[-1] + first_point_length(hazard))
    point = xp.minimum(xp.searchsorted(arcs.length, place), len(arcs.length) - 1)
    half_angle, rayleigh = arcs.half_angle[point], xp.sqrt(-2 * xp.log(1 - uniform[1]))
    angle = half_angle * (2 * uniform[2] - 1)
    middle = level * xp.cos(angle) - rayleigh * xp.sin(angle)
    tangent = level * xp.sin(angle) + rayleigh * xp.cos(angle)
    cosine, sine = xp.cos(half_angle), xp.sin(half_angle)
    below = level - (middle * cosine - tangent * sine)
    above = middle * cosine + tangent * sine - level
    was_inside = (below > 0) & ((below < 2 * level) | (sides == 1))
    weight = xp.where(was_inside & (above > 0), 1.0, 0.0)

    if arcs.process.bridge is not None:
        # A bridge can also cross and come back. Such a step is the mirror image, in the level, of
        # one that ends above it, and has these odds against that one.
        variance = arcs.process.bridge.ravel()[point]
        pull = (level - xp.cos(2 * half_angle) * (level - below)) / (2 * sine * cosine) ** 2
        odds = xp.exp(2 * above * (pull - below / variance))
        odds = xp.where((weight > 0) & (variance > 0), xp.minimum(odds, LARGEST_SHARE - 1), 0)
        returns = uniform[3] * (1 + odds) < odds
        middle = xp.where(returns, middle - above / cosine, middle)
        tangent = xp.where(returns, tangent - above / sine, tangent)
        weight = weight + odds

    # A normal's excess over the level nearly has the hazard `hazard + excess`, which is easy to
    # draw from. The weight, close to 1, makes up the difference.
    excess = xp.sqrt(hazard**2 + rayleigh**2) - hazard
    likelihood = xp.exp((hazard - level) * excess) * hazard / (hazard + excess)
    is_first = point == 0
    return _Start(
        point,
        xp.stack([xp.where(is_first, level + excess, middle), tangent], 1),
        xp.where(is_first, xp.minimum(likelihood, LARGEST_SHARE), weight),
    )


def _given_start(arcs: Arcs, start: _Start, noise: Array) -> Array:
    """`noise` (draws, components), moved within the plane of each draw's arc."""
    plane = arcs.plane[start.point]
    gap = start.in_plane.astype(noise.dtype) - (plane @ noise[..., None])[..., 0]
    return noise + (gap[:, None] @ plane)[:, 0]


def _count_runs(
    process: Process, path: Array, level: Array, start: Array, key: tuple[Array, Array, int]
) -> Array:
    """The runs that begin up to each stop, shape `(stops, CHUNK)`."""
    xp, level = backend_of(path), level.astype(path.dtype)[None, None]
    reached = beyond = path > level
    if process.bridge is not None:
        points = xp.arange(process.bridge.size, dtype=start.dtype).reshape(*path.shape[:2], 1)
        reached = (peaks(process, path, key) > level) | (points == start[None, None])
    within = (reached[:, 1:] > beyond[:, :-1]).sum(1, dtype=path.dtype)
    at_joints = xp.concatenate([reached[:1, 0], reached[1:, 0] > beyond[:-1, -1]])
    return xp.running_total(within + at_joints, 0)[process.stops]


def sum_shares(
    sums: Array,
    chunk: Array,
    wanted: Array,
    arcs: Arcs,
    levels: Array,
    hazards: Array,
    seed: Array,
    sides: int,
) -> Array:
    """`sums` (3, stops, GROUPS), with one more chunk of draws at each group's level.

    They are the number of draws that start by each stop, and in `UNIT`s the sums of their shares
    `weight / N` and of the squares of those. By symmetry every start is upward.
    """
    xp, process = backend_of(arcs.plane), arcs.process
    level, hazard = (xp.tile(values, CHUNK // GROUPS) for values in (levels, hazards))
    # The plain sampler has the streams 0 and 1.
    uniform = xp.uniform((seed, chunk, 2), (5, CHUNK)).astype(level.dtype)
    start = _draw_start(arcs, level, hazard, uniform, sides)
    noise = xp.shared(xp.normal((seed, chunk, 3), (CHUNK, arcs.plane.shape[-1])))
    path = paths(process, _given_start(arcs, start, noise).T, sides)
    runs = _count_runs(process, path, level, start.point, (seed, chunk, 4))

    block = start.point // process.factor.shape[1]
    counted = wanted[None] & (block[None] <= process.stops[:, None])
    # Rounding can hide the run that the draw was given.
    share = xp.where(counted, start.weight[None] / xp.maximum(runs, 1), 0)
    rounded_at_random = (UNIT * power + uniform[4:] for power in (share, share * share))
    terms = xp.stack([term.astype(xp.int32) for term in (counted, *rounded_at_random)])
    return sums + terms.reshape(3, len(runs), -1, GROUPS).sum(2, dtype=xp.int32)
