"""A numeric matrix, whose factors are dummy columns that share a name, as a DataFrame in the user's own terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.learners.presets import FactorLevels


def with_levels(X: Array, names: Sequence[str], levels: FactorLevels) -> pd.DataFrame:
    """One column for each name. A factor whose levels are not known has them numbered from 0."""
    columns = {}
    for name in dict.fromkeys(names):
        block = X[:, [other == name for other in names]]
        is_factor = name in levels or block.shape[1] > 1
        columns[name] = _factor(block, levels.get(name, range(block.shape[1] + 1))) if is_factor else block[:, 0]
    return pd.DataFrame(columns)


def _factor(dummies: Array, levels: Sequence[Any]) -> pd.Categorical:
    codes = dummies @ np.arange(1, dummies.shape[1] + 1)
    factor = pd.Categorical.from_codes(codes.astype(int), [_plain(level) for level in levels])
    are_numbers = not any(isinstance(level, str) for level in levels)
    return factor.reorder_categories(sorted(factor.categories), ordered=True) if are_numbers else factor


def _plain(level: Any) -> Any:
    return int(level) if isinstance(level, float) and level.is_integer() else level


def with_dummies(X: Array, names: Sequence[str], levels: FactorLevels) -> pd.DataFrame:
    """X's own columns, with dummies named as pandas would: site_north, site_west."""
    dummies = {name: iter(factor[1:]) for name, factor in levels.items()}
    return pd.DataFrame(X, columns=[f"{it}_{_plain(next(dummies[it]))}" if it in dummies else it for it in names])
