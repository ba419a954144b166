"""A test that a marker has no effect, which needs no density and no shift, and the effect that goes with it.

    T = Σ (C/g) (Y − μ(W)) (A − m(W))

Markers measured on the same people share all but A, so a whole panel is a few matrix products. T is a weighted
generalised covariance measure: Shah and Peters (2020), doi:10.1214/19-AOS1857.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri, ndtri_exp

from txshift.arrays import Array, effective_size, orthonormal_span
from txshift.errors import Unanalysable
from txshift.estimands.evidence.saddlepoint import normal_scores
from txshift.estimation.clusters import INDEPENDENT, Clusters
from txshift.estimation.sample import CASE, NON_CASE
from txshift.learners.hinges import Basis
from txshift.learners.likelihood import Fit, maximise_likelihood
from txshift.tuning import SPREAD_PRIOR

FEWEST_DEGREES_OF_FREEDOM, FEWEST_TO_PERMUTE = 10, 4
FEWEST_RESPONDERS = 10  # with fewer of them, or of non-cases, the p-value is drawn rather than approximated
EXACT_DRAWS, DRAWS_AT_ONCE = 100_000, 2000
MOST_FILLING_STEPS = 100


@dataclass(frozen=True)
class ScoreData:
    """What the test needs of those assayed, besides their markers."""

    weights: Array
    residual: Array  # Y − μ, and 0 for anyone lost
    classes: Array
    followed: Array
    basis: Basis  # the terms of m
    design: Basis  # the terms of whatever the sampling depended on
    continuous: bool
    # The dummies of large factors. m does not pool them, so the test compares within levels and none can confound it.
    strata: Array | None = None
    clusters: Clusters = INDEPENDENT
    matched: Array | None = None  # each one's set, whose dummies are among the strata

    @property
    def has_few_non_cases(self) -> bool:
        return not self.continuous and bool(np.sum(self.classes == NON_CASE) < FEWEST_RESPONDERS)


class Tests(NamedTuple):
    """The tests of some markers."""

    z: Array  # (markers,) NaN where the covariates determine the marker
    sd: Array  # (markers,) in the cohort
    residuals: Array  # (markers, rows) A − m(W), in SDs
    coefficients: Array  # (markers, rows) of unit length; their inner products are the tests' correlations
    responders: Array  # (markers,) how many values differ from the commonest, if they are few
    design_effect: Array  # (markers,) what clusters multiply the variance by


class ScoreTest:
    """The test in one phase two, for any number of markers.

    m is the least-squares fit on the basis, so T = c·A, where c is what that fit leaves of (Y − μ)/g. A caller that
    already has the basis's `span` may give it, and a quicker way to `fit` the variance.
    """

    def __init__(
        self, data: ScoreData, seed: int = 0, span: Array | None = None, fit: Fit = maximise_likelihood
    ) -> None:
        self.data, self.span, self.seed = data, _span(data) if span is None else span, seed
        self.c = self._residuals(data.weights * data.residual)
        if not self.c @ self.c > 1e-18 * np.sum((data.weights * data.residual) ** 2):
            raise Unanalysable("the covariates determine the outcome among those assayed")
        # Each e² falls short of its variance by its leverage.
        self.inflation = 1 / np.maximum(1 - np.sum(self.span**2, axis=1), 1e-9)
        # Someone alone in their site has no residual, so the variance must fall on the others.
        self.spread = np.sqrt(_expected_squares(self.c, data, self.inflation < 1e6, fit) * self.inflation)

    def _residuals(self, values: Array) -> Array:
        return values - (values @ self.span) @ self.span.T

    def __call__(self, markers: Array) -> Tests:
        """Test `markers` (markers, rows). A NaN is taken to be what the basis predicts, and so adds nothing."""
        gaps, weights = np.isnan(markers), self.data.weights
        means = np.mean(markers, axis=1, keepdims=True, where=~gaps)
        totals, centred = ~gaps @ weights, np.where(gaps, 0, markers - means)
        sd = np.sqrt(centred**2 @ weights / totals - (centred @ weights / totals) ** 2)
        residuals = self._residuals(centred / sd[:, None])
        for _ in range(MOST_FILLING_STEPS):
            if np.abs(residuals[gaps]).max(initial=0) < 1e-8:
                break
            residuals = self._residuals(residuals * ~gaps)
        determined = np.vecdot(residuals, residuals) < 1e-12 * markers.shape[1]
        coefficients = residuals * self.spread
        variance = np.vecdot(coefficients, coefficients)
        if self.data.continuous:  # its spread may depend on the marker even where its mean does not
            variance = np.maximum(variance, residuals**2 @ (self.c**2 * self.inflation))
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(determined, np.nan, residuals @ self.c / np.sqrt(variance))
            coefficients -= coefficients.mean(axis=1, keepdims=True)
            coefficients /= np.linalg.norm(coefficients, axis=1, keepdims=True)
        largest = self._largest_score()
        scores = np.clip(normal_scores(z, coefficients, self.c), -largest, largest)
        if self.data.has_few_non_cases:
            scores = np.sign(z) * self._permutation_scores(residuals)
        excess = _excess_over_commonest(markers, gaps)
        responders = np.count_nonzero(excess, axis=1)
        for at in np.flatnonzero(responders < FEWEST_RESPONDERS):
            scores[at] = np.sign(scores[at]) * np.minimum(abs(scores[at]), self._exact_score(excess[at]))
        effect = self._design_effect(residuals, coefficients, variance)
        return Tests(
            z=scores / np.sqrt(effect),
            sd=sd,
            residuals=residuals,
            coefficients=coefficients,
            responders=responders,
            design_effect=effect,
        )

    def _design_effect(self, residuals: Array, coefficients: Array, variance: Array) -> Array:
        if self.data.clusters.codes is None:
            return np.ones(len(variance))
        return self.data.clusters.design_effect(self._terms(residuals, coefficients), variance)

    def _terms(self, residuals: Array, coefficients: Array) -> Array:
        """Each row's term of T, less its expected share, or a true effect would pass for a likeness in clusters."""
        terms = residuals * self.c
        return terms - terms.sum(axis=1, keepdims=True) * coefficients**2

    def correlation_root(self, tests: Tests) -> Array:
        """A row for each marker that has a z, whose inner products are the tests' correlations, clusters included."""
        has_z = ~np.isnan(tests.z)
        residuals, coefficients = tests.residuals[has_z], tests.coefficients[has_z]
        if self.data.clusters.codes is None:
            return coefficients
        terms = self._terms(residuals, coefficients) / np.linalg.norm(residuals * self.spread, axis=1, keepdims=True)
        root = np.column_stack([coefficients, self.data.clusters.root_of_pairs(terms)])
        return root / np.linalg.norm(root, axis=1, keepdims=True)

    @cached_property
    def _draws(self) -> Array:
        return np.random.default_rng(self.seed).choice(self.c, (FEWEST_RESPONDERS - 1, EXACT_DRAWS))

    def _exact_score(self, excess: Array) -> float:
        """|z| by drawing c's at random. With a handful of responders, T is too lumpy for any approximation."""
        heights, observed = np.sort(excess[excess != 0]), excess @ self.c
        sums, slack = heights @ self._draws[: len(heights)], 1e-9 * abs(observed)
        tail = min(np.sum(sums >= observed - slack), np.sum(sums <= observed + slack))
        return float(max(-ndtri((tail + 1) / (EXACT_DRAWS + 1)), 1e-6))

    def _permutation_scores(self, residuals: Array) -> Array:
        """|z| by dealing the c's out afresh, as in Freedman and Lane (1983), doi:10.1080/07350015.1983.10509354."""
        rng, observed = np.random.default_rng(self.seed), residuals @ self.c
        above, below, slack = np.zeros(len(observed)), np.zeros(len(observed)), 1e-9 * np.abs(observed)
        for _ in range(EXACT_DRAWS // DRAWS_AT_ONCE):
            dealt = self._residuals(rng.permuted(np.tile(self.c, (DRAWS_AT_ONCE, 1)), axis=1))
            # The covariates take up some of each deal, as they did of the outcome.
            sums = (
                dealt
                * (np.linalg.norm(self.c) / np.linalg.norm(dealt, axis=1, keepdims=True).clip(1e-300))
                @ residuals.T
            )
            above += np.sum(sums >= observed - slack, axis=0)
            below += np.sum(sums <= observed + slack, axis=0)
        return np.maximum(-ndtri((np.minimum(above, below) + 1) / (EXACT_DRAWS + 1)), 1e-6)

    def _largest_score(self) -> float:
        """The largest |z| that is possible. No tail is smaller than the chance of one choice of who the cases are."""
        if self.data.continuous:
            return np.inf
        rows, cases = len(self.c), np.sum(self.data.classes == CASE)
        return float(-ndtri_exp(gammaln(cases + 1) + gammaln(rows - cases + 1) - gammaln(rows + 1)))


def _excess_over_commonest(markers: Array, gaps: Array) -> Array:
    """Each value less its marker's commonest, which is found as a median, and so only where few values differ."""
    some = markers if gaps.any() else markers[:, : 2 * FEWEST_RESPONDERS + 1]
    middle = (np.sum(~np.isnan(some), axis=1, keepdims=True) - [1, 0]) // 2
    median = np.take_along_axis(np.sort(some, axis=1), middle, axis=1).mean(axis=1, keepdims=True)
    return np.where(gaps, 0, markers - median)


def _span(data: ScoreData) -> Array:
    """Orthonormal columns for an intercept and the basis, without its bends if there are too few rows for them."""
    basis, strata, rows = data.basis, data.strata, len(data.weights)
    least = FEWEST_TO_PERMUTE if data.has_few_non_cases else FEWEST_DEGREES_OF_FREEDOM
    for values, spare in ((basis.values, rows // 2), (basis.values[:, ~basis.bends], least)):
        span = orthonormal_span(np.column_stack([np.ones(rows), values, *([] if strata is None else [strata])]))
        if rows - span.shape[1] >= spare:
            return span
    raise Unanalysable(f"only {rows:,} were assayed, too few beside the covariates' {span.shape[1] - 1} terms")


def _expected_squares(c: Array, data: ScoreData, has_residual: Array, fit: Fit) -> Array:
    """A smooth fit to c², with the same total.

    With c² itself the variance would rest on the few cases' values, and vanish if none of them is a responder. With
    its mean it would be wrong wherever the marker varies more among those at higher risk.
    """
    # Within a class the weights restore the cohort's mix, which the cases have, of whatever was sampled on.
    mean_weights = np.bincount(data.classes, data.weights) / np.maximum(np.bincount(data.classes), 1)
    shares = has_residual * data.followed * data.weights / mean_weights[data.classes]
    X = np.column_stack([np.ones(len(c)), np.clip(data.design.values, -3, 3)])
    precision = np.append(0.0, SPREAD_PRIOR.of(data.design.bends) ** -2.0)
    squares = np.divide(c**2 / np.mean(c**2), shares, out=np.zeros(len(c)), where=shares > 0)
    # The fit has as much to go on as there are large squares, which with a rare outcome are the cases.
    beta, _ = fit(X, squares, shares * effective_size(c**2) / shares.sum(), precision, "gamma")
    fitted = shares * np.exp(X @ beta)
    return fitted * (c @ c) / fitted.sum()
