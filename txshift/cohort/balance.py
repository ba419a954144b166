"""Whether phase two, weighted, resembles the cohort. If it does not, the sampling is not what the study says."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from txshift.arrays import Array, orthonormal_span
from txshift.cohort.doubts import SURPRISING, Doubt
from txshift.estimation.data import AssayDesign
from txshift.estimation.sample import NON_CASE, Sample
from txshift.learners.hinges import hinge_basis

LEAST_GAP = 0.25  # in SDs
FEWEST_EXPECTED = 5  # assays of a level, below which its share is too lumpy to judge


def balance_doubts(design: AssayDesign, sample: Sample, groups: Mapping[str, Array]) -> Iterator[Doubt]:
    """Among non-cases, in each covariate and in each column of `groups`, which holds everyone's level."""
    rows, W = sample.design.classes == NON_CASE, sample.covariates
    measured = design.measured[rows]
    if not 0 < measured.mean() < 1:
        return
    terms = [(name, W.values[rows, at]) for at, name in enumerate(W.names)]
    terms += [(name, 1.0 * (levels[rows] == it)) for name, levels in groups.items() for it in np.unique(levels)]
    names, X = [name for name, _ in terms], np.column_stack([values for _, values in terms])
    is_judged = X.std(axis=0) > 0
    is_judged &= np.sum(np.median(X, axis=0) != X, axis=0) * measured.mean() >= FEWEST_EXPECTED
    X = (X - X.mean(axis=0)) / np.where(is_judged, X.std(axis=0), np.inf)
    if design.probability is None:  # the fit of g will balance whatever it is given
        V = design.covariates.take(rows)
        X[:, np.isin(names, V.names)] = 0
        given = orthonormal_span(np.column_stack([np.ones(len(X)), hinge_basis(V.unpooled.values).values]))
        X = X - given @ (given.T @ X)
    weights = np.ones(measured.sum()) if design.probability is None else 1 / design.probability[rows][measured]
    shares = weights / weights.sum()
    gap = shares @ X[measured]
    se = np.sqrt(np.maximum(shares**2 @ (X[measured] - gap) ** 2, shares @ shares * X.var(axis=0)))
    for name in dict.fromkeys(
        np.array(names)[np.abs(gap) > np.maximum(LEAST_GAP, -ndtri(SURPRISING / len(names)) * se)]
    ):
        remedy = (
            "If the sampling depended on it, list it under `sampling.covariates` with the rest."
            if design.probability is None
            else "Check that the weights or strata are those of this cohort and visit."
        )
        yield Doubt(str(name), f"Once weighted, those assayed do not resemble the cohort in {name}. {remedy}")
