"""Model formulas over a numeric matrix. They see its columns by name, and its factors by the user's own levels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import FormulaicError
from formulaic.transforms import basis_spline, stateful_transform

from txshift.arrays import Array
from txshift.errors import Unanalysable, listing, suggestion
from txshift.learners.formula_text import identifiers_for, right_side, uses_of
from txshift.learners.frames import with_levels
from txshift.learners.presets import FactorLevels


class UndefinedTerm(Unanalysable, ValueError):
    """A term is missing or infinite at some value, as a logarithm is at zero."""


@stateful_transform
def _extended_spline(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """Shifted and held-out values lie beyond the training range, where formulaic's own `bs` stops."""
    return basis_spline(x, *arguments, _state=_state, **{"extrapolation": "extend"} | options)


CONTEXT = {"bs": _extended_spline}


class Terms:
    """A formula, read against the names of a matrix's columns, their aliases and the factors' levels."""

    def __init__(self, formula: str, names: Sequence[str], aliases: Mapping[str, str], levels: FactorLevels) -> None:
        self.formula, self.names, self.aliases, self.levels = formula, names, aliases, levels
        self.identifiers = identifiers_for([*names, *aliases])
        self.side = right_side(formula, self.identifiers)
        try:
            self.uses = uses_of(self.side)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None

    def expand(self, training: Array, X: Array) -> Array:
        """The formula's columns at X, with splines and centring learnt from `training`."""
        learnt = self._learn(training)
        return _finite(learnt) if X is training else self._apply(learnt, X)

    def check(self, X: Array) -> None:
        """Refuse a formula that would fit without complaint and mean something else."""
        self._check_names()
        self._check_aliases()
        self._check_comparisons(X)
        learnt = self._learn(X)
        whole, part = _finite(learnt), self._apply(learnt, X[1::3])
        if not np.allclose(whole[1::3], part, rtol=1e-9, atol=1e-12 * np.abs(whole).max()):
            raise ValueError(
                f"a term of {self.formula!r} depends on other rows, as a mean or a rank does, so it would cancel a "
                "shift. Use center(…) or scale(…), which remember the training data, or write the number itself."
            )

    def _check_names(self) -> None:
        if unknown := sorted(self.uses.names - set(self.identifiers.values())):
            known = list(self.identifiers)
            raise ValueError(
                f"the formula uses {unknown[0]!r}.{suggestion(unknown[0], known)} This stage has {', '.join(known)}."
            )

    def _check_aliases(self) -> None:
        """A name that is both a column and an alias is the column only if the alias's own column is named too."""
        used = {name for name, identifier in self.identifiers.items() if identifier in self.uses.names}
        meant = {name if name in self.names else self.aliases[name] for name in used}
        for alias, column in self.aliases.items():
            if alias in used and alias in self.names and column not in meant:
                raise ValueError(
                    f"in the formula {self.formula!r}, {alias!r} is both a covariate and a name for {column!r}. "
                    f"Write {column!r} itself if you mean that. If you mean the covariate, rename it in the data."
                )

    def _check_comparisons(self, X: Array) -> None:
        frame, names = self._frame(X), {identifier: name for name, identifier in self.identifiers.items()}
        for identifier, value in (pair for pair in self.uses.comparisons if pair[0] in names):
            name, column = names[identifier], frame[identifier]
            levels = list(column.cat.categories if column.dtype == "category" else self.levels.get(name, ()))
            if value not in levels and (levels or isinstance(value, str)):
                known = f"Its levels are {listing(map(repr, levels), 12)}" if levels else "It holds numbers"
                raise ValueError(
                    f"the formula {self.formula!r} compares {name} with {value!r}, which is not a level of it. {known}."
                )

    def _learn(self, training: Array) -> Any:
        with np.errstate(all="ignore"):
            return model_matrix(self.side, self._frame(training), na_action="ignore", context=CONTEXT)

    def _apply(self, learnt: Any, X: Array) -> Array:
        with np.errstate(all="ignore"):
            return _finite(learnt.model_spec.get_model_matrix(self._frame(X), context=CONTEXT))

    def _frame(self, X: Array) -> pd.DataFrame:
        frame = with_levels(X, self.names, self.levels)
        columns = {alias: frame[name] for alias, name in self.aliases.items() if name in frame} | dict(frame.items())
        return pd.DataFrame({self.identifiers[name]: self._as_used(name, it) for name, it in columns.items()})

    def _as_used(self, name: str, column: pd.Series) -> pd.Series:
        """A factor of two levels can stand for a number: its own, or else 0 and 1 in the order of its levels."""
        if column.dtype != "category" or len(column.cat.categories) != 2:
            return column
        is_compared = any(self.identifiers[name] == it for it, _ in self.uses.comparisons)
        in_arithmetic = self.identifiers[name] in self.uses.in_arithmetic
        if column.cat.ordered and (in_arithmetic or list(column.cat.categories) == [0, 1]):
            return column.astype(float)
        return column.cat.codes.astype(float) if in_arithmetic and not is_compared else column


def _finite(matrix: Any) -> Array:
    values = np.asarray(matrix, float)
    if not np.isfinite(values).all():
        raise UndefinedTerm("a term of the formula is undefined; for a logarithm use `transform`")
    return values
