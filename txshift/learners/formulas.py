"""Model formulas over a numeric matrix whose factors are already dummy columns."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix

from txshift.arrays import Array


def right_side(formula: str) -> str:
    """Each stage knows its own response, so a left side is allowed and not used."""
    return formula.split("~")[-1]


def variables_of(formula: str) -> set[str]:
    return set(Formula(re.sub(r"(?<![\w.])\.(?![\w.])", "1", right_side(formula))).required_variables)


def expand(formula: str, training: Array, X: Array, names: list[str], aliases: Mapping[str, str]) -> Array:
    """The formula's columns at X, with splines and centring learnt from `training`."""
    learnt = model_matrix(right_side(formula), _frame(training, names, aliases), na_action="raise", context={})
    return np.asarray(learnt if X is training else learnt.model_spec.get_model_matrix(_frame(X, names, aliases)), float)


def _frame(X: Array, names: list[str], aliases: Mapping[str, str]) -> pd.DataFrame:
    columns = {}
    for name in dict.fromkeys(names):
        dummies = X[:, [at for at, other in enumerate(names) if other == name]]
        width = dummies.shape[1]
        codes = dummies @ np.arange(1, width + 1)
        columns[name] = codes if width == 1 else pd.Categorical.from_codes(codes.astype(int), range(width + 1))
    return pd.DataFrame({alias: columns[name] for alias, name in aliases.items() if name in columns} | columns)
