"""What a correlates paper shows first: each marker by case status, and its main-terms regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from txshift.arrays import Array, effective_size, from_records, weighted_sd
from txshift.estimation.clusters import Clusters
from txshift.estimation.conventional import Coefficient, Coefficients, cox, glm
from txshift.estimation.cox import RiskSets
from txshift.estimation.data import Assay, Columns, Response
from txshift.estimation.distribution import Histogram, histogram
from txshift.estimation.follow_up import Times
from txshift.estimation.ranges import jeffreys_limits
from txshift.stages.base import Read, Rows, Stage
from txshift.stages.sampling import Sampling, SamplingFit

Record = dict[str, Any]
NO_ESTIMATE = "it has no finite estimate"


@dataclass(frozen=True)
class Described:
    """A marker, with what it takes to speak of it in the assay's terms."""

    name: str
    a: Assay
    base: float | None
    floor: float | None  # responders are above it
    given_floor: float | None  # that, if the study gave it
    held: Columns | None
    recorded: Array | None  # the design's own weights, if the analysis had to lower them
    design: int  # which of the stage's samplings is its own


@dataclass(frozen=True, eq=False, kw_only=True)
class Description(Rows):
    histograms: dict[str, dict[str, Histogram]]  # by marker and group
    correlations: list[list[float]]  # Spearman's, weighted, in the order of `histograms`


@dataclass(frozen=True, eq=False, kw_only=True)
class Descriptives(Stage[Description]):
    name = "descriptives"

    markers: list[Described]
    y: Response
    level: float
    samplings: list[Sampling]

    def run(self, read: Read) -> Description:
        rows, histograms, fits = [], {}, [read(it) for it in self.samplings]
        groups = [self._groups(fit) for fit in fits]
        for marker in self.markers:
            own = groups[marker.design].items()
            clusters = Clusters(self.y.cluster).take(fits[marker.design].measured)
            rows += [
                {"marker": marker.name, "group": group, **self._summary(marker, weights, clusters.take(weights > 0))}
                | self._ratio(marker, groups[marker.design] if group == "case" else {}, clusters)
                for group, weights in own
            ]
            histograms[marker.name] = {group: histogram(marker.a.values, weights) for group, weights in own}
        return Description(columns=from_records(rows), histograms=histograms, correlations=self._correlations(fits))

    def _groups(self, sampling: SamplingFit) -> dict[str, Array]:
        """Each group's weights in phase two."""
        weights, y = sampling.phase_two.weights, sampling.counted(self.y)[sampling.measured]
        return (
            {"case": weights * np.nan_to_num(y), "non-case": weights * (y == 0)} if self.y.binary else {"all": weights}
        )

    def _summary(self, marker: Described, weights: Array, clusters: Clusters) -> Record:
        a, shares = marker.a.values[weights > 0], weights[weights > 0] / weights.sum()
        units, mean, tails = clusters.count(len(a)), shares @ a, np.array([1 - self.level, 1 + self.level]) / 2
        se = (
            np.linalg.norm(clusters.totals(shares * (a - mean))) * np.sqrt(units / (units - 1)) if units > 1 else np.nan
        )
        means = np.append(mean, mean + stdtrit(units - 1, tails) * se)
        rates = np.full(3, np.nan)
        if marker.floor is not None:
            rate = np.array([np.average(a > marker.floor, weights=shares)])
            terms = shares * ((a > marker.floor) - rate)
            size = effective_size(shares) / clusters.design_effect(terms, terms @ terms)
            rates = np.concatenate([rate, *jeffreys_limits(rate, size, self.level)])
        names = ("responders", "responders_lower", "responders_upper", "mean", "lower", "upper")
        return {
            "assayed": len(a),
            **dict(zip(names, [*rates, *(marker.base**means if marker.base else means)], strict=True)),
        }

    def _ratio(self, marker: Described, groups: dict[str, Array], clusters: Clusters) -> Record:
        """Of geometric means, with the degrees of freedom of the smaller group."""
        names, a = ("ratio", "ratio_lower", "ratio_upper"), marker.a.values
        units = min((clusters.take(it > 0).count(int(np.count_nonzero(it))) for it in groups.values()), default=0)
        if not marker.base or units < 2:
            return dict.fromkeys(names, np.nan)
        cases, others = (it / it.sum() for it in groups.values())
        errors = clusters.totals(cases * (a - cases @ a) - others * (a - others @ a))
        margin = stdtrit(units - 1, (1 + self.level) / 2) * np.linalg.norm(errors) * np.sqrt(units / (units - 1))
        return dict(zip(names, marker.base ** ((cases - others) @ a + np.array([0, -margin, margin])), strict=True))

    def _correlations(self, fits: list[SamplingFit]) -> list[list[float]]:
        """Among those assayed for both, with each marker's ranks taken over all its values."""
        assayed = np.any([fit.measured for fit in fits], axis=0)
        ranks, roots = np.zeros((2, len(self.markers), assayed.sum()))
        for at, marker in enumerate(self.markers):
            rows, weights = fits[marker.design].measured[assayed], fits[marker.design].phase_two.weights
            which = np.unique(marker.a.values, return_inverse=True)[1]
            masses = np.bincount(which, weights) / weights.sum()
            roots[at, rows], ranks[at, rows] = weights**0.5, (np.cumsum(masses) - masses / 2)[which] - 0.5
        squares = (roots * ranks**2) @ roots.T
        with np.errstate(invalid="ignore"):
            return np.round((roots * ranks) @ (roots * ranks).T / np.sqrt(squares * squares.T), 3).tolist()


