"""The curve that a plot draws through the rows of a window."""

from jaxrd._numerics.types import Floats


def fitted_curve(x: Floats, y: Floats, mass: Floats, degree: int, at: Floats) -> Floats:
    """The weighted least-squares polynomial at `at`. `x` needs `degree + 1` distinct values.

    Gram-Schmidt survives a far outlier, which the normal equations do not. Its second
    pass also makes it more accurate there than `orthogonal_basis`.
    """
    unit = x.max() - x.min() if degree else 1.0
    x, at = (x - x[0]) / unit, (at - x[0]) / unit
    basis: list[
        tuple[Floats, Floats]
    ] = []  # orthogonal polynomials, at the rows and along the curve

    def residuals(rows: Floats, curve: Floats) -> tuple[Floats, Floats]:
        for on_rows, on_curve in basis * 2:  # the second pass restores what cancellation loses
            weighted = mass * on_rows
            slope = (weighted * rows).sum() / (weighted * on_rows).sum()
            rows, curve = rows - slope * on_rows, curve - slope * on_curve
        return rows, curve

    basis.append((x**0, at**0))
    for _ in range(degree):
        basis.append(residuals(x * basis[-1][0], at * basis[-1][1]))
    return -residuals(y, 0 * at)[1]
