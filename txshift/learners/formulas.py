"""Model formulas over a numeric matrix whose factors are already dummy columns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.transforms import basis_spline, stateful_transform

from txshift.arrays import Array

LABEL_COMPARISON = re.compile(r"""(==|!=|\bin\b|\bisin)[\s(\[]*['"]|['"]\s*(==|!=)""")


def right_side(formula: str) -> str:
    """Each stage knows its own response, so a left side is allowed and not used."""
    return formula.split("~")[-1]


def variables_of(formula: str) -> set[str]:
    return set(Formula(re.sub(r"(?<![\w.])\.(?![\w.])", "1", right_side(formula))).required_variables)


@stateful_transform
def _extended_spline(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """Shifted and held-out values lie beyond the training range, where formulaic's own `bs` stops."""
    return basis_spline(x, *arguments, _state=_state, **{"extrapolation": "extend"} | options)


CONTEXT = {"bs": _extended_spline}


def _learn(formula: str, training: pd.DataFrame) -> Any:
    return model_matrix(right_side(formula), training, na_action="raise", context=CONTEXT)


def _apply(learnt: Any, rows: pd.DataFrame) -> Array:
    return np.asarray(learnt.model_spec.get_model_matrix(rows, context=CONTEXT), float)


def expand(formula: str, training: Array, X: Array, names: list[str], aliases: Mapping[str, str]) -> Array:
    """The formula's columns at X, with splines and centring learnt from `training`."""
    learnt = _learn(formula, _frame(training, names, aliases))
    return np.asarray(learnt, float) if X is training else _apply(learnt, _frame(X, names, aliases))


def check_rowwise(formula: str, X: Array, names: list[str], aliases: Mapping[str, str]) -> None:
    """Refuse a formula that would fit without complaint and predict wrongly."""
    if LABEL_COMPARISON.search(formula):
        raise ValueError(
            f"the formula {formula!r} compares with a label, but factors reach it as numbered levels. "
            "Use the whole factor, or add a 0/1 column to the data."
        )
    learnt = _learn(formula, _frame(X, names, aliases))
    whole, part = np.asarray(learnt, float), _apply(learnt, _frame(X[1::3], names, aliases))
    if not np.allclose(whole[1::3], part, rtol=1e-9, atol=1e-12 * np.abs(whole).max()):
        raise ValueError(
            f"a term of {formula!r} depends on other rows, as a mean or a rank does, so it would cancel a shift. "
            "Use center(…) or scale(…), which remember the training data."
        )


def _frame(X: Array, names: list[str], aliases: Mapping[str, str]) -> pd.DataFrame:
    columns = {}
    for name in dict.fromkeys(names):
        dummies = X[:, [at for at, other in enumerate(names) if other == name]]
        width = dummies.shape[1]
        codes = dummies @ np.arange(1, width + 1)
        columns[name] = codes if width == 1 else pd.Categorical.from_codes(codes.astype(int), range(width + 1))
    return pd.DataFrame({alias: columns[name] for alias, name in aliases.items() if name in columns} | columns)
