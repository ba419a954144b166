"""One test that none of a set's markers has an effect."""

import numpy as np
from scipy.special import chdtrc

from txshift.arrays import Array
from txshift.estimation.estimate import two_sided


def set_p_value(z: Array, coefficients: Array) -> float:
    """The set's p-value, from its markers' `z`, whose correlations are the inner products of `coefficients`.

    The total of the z's finds weak effects that agree in sign, and the total of squares those that do not. The two
    tests are combined by the rule of Simes (1986), doi:10.1093/biomet/73.3.751.
    """
    spread = np.linalg.norm(coefficients.sum(axis=0))
    of_total = float(two_sided(z.sum() / spread)) if spread > 1e-6 else 1.0
    of_squares = _tail_of_squares(float(z @ z), np.linalg.svd(coefficients, compute_uv=False) ** 2)
    return min(2 * min(of_total, of_squares), max(of_total, of_squares))


def _tail_of_squares(total: float, eigenvalues: Array) -> float:
    """The tail area of a weighted sum of squared normals, by the chi-square that has its first three moments."""
    first, second, third = (np.sum(eigenvalues**power) for power in (1, 2, 3))
    degrees = second**3 / third**2
    return float(chdtrc(degrees, max(degrees + (total - first) * np.sqrt(degrees / second), 0)))
