"""A fitted density as it would be without each participant's own row.

A non-case stands for ten people or more, and draws the fit towards themself. That lowers their H and not the cases',
which overstates the risk under a shift. Cross-fitting would cure it at five times the cost, and add noise.
"""

from collections.abc import Callable

import numpy as np

from txshift.arrays import Array, orthonormal_span, weighted_sd

Law = Callable[[Array], Array]  # q(· | W), at one value for each participant
# The normal model cannot speak for an outlier, or for someone who is almost alone in a level of a factor.
MOST_LEVERAGE = 0.9
MOST_LOG_CHANGE = 2.0


def without_own_rows(q: Law, a: Array, W: Array, weights: Array) -> Law:
    """`q` times the change that leaving each row out makes to a normal linear model. Only its ratios have meaning."""
    residual, leverage = _least_squares(a, W, weights)
    squares, total = weights @ residual**2, weights.sum()
    if not squares > 1e-12 * total * np.ptp(a) ** 2:  # the covariates determine the marker
        return q
    held_out = residual / (1 - leverage)
    variance = squares / total
    held_out_variance = np.maximum((squares - weights * residual * held_out) / (total - weights), 1e-6 * variance)

    def law(values: Array) -> Array:
        move = values - a
        change = move * ((residual + move / 2) / variance - (held_out + move / 2) / held_out_variance)
        return q(values) * np.exp(np.clip(change, -MOST_LOG_CHANGE, MOST_LOG_CHANGE))

    return law


def _least_squares(a: Array, W: Array, weights: Array) -> tuple[Array, Array]:
    """Each row's residual and leverage. Both are zero where the weight is."""
    varying = W[:, np.ptp(W[weights > 0], axis=0) > 0]
    standardised = (varying - np.average(varying, axis=0, weights=weights)) / weighted_sd(varying, weights)
    root = np.sqrt(weights)
    span = orthonormal_span(np.column_stack([root, root[:, None] * standardised]))
    left = root * a - span @ (span.T @ (root * a))
    residual = np.divide(left, root, out=np.zeros(len(a)), where=root > 0)
    return residual, np.minimum(np.vecdot(span, span), MOST_LEVERAGE)
