"""A conditional density from the hazards of bins, which one highly adaptive lasso fits.

Díaz and van der Laan (2011), doi:10.2202/1557-4679.1356, pool the bins' hazards into one regression. The weights and
the lasso come from the supplement of Hejazi et al. (2021), doi:10.1111/biom.13375.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit

from txshift.arrays import TIE, Array, weighted_quantiles
from txshift.learners.densities import ConditionalDensity
from txshift.learners.fitting import announce
from txshift.learners.folds import make_splits, split_weights
from txshift.learners.hal import convergence_notes
from txshift.learners.lasso import Lasso, best_index

BINNINGS = {"equal_range": ["equal_range"], "equal_mass": ["equal_mass"], "both": ["equal_range", "equal_mass"]}


class HALDensity(ConditionalDensity):
    """q(a | w) as a histogram whose bin hazards are one logistic HAL in the bin's number and w.

    The bins and the penalty are chosen by weighted cross-validated log-likelihood. The density is flat within a
    bin and zero outside the outer edges.

    Parameters
    ----------
    n_bins : a number of bins, or several to try. By default 1, 1.7 and 3 times the cube root of the rows,
        for as long as more bins do better.
    binning : "equal_range", "equal_mass" or "both".
    bin_edges : edges to use instead. They must cover the data.
    support : (lowest, highest), to widen the outer edges beyond the data.
    order, max_degree, n_knots, penalties, cv, tol, max_iter : as in `HALRegressor`.

    Attributes
    ----------
    bin_edges_, penalty_, cv_risk_ : the choices made, and their held-out mean negative log-likelihood.
    """

    def __init__(
        self,
        n_bins: int | Sequence[int] | None = None,
        binning: str = "both",
        bin_edges: Sequence[float] | None = None,
        support: tuple[float, float] | None = None,
        order: int = 1,
        max_degree: int = 2,
        n_knots: int | Sequence[int] | None = None,
        penalties: Sequence[float] | None = None,
        cv: Any = None,
        tol: float = 1e-4,
        max_iter: int = 200,
        random_state: Any = 0,
    ) -> None:
        self.n_bins = n_bins
        self.binning = binning
        self.bin_edges = bin_edges
        self.support = support
        self.order = order
        self.max_degree = max_degree
        self.n_knots = n_knots
        self.penalties = penalties
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None) -> Self:
        """X is w (rows, features) and y is a (rows,). A participant's hazard rows stay in one fold."""
        W, a, weights = self._training_data(X, y, sample_weight)
        folds = split_weights(make_splits(self.cv, a, groups, strata, self.random_state), weights)
        used = np.flatnonzero(weights)
        held_out_weight = np.sum([held_out for _, held_out in folds], axis=0)[used]
        self.cv_risk_, gap = np.inf, 0.0
        for binning, coarse_to_fine in self._candidate_edges(a[used], weights[used]):
            coarser_risk = np.inf
            for edges in coarse_to_fine:
                bins = _bin_of(a[used], edges)
                person, step = _hazard_rows(bins, edges)
                rows, event = used[person], (step == bins[person]).astype(float)
                lasso = Lasso(*_hazard_columns(W[rows], step, edges), event, weights[rows], True, self)
                penalties = lasso.penalties(self.penalties)
                long_folds = [(training[rows], held_out[rows]) for training, held_out in folds]
                losses = lasso.cross_validate(penalties, long_folds, stop_early=self.penalties is None)
                best, gap = best_index(losses), max(gap, lasso.gap)
                risk = (losses[best] + held_out_weight @ np.log(np.diff(edges))[bins]) / held_out_weight.sum()
                if binning == "equal_mass":
                    # These edges were fitted to the held-out rows too, which flatters each by about one nat.
                    risk += (len(edges) - 2) / len(np.unique(a[used]))
                if risk < self.cv_risk_ - TIE:
                    self.cv_risk_, self.bin_edges_, chosen, path = risk, edges, lasso, penalties[: best + 1]
                if self.n_bins is None and risk > coarser_risk:
                    break
                coarser_risk = risk
        self.fit_, self.penalty_ = chosen.fit(path), float(path[-1])
        self.optimality_gap_ = max(gap, chosen.gap)
        self.notes_ = announce(chosen.notes + convergence_notes(self.optimality_gap_, self.tol))
        return self

    def _candidate_edges(self, a: Array, weights: Array) -> Iterator[tuple[str, list[Array]]]:
        """For each kind of binning, its edges from coarse to fine."""
        if self.bin_edges is not None:
            edges = np.asarray(self.bin_edges, float)
            if len(edges) < 3 or np.any(np.diff(edges) <= 0) or edges[0] > a.min() or edges[-1] < a.max():
                raise ValueError("bin_edges must be at least three rising values that cover the data.")
            yield "given", [edges]
            return
        if self.binning not in BINNINGS:
            raise ValueError(f"binning must be one of {', '.join(BINNINGS)}, not {self.binning!r}.")
        counts = self.n_bins
        if counts is None:
            counts = [max(2, round(factor * len(np.unique(a)) ** (1 / 3))) for factor in (1, 1.7, 3)]
        if np.min(counts) < 2:
            raise ValueError(f"n_bins must be at least 2, not {counts!r}.")
        ends = np.append([a.min(), a.max()], self.support or [])
        low, high = ends.min(), ends.max()
        for binning in BINNINGS[self.binning]:
            yield (
                binning,
                [np.unique([low, *_cuts(a, weights, binning, count, low, high), high]) for count in np.unique(counts)],
            )

    def _pdf(self, W: Array, a: Array) -> Array:
        edges = self.bin_edges_
        bins, slack = _bin_of(a, edges), TIE * np.ptp(edges)
        person, step = _hazard_rows(bins, edges)
        eta = self.fit_.linear_predictor(*_hazard_columns(W[person], step, edges))
        mass = np.ones(len(a))
        np.multiply.at(mass, person, expit(np.where(step == bins[person], eta, -eta)))
        return np.where((a >= edges[0] - slack) & (a <= edges[-1] + slack), mass / np.diff(edges)[bins], 0.0)


def _cuts(a: Array, weights: Array, binning: str, count: int, low: float, high: float) -> Array:
    shares = np.arange(1, count) / count
    if binning == "equal_range":
        return low + shares * (high - low)
    # Cutting between distinct values keeps ties together and gives every bin a width.
    distinct = np.unique(a)
    below = np.minimum(np.searchsorted(distinct, weighted_quantiles(a, weights, shares)), len(distinct) - 2)
    return (distinct[below] + distinct[below + 1]) / 2


def _hazard_rows(bins: Array, edges: Array) -> tuple[Array, ...]:
    """(participant, bin) for each bin that a participant reaches. The last bin's hazard is 1 and needs no row."""
    return np.nonzero(np.arange(len(edges) - 2) <= bins[:, None])


def _bin_of(a: Array, edges: Array) -> Array:
    return np.searchsorted(edges[1:-1], a + TIE * np.diff(edges).min(), side="right")


def _hazard_columns(W: Array, step: Array, edges: Array) -> tuple[Array, Array]:
    """The HAL's features, and an unpenalised baseline.

    The baseline spans flat and bell-shaped histograms, so the lasso shrinks to those and not to a geometric law.
    """
    return np.column_stack([step, W]), np.column_stack([np.log(step + 1), np.log(len(edges) - 2 - step)])
