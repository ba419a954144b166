"""From a study's learner entry (a name, formula, import path or estimator) to an unfitted estimator."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from formulaic.errors import FormulaicError
from sklearn.base import clone, is_classifier

from txshift.arrays import Array
from txshift.errors import suggestion
from txshift.learners.densities import DensityEnsemble, LocationScaleDensity
from txshift.learners.fitting import weight_keyword
from txshift.learners.formulas import check_rowwise, variables_of
from txshift.learners.glm import GLM
from txshift.learners.hal import HALClassifier, HALRegressor
from txshift.learners.hal_density import HALDensity
from txshift.learners.presets import Role, is_named, names_for
from txshift.learners.stacking import Ensemble, named
from txshift.learners.super_learner import SuperLearner


def build_learner(entry: Any, role: Role) -> Any:
    learner = _built(entry, role)
    if isinstance(learner, HALDensity) and learner.support is None:
        return clone(learner).set_params(support=role.support)
    return learner


def _built(entry: Any, role: Role) -> Any:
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
        model = GLM(entry["formula"], family, columns=list(role.columns), aliases=dict(role.aliases))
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


def _named_regression(name: str, role: Role) -> Any:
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
    params = dict(entry.get("params") or {})
    return maker(
        **{key: _imported(it) if isinstance(it, dict) and "estimator" in it else it for key, it in params.items()}
    )


def _leaves(learner: Any) -> Iterator[Any]:
    """The learner itself, or an ensemble's candidates."""
    if isinstance(learner, Ensemble) and learner.candidates is not None:
        for candidate in named(learner.candidates).values():
            yield from _leaves(candidate)
    else:
        yield learner


def check_learner(stage: str, entry: Any, role: Role | None = None, X: Array | None = None) -> None:
    """Refuse, before any fit, a learner that cannot do its stage. With `role` and `X`, check it on the data too."""
    for learner in _leaves(build_learner(entry, role or Role(stage))):
        needed = "pdf" if stage == "density" else "predict_proba" if _classifies(learner) else "predict"
        if not all(hasattr(learner, method) for method in ("fit", "get_params", needed)):
            raise ValueError(f"{type(learner).__name__} is not a scikit-learn estimator with a {needed} method.")
        weight_keyword(learner)
        if hasattr(learner, "_parameter_constraints"):
            learner._validate_params()
        if role and _classifies(learner) and not role.binary:
            raise ValueError(f"{type(learner).__name__} is a classifier, but this response is continuous.")
        model = learner.mean if isinstance(learner, LocationScaleDensity) else learner
        if role and isinstance(model, GLM) and model.formula and model.columns is not None:
            _check_formula(model.formula, [*model.columns, *(model.aliases or {})])
            if X is not None:
                _try_formula(model.formula, X, list(model.columns), model.aliases or {})


def _classifies(learner: Any) -> bool:
    return hasattr(learner, "__sklearn_tags__") and is_classifier(learner)


def _check_formula(formula: str, known: list[str]) -> None:
    try:
        unknown = sorted(variables_of(formula) - set(known) - {"np"})
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None
    if unknown:
        raise ValueError(
            f"the formula uses {unknown[0]!r}.{suggestion(unknown[0], known)} "
            f"This stage has {', '.join(dict.fromkeys(known))}."
        )


def _try_formula(formula: str, X: Array, names: list[str], aliases: Mapping[str, str]) -> None:
    try:
        check_rowwise(formula, X, names, aliases)
    except FormulaicError as error:
        raise ValueError(f"cannot compute the formula {formula!r}: {str(error).splitlines()[0]}") from None
