"""Cross-validation folds: over groups, and balanced within strata."""

from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from txshift.arrays import Array, is_binary

Split = tuple[Array, Array]


def assign_folds(strata: Array, n_folds: int, random_state: Any, groups: Array | None = None) -> Array:
    """Deal shuffled rows to the folds, one stratum after another. A stratum may be smaller than `n_folds`.

    A group stays together, and counts as in the highest stratum of its rows.
    """
    if groups is not None:
        unit = np.unique(groups, return_inverse=True)[1]
        unit_strata = np.zeros(unit.max() + 1, int)
        np.maximum.at(unit_strata, unit, np.unique(strata, return_inverse=True)[1])
        return assign_folds(unit_strata, n_folds, random_state)[unit]
    shuffled = check_random_state(random_state).permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    folds = np.empty(len(strata), int)
    folds[order] = np.arange(len(strata)) % n_folds
    return folds


def make_splits(cv: Any, y: Array, groups: Any, strata: Any, random_state: Any) -> list[Split]:
    """(training, held-out) row numbers. `cv` is None, a number of folds, a splitter or a list of splits."""
    if cv is not None and not isinstance(cv, int | np.integer):
        return list(check_cv(cv).split(y[:, None], y, groups))
    if cv is not None and cv < 2:
        raise ValueError(f"cv must be at least 2, not {cv}.")
    if strata is None:
        strata = y if is_binary(y) else np.zeros(len(y))
    units = np.arange(len(y)) if groups is None else np.asarray(groups)
    if (count := len(np.unique(units))) < 2:
        raise ValueError("Cross-validation needs at least 2 samples or groups; got 1 sample.")
    n_folds = min(cv or (5 if count < 1500 else 3), count)
    folds = assign_folds(strata, int(n_folds), random_state, units)
    return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(n_folds)]


def split_weights(splits: list[Split], weights: Array) -> list[Split]:
    """Each split as (training, held-out) weights over all rows. Splits with an empty side are left out."""
    pairs = [tuple(np.bincount(rows, minlength=len(weights)) * weights for rows in split) for split in splits]
    usable = [(training, held_out) for training, held_out in pairs if training.any() and held_out.any()]
    if not usable:
        raise ValueError("No fold has weight both in training and held out; more than 1 sample needs a weight.")
    return usable
