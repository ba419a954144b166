"""Natural cubic splines, which bend between their knots and are straight beyond them."""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, weighted_quantiles, weighted_sd

LEAST_GAP = 0.08  # between two knots, as a share of their range


def natural_basis(x: Array, knots: Array) -> Array:
    """A line and then a bend for each inner knot, along a new last axis. Each is 0 at the first knot."""
    share, places = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    *cubes, last = (beyond * beyond * beyond for beyond in (np.maximum(share - place, 0) for place in places))
    *rises, final = ((cube - last) / (1 - place) for cube, place in zip(cubes, places, strict=False))
    return np.stack([share, *(rise - final for rise in rises)], axis=-1)


def well_apart(knots: Array) -> Array:
    """The first and the last of the rising `knots`, and those between that crowd no other."""
    kept, least = [knots[0]], LEAST_GAP * np.ptp(knots)
    for knot in knots[1:-1]:
        kept += [knot] if min(knot - kept[-1], knots[-1] - knot) > least else []
    return np.array([*kept, knots[-1]])


class Curve(NamedTuple):
    """A spline whose terms are centred, uncorrelated and of unit variance, so that one prior suits any scale."""

    knots: Array
    centre: Array
    mixing: Array

    @staticmethod
    def through(x: Array, weights: Array, shares: Array) -> "Curve":
        """With knots at those `shares` of the weighted values `x`."""
        knots = weighted_quantiles(x, weights, shares)
        knots = well_apart(knots) if np.ptp(knots) else knots[0] + np.array([0, weighted_sd(x, weights) or 1])
        basis = natural_basis(x, knots)
        covariance = np.atleast_2d(np.cov(basis.T, aweights=weights, ddof=0))
        root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
        return Curve(knots, np.average(basis, axis=0, weights=weights), np.linalg.inv(root).T)

    def at(self, x: Array) -> Array:
        return (natural_basis(x, self.knots) - self.centre) @ self.mixing

    @property
    def bends(self) -> Array:
        """Which terms are not the line."""
        return np.arange(len(self.centre)) > 0
