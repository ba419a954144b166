"""The weighted regressions that a correlates paper reports, with the sandwich variance of R's survival and survey."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from txshift.arrays import Array
from txshift.estimation.clusters import INDEPENDENT, Clusters
from txshift.estimation.cox import MOST_STEPS, RiskSets, accumulated
from txshift.learners.likelihood import CURVATURES, INVERSE_LINKS, maximise_likelihood

# At a finite estimate, a further Newton step moves the coefficient by less than this many of its standard errors.
SETTLED = 1e-3


class Coefficient(NamedTuple):
    """The marker's. It is NaN if the fit has no finite estimate, as when no case is a responder."""

    value: float
    se: float
    degrees_of_freedom: float = np.inf

    @property
    def p_value(self) -> float:
        z, degrees = -abs(self.value / self.se), self.degrees_of_freedom
        return float(2 * (ndtr(z) if np.isinf(degrees) else stdtr(degrees, z)))

    def margin(self, level: float) -> float:
        share, degrees = (1 + level) / 2, self.degrees_of_freedom
        return self.se * float(ndtri(share) if np.isinf(degrees) else stdtrit(degrees, share))


class Coefficients(NamedTuple):
    """Of several markers, or of one marker's tertiles."""

    each: list[Coefficient]
    p_value: float  # Wald's, for them together


def _standardised(A: Array, W: Array) -> Array:
    X = np.column_stack([A, W[:, np.ptp(W, axis=0) > 0]])
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _sandwich(beta: Array, scores: Array, information: Array, sds: Array, clusters: Clusters) -> tuple[Array, Array]:
    """The first coefficients, one for each of `sds`, and their covariance. `scores` (rows, columns) are weighted."""
    inverse = np.linalg.pinv(information, rcond=1e-13, hermitian=True)[: len(sds)]
    influence = clusters.totals(inverse @ scores.T)
    is_identified = np.abs(np.diagonal(inverse @ information) - 1) < 1e-3
    is_settled = np.abs(influence.sum(axis=1)) < SETTLED * np.minimum(np.linalg.norm(influence, axis=1), 1)
    scale = np.where(is_identified & is_settled, 1 / sds, np.nan)
    return beta[: len(sds)] * scale, influence @ influence.T * np.outer(scale, scale)


def _coefficients(values: Array, covariance: Array, degrees: float = np.inf) -> Coefficients:
    se, count = np.sqrt(np.diag(covariance)), len(values)
    each = [Coefficient(value, own, degrees) for value, own in zip(values, se, strict=True)]
    if np.isnan(values).any() or np.linalg.matrix_rank(correlation := covariance / np.outer(se, se)) < count:
        return Coefficients(each, np.nan)
    wald = values / se @ np.linalg.solve(correlation, values / se)
    return Coefficients(each, float(chdtrc(count, wald) if np.isinf(degrees) else fdtrc(count, degrees, wald / count)))


def glm(A: Array, W: Array, y: Array, weights: Array, family: str, clusters: Clusters = INDEPENDENT) -> Coefficients:
    """Of the columns of `A`, which may be a single one."""
    X = np.column_stack([_standardised(A, W), np.ones(len(A))])
    beta, _ = maximise_likelihood(X, y, weights, np.zeros(X.shape[1]), family)
    mean = INVERSE_LINKS[family](X @ beta)
    information = (X.T * (weights * CURVATURES[family](y, mean))) @ X
    scores, units = X * (weights * (y - mean))[:, None], max(clusters.count(len(A)), 2)
    values, covariance = _sandwich(beta, scores, information, np.atleast_1d(A.std(axis=0)), clusters)
    return _coefficients(values, covariance * units / (units - 1), max(units - np.linalg.matrix_rank(X), 1))


def cox(A: Array, W: Array, sets: RiskSets, weights: Array, clusters: Clusters = INDEPENDENT) -> Coefficients:
    X = _standardised(A, W)
    beta = np.zeros(X.shape[1])
    for _ in range(MOST_STEPS):
        scores, information = _efron(sets, X, weights, beta)
        step = np.linalg.lstsq(information, scores.sum(axis=0), rcond=1e-13)[0]
        if scores.sum(axis=0) @ step < 1e-14 * weights[sets.event].sum():
            break
        beta = beta + step / max(1.0, np.abs(X @ step).max() / 2)
    return _coefficients(*_sandwich(beta, scores, information, np.atleast_1d(A.std(axis=0)), clusters))


def _efron(sets: RiskSets, X: Array, weights: Array, beta: Array) -> tuple[Array, Array]:
    """Weighted score residuals and the information. The d events of a day leave its risk set a d-th at a time."""
    relative, ties = np.exp(X @ beta), sets.events(np.ones(len(X))).astype(int)
    day = np.repeat(np.arange(len(ties)), ties)  # one entry for each event, as are the next four
    gone = (np.arange(len(day)) - (np.cumsum(ties) - ties)[day]) / ties[day]
    moments = np.column_stack([np.ones(len(X)), X])
    sums = np.array([sets.totals(it)[day] - gone * sets.events(it)[day] for it in moments.T * weights * relative]).T
    share, means = (sets.events(weights) / ties)[day], sums / sums[:, :1]
    hazards = means * (share / sums[:, 0])[:, None]

    def by_day(values: Array) -> Array:
        return np.add.reduceat(values, np.cumsum(ties) - ties)

    exposed = accumulated(by_day(hazards), sets.reached) - sets.at_event(by_day(hazards * gone[:, None]))
    expected = relative[:, None] * (X * exposed[:, :1] - exposed[:, 1:])
    residuals = X * sets.event[:, None] - sets.at_event(by_day(means[:, 1:]) / ties[:, None]) - expected
    information = (X.T * (weights * relative * exposed[:, 0])) @ X - (means[:, 1:].T * share) @ means[:, 1:]
    return residuals * weights[:, None], information
