"""How sample weights reach a learner."""

from functools import cache
from inspect import Parameter, signature
from typing import Any

from sklearn import config_context
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from txshift.arrays import Array

INSTEAD = "Choose another learner, such as a random forest or LogisticRegression."


def fit_takes(learner: Any, parameter: str) -> bool:
    return _class_takes(learner.__class__, parameter)


@cache
def _class_takes(kind: Any, parameter: str) -> bool:
    return bool(has_fit_parameter(kind, parameter))


def check_takes_weights(learner: Any) -> None:
    """Refuse a learner that cannot even be handed weights. One that can may still ignore them."""
    if isinstance(learner, Pipeline):
        check_takes_weights(learner.steps[-1][1])
    elif members := voting_members(learner):
        for member in members:
            check_takes_weights(member)
    elif not fit_takes(learner, "sample_weight") and not _takes_any_keyword(learner):
        raise ValueError(
            f"{type(learner).__name__} cannot take sample weights, so it would ignore the sampling design. {INSTEAD}"
        )


def voting_members(learner: Any) -> list[Any]:
    """The estimators whose predictions `learner` averages, if it is a committee."""
    is_committee = hasattr(learner, "estimators") and hasattr(learner, "weights")
    return [member for _, member in learner.estimators if member != "drop"] if is_committee else []


def _takes_any_keyword(learner: Any) -> bool:
    return any(it.kind is Parameter.VAR_KEYWORD for it in signature(learner.fit).parameters.values())


def fit_weighted(model: Any, X: Any, y: Array, weights: Array, **others: Any) -> Any:
    """Fit `model` itself. scikit-learn's routing switch belongs to the thread, so it is set here and never read."""
    check_takes_weights(model)
    keyword = None if any(map(_has_requests, _parts(model))) else _keyword(model)
    with config_context(enable_metadata_routing=keyword is None):
        if keyword is None:
            _request_weights(model)
        model.fit(X, y, **{keyword or "sample_weight": weights}, **others)
    return model


def _keyword(learner: Any) -> str | None:
    """The keyword that takes weights straight to the learner. A search or a committee has none, and routes them."""
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return (inner := _keyword(last)) and f"{name}__{inner}"
    return "sample_weight" if fit_takes(learner, "sample_weight") else None


def _parts(model: Any) -> list[Any]:
    """The model, every estimator inside it, and those that a search tries in their place."""
    values = list(model.get_params().values())
    grids = [getattr(it, name, []) for it in [model, *values] for name in ("param_grid", "param_distributions")]
    options = [it for grid in grids for each in (grid if isinstance(grid, list) else [grid]) for it in each.values()]
    tried = [it for option in options if isinstance(option, list | tuple) for it in option if _is_estimator(it)]
    return [model, *filter(_is_estimator, values), *(part for it in tried for part in _parts(it))]


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type)


def _has_requests(part: Any) -> bool:
    """Whether its author has called `set_fit_request` or the like. scikit-learn has no public way to ask."""
    return hasattr(part, "_metadata_request")


def _request_weights(model: Any) -> None:
    """Ask for weights in every loss and score, wherever the author has not said. Transformers go without."""
    for part in _parts(model):
        for method in ("fit", "score"):
            if _is_undecided(part, method):
                getattr(part, f"set_{method}_request")(sample_weight=hasattr(part, "predict"))
        if hasattr(part, "refit") and getattr(part, "scoring", None) is not None:
            part.scoring = _weighted_scoring(part.scoring)


def _is_undecided(part: Any, method: str) -> bool:
    if not hasattr(part, f"set_{method}_request"):
        return False
    return getattr(part._get_metadata_request(), method).requests.get("sample_weight", False) is None


def _weighted_scoring(scoring: Any) -> Any:
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(it) for name, it in scoring.items()}
    if isinstance(scoring, list | tuple | set):
        return {name: _weighted_scoring(name) for name in scoring}
    scorer = get_scorer(scoring)
    is_undecided = hasattr(scorer, "set_score_request") and not _has_requests(scorer)
    return scorer.set_score_request(sample_weight=True) if is_undecided else scorer