@dataclass(frozen=True, kw_only=True)
class Conventional:
    """The weighted Cox, logistic or linear model on main terms."""

    W: Columns
    y: Response
    times: Times | None

    def fit(self, A: Array, held: Columns | None, recorded: Array | None, sampling: SamplingFit) -> Coefficients:
        measured, y = sampling.measured, self.y.values[sampling.measured]
        W = (self.W.take(measured).beside(held) if held else self.W.take(measured)).values
        weights, clusters = (
            sampling.phase_two.weights if recorded is None else recorded,
            Clusters.of(self.y).take(measured),
        )
        if self.times:
            return cox(A, W, RiskSets(self.times.time[measured], y == 1), weights, clusters)
        followed, family = ~np.isnan(y), "binomial" if self.y.binary else "gaussian"
        if not np.all(spread := np.ptp(A[followed], axis=0)):
            return Coefficients([Coefficient(np.nan, np.nan)] * np.size(spread), np.nan)
        return glm(A[followed], W[followed], y[followed], weights[followed], family, clusters.take(followed))

    def row(self, found: Coefficient, step: float, level: float) -> Record:
        """For a change of `step`. A linear model has no ratio, and its limits are the coefficient's."""
        values = step * (found.value + np.array([0, -1, 1]) * found.margin(level))
        with np.errstate(over="ignore"):  # a unit may be vast beside the marker's spread
            ratio, lower, upper = np.exp(values) if self.y.binary else (np.nan, *values[1:])
        return {
            "model": "cox" if self.times else "logistic" if self.y.binary else "linear",
            **{"coefficient": values[0], "se": step * found.se, "ratio": ratio, "lower": lower, "upper": upper},
            **{
                "p_value": found.p_value,
                "caution": NO_ESTIMATE if np.isnan(found.value) else Clusters.of(self.y).doubt,
            },
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Stage[Rows]):
    name = "regression"

    markers: list[Described]
    model: Conventional
    level: float
    samplings: list[Sampling]

    def run(self, read: Read) -> Rows:
        rows = []
        for marker in self.markers:
            sampling = read(self.samplings[marker.design])
            (found,) = self.model.fit(marker.a.values, marker.held, marker.recorded, sampling).each
            steps = {"unit": 1.0, "sd": float(weighted_sd(marker.a.values, sampling.calibrated_weights))}
            steps |= {"tenfold": np.log(10) / np.log(marker.base)} if marker.base else {}
            rows += [
                {"marker": marker.name, "per": per, **self.model.row(found, step, self.level)}
                for per, step in steps.items()
            ]
        return Rows(columns=from_records(rows))
