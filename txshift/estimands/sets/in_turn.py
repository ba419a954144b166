"""Each marker of a large set with the others held fixed, in a time that grows as the square of the set.

Every marker's models are those that hold the whole set, less its own few terms. So those are solved once, and each
marker's follow from them.
"""

from dataclasses import replace

import numpy as np

from txshift.arrays import Array, orthonormal_span
from txshift.estimands.evidence.effects import (
    Effects,
    GuidedRegressions,
    differences,
    model_around,
    weighted_terms,
)
from txshift.estimands.evidence.estimator import ScoreData, ScoreTest, Tests
from txshift.estimation.data import Columns
from txshift.estimation.sample import Outcome
from txshift.learners.guided import GuidedFit
from txshift.learners.hinges import KNOTS, MOST_TERMS, Basis, hinge_basis
from txshift.stages.prognosis import Expected


class Span:
    """The space of some `columns`, from which a few at a time can be taken. `vectors` are orthonormal, and span it."""

    def __init__(self, columns: Array, vectors: Array) -> None:
        coordinates = vectors.T @ columns
        # A span may have had no room for the bends.
        self._is_inside = np.isclose(np.sum(coordinates**2, axis=0), np.sum(columns**2, axis=0), rtol=1e-9, atol=0)
        self._vectors, self._duals = vectors, np.linalg.pinv(coordinates * self._is_inside, rcond=1e-9)
        self.is_repeated = self._is_inside & (np.vecdot(self._duals, coordinates.T) < 1 - 1e-6)  # by other columns

    def without(self, left_out: Array) -> Array:
        """Columns S whose SS′ projects on the others' space. None of those `left_out` may be repeated."""
        directions = np.linalg.qr(self._duals[left_out[self._is_inside[left_out]]].T)[0]
        return self._vectors - self._vectors @ directions @ directions.T


class HeldTerms:
    """The terms of a set's markers, and of whatever else is held fixed, with the column that each came from."""

    def __init__(self, columns: Columns) -> None:
        own = [hinge_basis(column[:, None]) for column in columns.values.T]
        self.basis = Basis(np.hstack([part.values for part in own]), np.concatenate([part.bends for part in own]))
        self.owners = np.repeat(np.arange(len(own)), [len(part.bends) for part in own])

    @property
    def are_many(self) -> bool:
        """Whether any marker's others leave a rich basis no room, which would give each marker terms of its own."""
        return len(self.owners) - 1 - len(KNOTS) >= MOST_TERMS

    def without(self, marker: int) -> Basis:
        return self.basis._replace(values=self.basis.values * (self.owners != marker))


class InTurn:
    """The tests and effects of a set's markers, each with the others' `terms` held fixed.

    `data` and `expected` are those of its phase two with nothing held, and `outcome` is that of the assayed.
    """

    def __init__(self, terms: HeldTerms, data: ScoreData, expected: Expected, outcome: Outcome, seed: int) -> None:
        self.terms, self.data, self.expected, self.outcome, self.seed = terms, data, expected, outcome, seed
        self._fit_mean, self._fit_spread = GuidedFit(), GuidedFit()
        whole, given_all = self._holding(terms.basis)
        strata = [] if data.strata is None else [data.strata]
        columns = np.column_stack([np.ones(len(data.weights)), whole.basis.values, *strata])
        self._spans = [Span(columns, ScoreTest(whole, seed, fit=self._fit_spread).span)]
        self._regressions = None
        if data.continuous:
            self._spans.append(Span(weighted := weighted_terms(whole), orthonormal_span(weighted)))
        else:
            self._regressions = GuidedRegressions(whole, model_around(given_all, whole))

    def can_take(self, marker: int) -> bool:
        """Whether leaving its terms out takes them out of the model, as it does not if other columns repeat them."""
        return not any(span.is_repeated[self._places(marker)].any() for span in self._spans)

    def __call__(self, marker: int, values: Array) -> tuple[ScoreData, Tests, Effects]:
        """The test and the effect of the set's `marker`, which has these `values`."""
        (data, expected), places = self._holding(self.terms.without(marker)), self._places(marker)
        test = ScoreTest(data, self.seed, self._spans[0].without(places), self._fit_spread)
        tests = test(values[None])
        if self._regressions is None:
            return data, tests, differences(tests.residuals, test.c, data, self._spans[1].without(places))
        return data, tests, self._regressions(tests.residuals, test.c, data, model_around(expected, data))

    def _places(self, marker: int) -> Array:
        """Of its terms, after the intercept and the covariates'."""
        return 1 + len(self.data.basis.bends) + np.flatnonzero(self.terms.owners == marker)

    def _holding(self, held: Basis) -> tuple[ScoreData, Expected]:
        data = self.data
        expected = self.expected.given(held, data.basis, self.outcome, data.weights, self._fit_mean)
        basis, design = data.basis.beside(held), data.design.beside(held)
        return replace(data, residual=expected.residual, basis=basis, design=design), expected
