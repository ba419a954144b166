"""How a marker multiplies the odds of being a case: logit P = spline(A) + f(W), or the same within matched sets.

Sampling by the outcome moves only the intercept, so it serves every design: Prentice and Pyke (1979),
doi:10.1093/biomet/66.3.403.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, cross_products, positive_part
from txshift.estimation.data import Columns
from txshift.estimation.estimate import Estimate
from txshift.estimation.matched import MatchedSets, compared_cases
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.policy import Piles
from txshift.estimation.sample import Sample
from txshift.estimation.smooth import CaseControl
from txshift.estimation.splines import Curve
from txshift.learners.hinges import hinge_basis
from txshift.learners.likelihood import maximise_likelihood
from txshift.learners.pooling import unpooled
from txshift.tuning import ODDS_COVARIATES_PRIOR, ODDS_LEVEL_SD, ODDS_PRIOR, SMOOTH_MARKER_SD

UNCONVERGED_ODDS = "the model of the odds did not converge"
KNOT_SHARES = np.array([0.05, 0.35, 0.65, 0.95])
INTERCEPT_SD = 30.0


class Observed(NamedTuple):
    """Those of a `sample` whose marker and outcome are both known. The other fields have a row for each of them."""

    sample: Sample
    places: Array  # in the sample
    a: Array
    W: Columns
    y: Array
    weights: Array

    @staticmethod
    def of(a: Array, W: Columns, phase_two: PhaseTwo) -> "Observed":
        """From the marker and the covariates of a `phase_two`."""
        places, weights = np.flatnonzero(phase_two.measured), phase_two.calibrated_weights
        return Observed(phase_two.sample, places, a, W, phase_two.y, weights).take(~np.isnan(phase_two.y))

    def take(self, rows: Array) -> "Observed":
        return Observed(
            self.sample, self.places[rows], self.a[rows], self.W.take(rows), self.y[rows], self.weights[rows]
        )

    @property
    def balanced_weights(self) -> Array:
        """Weights under which the cases count as much as all the rest, since they hold as much of the evidence."""
        is_case = self.y > 0
        return self.weights / np.where(is_case, self.weights[is_case].sum(), self.weights[~is_case].sum())

    @property
    def compared_cases(self) -> int:
        """How many cases there are, less those whose matched set has no control here."""
        is_case, matched = self.y > 0, self.sample.design.matched
        return int(is_case.sum()) if matched is None else compared_cases(matched[self.places], is_case)

    def total(self, values: Array, terms: Array) -> Estimate:
        """`values` whose errors are the totals of `terms` (values, rows)."""
        influence = np.zeros((len(terms), self.sample.size))
        influence[:, self.places] = self.sample.size * terms
        return Estimate.of(values, self.sample.influence(influence))


class OddsFit(NamedTuple):
    """A model of the odds."""

    coefficients: Estimate  # the intercept's, and then those of the terms that were asked about
    of_covariates: Array  # the rest of each row's log odds
    converged: bool


def fit_odds(parts: list[Observed], terms: Array, prior_sds: Array) -> OddsFit:
    """The model of the `parts` together, with these `terms` beside the covariates that they share."""
    W = parts[0].W._replace(values=np.vstack([part.W.values for part in parts]))
    y, weights = np.concatenate([part.y for part in parts]), np.concatenate([part.weights for part in parts])
    basis, levels = hinge_basis(W.unpooled.values), W.values[:, ~unpooled(W.names)]
    X, asked = np.column_stack([np.ones(len(y)), terms, basis.values, levels - levels.mean(axis=0)]), 1 + len(prior_sds)
    sds = [INTERCEPT_SD, *prior_sds, *ODDS_COVARIATES_PRIOR.of(basis.bends), *[ODDS_LEVEL_SD] * levels.shape[1]]
    precision, offset = np.array(sds) ** -2.0, 0.0
    if codes := [part.sample.design.matched[part.places] for part in parts if part.sample.design.matched is not None]:
        beta, scores, information, converged = MatchedSets(np.concatenate(codes), y > 0).fit(X, precision)
    else:
        y, weights, offset = CaseControl.of(y, weights, binary=True)
        beta, converged = maximise_likelihood(X, y, weights, precision, "binomial", offset)
        chance = expit(X @ beta + offset)
        scores = X * (weights * (y - chance))[:, None]
        information = cross_products(X, weights * chance * (1 - chance)) + np.diag(precision)
    inverse = np.linalg.inv(information)[:asked]
    errors = inverse @ scores.T
    by_part = zip(parts, np.split(errors, np.cumsum([len(part.y) for part in parts])[:-1], axis=1), strict=True)
    influence = (part.total(beta[:asked], own).influence[0] for part, own in by_part)
    # The sandwich misses what the priors settle, and what few cases happen not to show.
    coefficients = Estimate.of(beta[:asked], *influence, unseen=positive_part(inverse[:, :asked] - errors @ errors.T))
    return OddsFit(coefficients, X[:, asked:] @ beta[asked:], converged)


class OddsTerms(NamedTuple):
    """The columns that a marker is given: a natural spline, and a step for a pile, whose true values are unknown."""

    curve: Curve
    piles: Piles

    @staticmethod
    def of(a: Array, weights: Array, piles: Piles) -> "OddsTerms":
        if len(np.unique(a[spread := piles.between(a)])) < 2:
            return OddsTerms(Curve.through(a, weights, KNOT_SHARES), Piles())
        return OddsTerms(Curve.through(a[spread], weights[spread], KNOT_SHARES), piles)

    def at(self, a: Array) -> Array:
        return np.column_stack([self.curve.at(a), a <= self.piles.low, a >= self.piles.high])

    @property
    def prior_sds(self) -> Array:
        return np.append(ODDS_PRIOR.of(self.curve.bends), [SMOOTH_MARKER_SD] * 2)


@dataclass(frozen=True)
class OddsCurve:
    """The fitted curve of one marker in one group of people."""

    people: Observed
    terms: OddsTerms
    fit: OddsFit

    @staticmethod
    def of(people: Observed, piles: Piles) -> "OddsCurve":
        terms = OddsTerms.of(people.a, people.balanced_weights, piles)
        return OddsCurve(people, terms, fit_odds([people], terms.at(people.a), terms.prior_sds))

    def log_odds_ratios(self, values: Array, reference: float) -> Estimate:
        gaps = self.terms.at(values) - self.terms.at(np.array([reference]))
        return self.fit.coefficients.combined(np.pad(gaps, ((0, 0), (1, 0))))

    def log_risk_ratios(self, values: Array, reference: float) -> Estimate:
        """Those of a cohort, were all its people to have each of the `values` in place of the `reference`."""
        X = np.column_stack([np.ones(len(values) + 1), self.terms.at(np.append(reference, values))])
        risks = expit((X @ self.fit.coefficients.values)[:, None] + self.fit.of_covariates)
        totals, slopes = risks @ self.people.weights, (risks * (1 - risks)) @ self.people.weights
        logs = self.fit.coefficients.mapped(np.log(totals), X * (slopes / totals)[:, None])
        return logs.differences(0).take(np.arange(1, len(X)))

    def ratios_over_cases(self, shifted: list[Array], incidence: float) -> Estimate:
        """The risk were the marker to take each of the `shifted` values, over the risk as it is, with no cohort.

        Cases are drawn in proportion to their risk, so that is the mean of their own risk ratios. For a rare disease
        those are odds ratios. An `incidence` gives each case a risk, since their odds against average to its own.
        """
        people, coefficients = self.people, self.fit.coefficients
        gaps = np.array([np.pad(self.terms.at(a) - self.terms.at(people.a), ((0, 0), (1, 0))) for a in shifted])
        odds, shares = np.exp(gaps @ coefficients.values), people.weights * people.y / (people.weights @ people.y)
        own = np.exp(self.terms.at(people.a) @ coefficients.values[1:] + self.fit.of_covariates)
        risks = 1 - 1 / (1 + own * (shares @ (1 / own)) * incidence / (1 - incidence))
        ratios = odds / (1 + risks * (odds - 1))
        means = 1 + (ratios - 1) @ shares
        gradient = np.einsum("sr,srt->st", shares * ratios * (1 - risks * ratios), gaps)
        through_cases = people.total(0 * means, shares * (ratios - means[:, None]))
        both = Estimate.joined(coefficients.mapped(means, gradient), through_cases)
        return both.combined(np.tile(np.eye(len(means)), 2))
