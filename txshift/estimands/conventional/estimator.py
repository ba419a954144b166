"""Weighted means and regressions, with the sandwich variance of R's survival and survey packages.

Binder (1983), doi:10.2307/1402588, and for Cox's model Lin and Wei (1989), doi:10.1080/01621459.1989.10478874.
"""

from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr

from txshift.arrays import Array
from txshift.estimation.clusters import INDEPENDENT, Clusters
from txshift.estimation.cox import Cox, RiskSets, fit_hazards
from txshift.estimation.estimate import VACCINE, Estimate, Influence, normal_critical
from txshift.estimation.matched import MatchedSets
from txshift.learners.likelihood import CURVATURES, INVERSE_LINKS, maximise_likelihood

# At a finite estimate, a further Newton step moves the coefficient by less than this many of its standard errors.
SETTLED = 1e-3


def sandwich(
    values: Array | float, terms: Array, clusters: Clusters, factor: float, degrees: float = np.inf
) -> Estimate:
    """`values` whose errors are the totals of `terms` (values, rows).

    Their covariance is `factor` times the sum of squares over clusters. R makes no other allowance for having few.
    """
    n = terms.shape[-1]
    influence = Influence(VACCINE, n * np.atleast_2d(terms), Clusters(clusters.codes, factor * (n - 1) / n))
    return Estimate.of(values, influence, degrees=degrees)


def weighted_mean(a: Array, shares: Array, clusters: Clusters) -> Estimate:
    """The mean of `a` under `shares` that total 1. One cluster gives it no standard error."""
    units, mean = clusters.count(len(a)), shares @ a
    return sandwich(mean, shares * (a - mean), clusters, units / (units - 1) if units > 1 else np.nan, units - 1)


def difference_in_means(a: Array, first: Array, second: Array, clusters: Clusters) -> Estimate | None:
    """The mean of `a` under the `first` weights less that under the `second`, with the smaller group's freedom."""
    units = min(clusters.take(weights > 0).count(int(np.count_nonzero(weights))) for weights in (first, second))
    if units < 2:
        return None
    first, second = first / first.sum(), second / second.sum()
    terms = first * (a - first @ a) - second * (a - second @ a)
    return sandwich((first - second) @ a, terms, clusters, units / (units - 1), units - 1)


def glm(A: Array, W: Array, y: Array, weights: Array, family: str, clusters: Clusters = INDEPENDENT) -> Estimate:
    """The coefficients of the columns of `A`, which may be a single one, in a weighted GLM that holds `W` too."""
    X = np.column_stack([_standardised(A, W), np.ones(len(A))])
    beta, _ = maximise_likelihood(X, y, weights, np.zeros(X.shape[1]), family)
    mean, units = INVERSE_LINKS[family](X @ beta), max(clusters.count(len(A)), 2)
    information = (X.T * (weights * CURVATURES[family](y, mean))) @ X
    values, terms = _of_markers(A, beta, X * (weights * (y - mean))[:, None], information, clusters)
    if family == "binomial" and is_plain(weights, clusters):
        return _with_own_variance(values, A, information)
    return sandwich(values, terms, clusters, units / (units - 1), max(units - np.linalg.matrix_rank(X), 1))


def conditional(A: Array, W: Array, sets: MatchedSets) -> Estimate:
    """The same in a conditional logistic model."""
    X = _standardised(A, W)
    fit = sets.fit(X, np.zeros(X.shape[1]))
    values, _ = _of_markers(A, fit.coefficients, fit.scores, fit.information, INDEPENDENT)
    return _with_own_variance(values, A, fit.information)


def cox(A: Array, W: Array, sets: RiskSets, weights: Array, clusters: Clusters = INDEPENDENT) -> Estimate:
    """The same in Cox's model. Ties are Breslow's, but Efron's for weights or clusters on the study's clock."""
    X = _standardised(A, W)
    model_at = partial(Cox, sets, X, weights, efron=sets.missed is None and not is_plain(weights, clusters))
    model, _ = fit_hazards(model_at, X, np.zeros(X.shape[1]), weights[sets.event].sum())
    scores = model.score_residuals() * weights[:, None]
    values, terms = _of_markers(A, model.coefficients, scores, model.information(), clusters)
    if not is_plain(weights, clusters):
        return sandwich(values, terms, clusters, 1.0)
    return _with_own_variance(values, A, model.information())


def _with_own_variance(values: Array, A: Array, information: Array) -> Estimate:
    """The coefficients of `A`, with the model's variance in place of the sandwich."""
    sds, inverse = np.atleast_1d(A.std(axis=0)), np.linalg.pinv(information, rcond=1e-13, hermitian=True)
    return Estimate.of(values, unseen=inverse[: len(sds), : len(sds)] / np.outer(sds, sds))


def is_plain(weights: Array, clusters: Clusters) -> bool:
    """Whether there are no weights and no clusters. A logistic or Cox model then has its own variance, as in R."""
    return clusters.codes is None and np.allclose(weights, 1)


def wald_p_value(coefficients: Estimate) -> float:
    """Wald's test that all the `coefficients` are zero. It is NaN if any is, or if they are collinear."""
    z, se, count, degrees = coefficients.z, coefficients.se, len(coefficients.values), coefficients.degrees
    if np.isnan(z).any() or np.linalg.matrix_rank(correlation := coefficients.covariance / np.outer(se, se)) < count:
        return np.nan
    wald = z @ np.linalg.solve(correlation, z)
    return float(chdtrc(count, wald) if np.isinf(degrees) else fdtrc(count, degrees, wald / count))


def rejection_rate(terms: float, level: float) -> float:
    """How often a test at `level` rejects a true null, if its sandwich is a sum of so many effective `terms`.

    With a rare outcome, a coefficient errs as the mean of the cases' markers does, and the sandwich is their variance.
    Their ratio is then Student's, though the test takes it for normal.
    """
    degrees = max(terms - 1, 1e-9)
    return float(2 * stdtr(degrees, -normal_critical(level) * np.sqrt(degrees / (degrees + 1))))


def _standardised(A: Array, W: Array) -> Array:
    X = np.column_stack([A, W[:, np.ptp(W, axis=0) > 0]])
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _of_markers(A: Array, beta: Array, scores: Array, information: Array, clusters: Clusters) -> tuple[Array, Array]:
    """The coefficients of `A` in its own units, and each row's part in their error, from weighted `scores`.

    A coefficient is NaN if the fit has no finite estimate of it, as when no case is a responder.
    """
    sds = np.atleast_1d(A.std(axis=0))
    inverse = np.linalg.pinv(information, rcond=1e-13, hermitian=True)[: len(sds)]
    totals = clusters.totals(terms := inverse @ scores.T)
    is_identified = np.abs(np.diagonal(inverse @ information) - 1) < 1e-3
    is_settled = np.abs(totals.sum(axis=1)) < SETTLED * np.minimum(np.linalg.norm(totals, axis=1), 1)
    return np.where(is_identified & is_settled, beta[: len(sds)] / sds, np.nan), terms / sds[:, None]
