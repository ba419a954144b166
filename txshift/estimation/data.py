"""The arrays that the estimators work on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.policy import Piles
from txshift.learners.pooling import level_codes, unpooled

# The classes within which people were sampled. With times, LOST is censored too early to be assayed, and the last two
# are non-cases by the horizon whose competing or late event changed their chance of an assay.
NON_CASE, CASE, LOST, COMPETING, LATE = range(5)


class Columns(NamedTuple):
    """A numeric matrix (rows, columns). The dummies of one factor share its name.

    `levels` has each factor's levels as the user knows them: the reference first, then one for each dummy.
    """

    values: Array
    names: tuple[str, ...]
    levels: Mapping[str, tuple[str | float, ...]] = {}

    @staticmethod
    def of(name: str, values: Array) -> "Columns":
        return Columns(values.astype(float)[:, None], (name,))

    @property
    def distinct_names(self) -> list[str]:
        """A factor's dummies are numbered: site[1], site[2]."""
        return [
            name if self.names.count(name) == 1 else f"{name}[{self.names[:at].count(name) + 1}]"
            for at, name in enumerate(self.names)
        ]

    @property
    def unpooled(self) -> "Columns":
        """Without the factors whose levels are many enough to pool."""
        if (kept := unpooled(self.names)).all():
            return self
        names = tuple(compress(self.names, kept))
        if not names:  # the learners need a column
            return Columns.of("constant", np.zeros(len(self.values)))
        return Columns(self.values[:, kept], names, {name: it for name, it in self.levels.items() if name in names})

    @property
    def codes(self) -> list[Array]:
        """Each row's level of each of those factors."""
        return list(level_codes(self.values, self.names).values())

    def take(self, rows: Array) -> "Columns":
        return self._replace(values=self.values[rows])

    def beside(self, other: "Columns") -> "Columns":
        """These columns, then those of `other` that have a new name."""
        new = [at for at, name in enumerate(other.names) if name not in self.names]
        if not new:
            return self
        names = (*self.names, *(other.names[at] for at in new))
        return Columns(np.column_stack([self.values, other.values[:, new]]), names, {**other.levels, **self.levels})


class Response(NamedTuple):
    """The outcome, NaN where lost to follow-up."""

    values: Array
    name: str
    binary: bool
    sampled_as: Array | None = None  # the classes, where the values alone do not give them
    cluster: Array | None = None  # outcomes with the same number need not be independent

    def take(self, rows: Array) -> "Response":
        classes, cluster = (None if it is None else it[rows] for it in (self.sampled_as, self.cluster))
        return self._replace(values=self.values[rows], sampled_as=classes, cluster=cluster)

    @property
    def candidates(self) -> Array:
        """Who could have been assayed."""
        return np.ones(len(self.values), bool) if self.sampled_as is None else self.sampled_as != LOST

    @property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def classes(self) -> Array:
        """Any continuous outcome is NON_CASE."""
        if self.sampled_as is not None:
            return self.sampled_as
        return np.where(self.observed, (self.values == 1) & self.binary, LOST)

    @property
    def range(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def as_columns(self) -> Columns:
        """ΔY, and Δ if anyone was lost: what phase one knows of the outcome."""
        known = Columns.of(self.name, np.nan_to_num(self.values))
        for kind, ending in ((COMPETING, "competing"), (LATE, "late")):
            if (self.classes == kind).any():
                known = known.beside(Columns.of(f"{self.name}_{ending}", self.classes == kind))
        return known if self.observed.all() else known.beside(Columns.of(f"{self.name}_observed", self.observed))


class Assay(NamedTuple):
    """A marker's values in phase two."""

    values: Array
    name: str

    def as_columns(self) -> Columns:
        return Columns.of(self.name, self.values)


class PooledEffects(NamedTuple):
    """For each row's level of each pooled factor (rows, factors)."""

    on_marker: Array  # its mean
    on_outcome: Array  # to its log odds, or its mean


@dataclass(frozen=True)
class Assayed:
    """Phase two of one marker: its values, the covariates, and the piles that are modelled apart."""

    a: Assay
    W: Columns
    piles: Piles
    effects: PooledEffects | None = None  # if given, they stand for those factors in models of the outcome

    def at(self, values: Array) -> "Assayed":
        return replace(self, a=self.a._replace(values=values))

    @property
    def covariates(self) -> Columns:
        """A site's mean of the marker is what makes it a confounder, so that is a covariate."""
        if self.effects is None:
            return self.W
        names = tuple(f"pooled factor {at + 1}" for at in range(self.effects.on_marker.shape[1]))
        return self.W.unpooled.beside(Columns(self.effects.on_marker, names))

    @property
    def offset(self) -> Array:
        """Its effect on the outcome was shrunk in the whole cohort, and a coefficient would undo that."""
        return np.zeros(len(self.a.values)) if self.effects is None else self.effects.on_outcome.sum(axis=1)

    @property
    def columns(self) -> Columns:
        """The marker, the covariates, and an indicator for each pile: non-responders' risk need not join the curve."""
        X, a = self.a.as_columns().beside(self.covariates), self.a.values
        if np.isfinite(self.piles.low):
            X = X.beside(Columns.of(f"{self.a.name}_at_floor", a <= self.piles.low))
        if np.isfinite(self.piles.high):
            X = X.beside(Columns.of(f"{self.a.name}_at_ceiling", a >= self.piles.high))
        return X


@dataclass(frozen=True)
class Design:
    """How a marker was sampled. `probability` is None where it has to be learnt from `covariates` and the outcome."""

    measured: Array
    covariates: Columns
    probability: Array | None = None
    recorded_weights: Array | None = None  # in phase two, where they also stood for those censored early
    by_follow_up: bool | None = None  # whether it depended on that; None if the data are to show


@dataclass(frozen=True)
class Settings:
    """The study's choices of estimator that targeting reads."""

    correction: str
    fluctuation: str
    variance: str
    small_sample: bool  # whether the robust variance guards contrasts too
