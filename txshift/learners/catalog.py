"""From a study's learner entry (a name, formula, import path or estimator) to an unfitted estimator."""

import re
from copy import copy
from pkgutil import resolve_name
from typing import Any

from sklearn.base import clone

from txshift.errors import suggestion
from txshift.learners.densities import DensityEnsemble, LocationScaleDensity
from txshift.learners.foreign import by_name
from txshift.learners.glm import GLM
from txshift.learners.hal import HALClassifier, HALRegressor
from txshift.learners.hal_density import HALDensity
from txshift.learners.presets import LearnerRole, is_named, names_for
from txshift.learners.shrunk import ShrunkByClass
from txshift.learners.stacking import Ensemble, named
from txshift.learners.super_learner import SuperLearner


def build_learner(entry: Any, role: LearnerRole) -> Any:
    learner = _built(entry, role)
    if isinstance(learner, HALDensity) and learner.support is None:
        return clone(learner).set_params(support=role.support)
    return _given_names(learner, role)


def _given_names(learner: Any, role: LearnerRole) -> Any:
    """`learner`, with every formula and every estimator that is not ours in it told the stage's columns."""
    if isinstance(learner, Ensemble) and learner.candidates is not None:
        candidates = {name: _given_names(it, role) for name, it in named(learner.candidates).items()}
        return _with(learner, candidates=candidates)
    if isinstance(learner, LocationScaleDensity):
        parts = {"mean": learner.mean, "variance": learner.variance}
        return _with(learner, **{name: _given_names(it, role) for name, it in parts.items() if it is not None})
    if isinstance(learner, GLM) and learner.formula and learner.columns is None:
        by_position = re.findall(r"\bx\d+\b", learner.formula)
        if not set(by_position) - set(role.columns):
            return _with(learner, **_names_of(role))
    return by_name(learner, role.columns, role.levels)


def _with(learner: Any, **settings: Any) -> Any:
    changed = copy(learner)
    vars(changed).update(settings)
    return changed


def _names_of(role: LearnerRole) -> dict[str, Any]:
    return {"columns": list(role.columns), "aliases": dict(role.aliases), "levels": dict(role.levels)}


def _built(entry: Any, role: LearnerRole) -> Any:
    if is_named(role.stage, entry):
        return _named_density(entry) if role.stage == "density" else _named_regression(entry, role)
    if isinstance(entry, str):
        if "~" not in entry and "." not in entry:
            names = names_for(role.stage)
            raise ValueError(
                f"unknown learner {entry!r}.{suggestion(entry, names)} Use one of {', '.join(names)}, "
                "a formula such as '~ age + I(age**2)', or an import path."
            )
        entry = {"formula" if "~" in entry else "estimator": entry}
    if not isinstance(entry, dict):
        return entry
    if set(entry) == {"formula"}:
        family = "binomial" if role.binary else "gaussian"
        model = GLM(entry["formula"], family, **_names_of(role))
        return LocationScaleDensity(model) if role.stage == "density" else model
    if set(entry) == {"super"} and isinstance(entry["super"], list | dict):
        members = entry["super"]
        if isinstance(members, list):
            members = {f"{at + 1}. {_label(member)}": member for at, member in enumerate(members)}
        ensemble = DensityEnsemble if role.stage == "density" else SuperLearner
        return ensemble({name: _built(member, role) for name, member in members.items()}, random_state=None)
    return _imported(entry)


def _label(entry: Any) -> str:
    return str(next(iter(entry.values())) if isinstance(entry, dict) and entry else entry)


def _named_regression(name: str, role: LearnerRole) -> Any:
    if name == "shrunk":
        return ShrunkByClass(list(role.unpenalized))
    hal = HALClassifier if role.binary else HALRegressor
    if name == "hal":
        return hal(order=0, max_degree=2, unpenalized=list(role.unpenalized), random_state=None)
    if name == "smooth":
        return hal(order=1, max_degree=2, unpenalized="all", random_state=None)
    family = "binomial" if role.binary else "gaussian"
    if name == "ensemble":
        members = {
            "GLM with normal priors": GLM(family=family, prior_sd=0.5),
            "HAL": hal(max_degree=2, cv=3, random_state=None),
        }
        return SuperLearner(members, cv=3, random_state=None)
    return SuperLearner(random_state=None) if name == "super" else GLM(family=family)


def _named_density(name: str) -> Any:
    if name == "hal":
        return HALDensity(random_state=None)
    if name == "ensemble":
        return DensityEnsemble(random_state=None)
    return LocationScaleDensity(residuals="kernel" if name == "kernel" else "normal")


def _imported(entry: dict[str, Any]) -> Any:
    if "estimator" not in entry or not set(entry) <= {"estimator", "params"}:
        raise ValueError("give {formula: …}, {super: […]} or {estimator: import.path, params: {…}}.")
    try:
        maker = resolve_name(entry["estimator"])
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot import {entry['estimator']!r} ({error}). Check the path, and install it.") from None
    if not (isinstance(maker, type) and hasattr(maker, "fit")):
        raise ValueError(f"{entry['estimator']!r} is not an estimator class.")
    return maker(**{key: _parameter(it) for key, it in dict(entry.get("params") or {}).items()})


def _parameter(value: Any) -> Any:
    """With the estimators in it built. YAML has no tuples, which scikit-learn wants for a named step."""
    if isinstance(value, dict) and "estimator" in value:
        return _imported(value)
    if not isinstance(value, list):
        return value
    items = [_parameter(it) for it in value]
    is_named_step = len(items) > 1 and isinstance(items[0], str) and hasattr(items[1], "fit")
    return tuple(items) if is_named_step else items
