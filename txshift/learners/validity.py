"""Which learners `cross_fit: auto` cross-fits. Importing this loads no scikit-learn.

An estimator is judged by its repr, which is all that a manifest keeps, so the methods paragraph agrees with the fit.
"""

import re
from collections.abc import Iterator
from typing import Any, Literal

from txshift.learners.presets import is_formula, is_named, unquoted

CrossFitting = int | Literal["auto"]
AUTO_FOLDS = 5
# What the named learners are made of, and scikit-learn's own main-terms GLMs.
SHOWN_VALID = frozenset(
    {"GLM", "HALClassifier", "HALRegressor", "SuperLearner", "HALDensity", "LocationScaleDensity", "DensityEnsemble"}
    | {"LinearRegression", "LogisticRegression"}
)
# A default repr, or the ellipsis in a long one, hides what is there, so each counts as an unknown class.
CLASS_IN_REPR = re.compile(r"\w+(?=\()|<|\.\.\.")


def needs_cross_fitting(stage: str, entry: Any) -> bool:
    """Whether a study's learner must be cross-fitted: some part of it is not shown to give valid intervals without."""
    if is_named(stage, entry) or is_formula(entry):
        return False
    if isinstance(entry, dict) and "super" in entry:
        members = entry["super"].values() if isinstance(entry["super"], dict) else entry["super"]
        return any(needs_cross_fitting(stage, member) for member in members)
    classes = set(_classes_in(entry))
    has_own_penalties = "penalties" in str(entry)  # HAL is valid with the penalty that it chooses for itself
    return has_own_penalties or not classes or not classes <= SHOWN_VALID


def _classes_in(entry: Any) -> Iterator[str]:
    """The classes in an import path and its `params`, or in a repr. Only ours and scikit-learn's lose their path."""
    if isinstance(entry, dict):
        yield from _classes_in(entry["estimator"])
        yield from _nested_classes(entry.get("params"))
    elif isinstance(entry, str) and re.fullmatch(r"[\w.:]+", entry):
        yield re.sub(r"^(sklearn|txshift)\b.*[.:]", "", entry)
    else:
        yield from CLASS_IN_REPR.findall(unquoted(str(entry)))


def _nested_classes(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and "estimator" in value:
        yield from _classes_in(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _nested_classes(item)
    elif not is_formula(value):
        yield from CLASS_IN_REPR.findall(unquoted(str(value)))
