"""Refuse, before the analysis, a learner that cannot do its stage or would not mean what it says."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from sklearn.base import is_classifier
from sklearn.ensemble import StackingClassifier, VotingClassifier

from txshift.arrays import Array
from txshift.learners.catalog import build_learner
from txshift.learners.densities import LocationScaleDensity
from txshift.learners.fitting import fit_learner
from txshift.learners.foreign import Foreign, ForeignDensity, UnknownColumn, by_name
from txshift.learners.formulas import UndefinedTerm
from txshift.learners.glm import GLM
from txshift.learners.presets import LearnerRole
from txshift.learners.stacking import Ensemble, named
from txshift.learners.weighting import INSTEAD, check_takes_weights, voting_members

# Weights of 9 to 1, and then 1 to 9, move a weighted mean 0.8 of the way between two values. A penalty may hold it
# back, but a learner that ignores weights does not move at all.
LEAST_MOVE = 0.2


def check_entry(stage: str, entry: Any) -> None:
    """What can be told without data."""
    for leaf in _leaves(build_learner(entry, LearnerRole(stage))):
        learner = _unwrapped(leaf)
        needed = "pdf" if stage == "density" else "predict_proba" if _classifies(learner) else "predict"
        # A stack has no final estimator, and so no probabilities, until it is fitted.
        is_promised = needed == "predict_proba" and isinstance(learner, StackingClassifier)
        if not (
            hasattr(learner, "fit") and hasattr(learner, "get_params") and (is_promised or hasattr(learner, needed))
        ):
            raise ValueError(
                f"{type(learner).__name__} is not a scikit-learn estimator with a {needed} method. "
                + _remedy(learner, needed)
            )
        for part in map(_unwrapped, _regressions(leaf)):
            check_takes_weights(part)
            if hasattr(part, "_parameter_constraints"):
                part._validate_params()


def _remedy(learner: Any, needed: str) -> str:
    if needed == "pdf":
        return "To model the marker's mean with it, give it as the `mean` of txshift.LocationScaleDensity."
    if isinstance(learner, VotingClassifier):
        return "Set voting='soft', with members that each give probabilities."
    return "Put it inside CalibratedClassifierCV, or choose another." if needed == "predict_proba" else INSTEAD


def check_formulas(entry: Any, role: LearnerRole, X: Array, shifted: Sequence[Array] = ()) -> None:
    """`shifted` holds X under each shift, for a stage that is queried there."""
    for model in _all_regressions(entry, role):
        if isinstance(model, GLM) and model.formula:
            terms = model.terms(X)
            try:
                terms.check(X)
                if shifted:
                    terms.expand(X, np.vstack(shifted))
            except UndefinedTerm:
                raise ValueError(
                    f"a term of {model.formula!r} is undefined at some observed or shifted values, as a logarithm is "
                    "at zero and below. For a marker, set `transform: log10` on it and write plain A: δ is then on "
                    "the log10 scale too. For a covariate, transform it in the data."
                ) from None
            except FormulaicError as error:
                raise ValueError(
                    f"cannot compute the formula {model.formula!r}: {str(error).splitlines()[0]}"
                ) from None


def check_behaviour(entry: Any, role: LearnerRole, X: Array, responses: tuple[float, float]) -> None:
    """Try each estimator that is not ours on rows of X, with a low and a high value of its response."""
    for model in _all_regressions(entry, role):
        if _classifies(_unwrapped(model)) and not role.binary:
            name = type(_unwrapped(model)).__name__
            raise ValueError(f"{name} is a classifier, but this response is continuous. Use a regressor.")
        for voter in _voters(model.learner) if isinstance(model, Foreign) else ():
            if _ignores_weights(by_name(voter, role.columns, role.levels), X, responses):
                raise ValueError(
                    f"the predictions of {type(voter).__name__} do not follow sample weights, so it would ignore the "
                    f"sampling design. {_weighting_remedy(voter)}"
                )


def _weighting_remedy(learner: Any) -> str:
    settings = {name.rpartition("__")[2]: value for name, value in learner.get_params().items()}
    if settings.get("class_weight") is not None:
        return "Remove class_weight."
    if settings.get("probability") is True:
        return "Remove probability=True, and put the machine inside CalibratedClassifierCV."
    return INSTEAD


def _ignores_weights(learner: Foreign, X: Array, responses: tuple[float, float]) -> bool:
    """Each row comes with both responses, so that only the weights can favour one, however flexible the learner."""
    rows = np.tile(X[np.linspace(0, len(X) - 1, 40).astype(int)].repeat(2, axis=0), (3, 1))
    is_high = np.arange(len(rows)) % 2 == 1
    y = np.where(is_high, responses[1], responses[0])
    try:
        with warnings.catch_warnings(action="ignore"):
            fits = [fit_learner(learner, rows, y, np.where(it, 9.0, 1.0), seed=0) for it in (~is_high, is_high)]
            low, high = (_centre(fit, rows, responses) for fit in fits)
    except UnknownColumn:
        raise
    except Exception:
        return False  # these rows are not the data; if it fails on those too, its stage says so
    return bool(high - low < LEAST_MOVE * (responses[1] - responses[0]))


def _centre(fit: Foreign, rows: Array, responses: tuple[float, float]) -> float:
    """The mean prediction, or for a density the two responses' mean under it."""
    if isinstance(fit, ForeignDensity):
        return float(np.average(responses, weights=[fit.pdf(rows, np.full(len(rows), it)).mean() for it in responses]))
    return float(fit.predict(rows).mean())


def _voters(learner: Any) -> list[Any]:
    """The learner, after any members whose predictions it averages: one deaf member hardly shows in the whole."""
    return [*(it for member in voting_members(learner) for it in _voters(member)), learner]


def _leaves(learner: Any) -> Iterator[Any]:
    """The learner itself, or an ensemble's candidates."""
    if isinstance(learner, Ensemble) and learner.candidates is not None:
        for candidate in named(learner.candidates).values():
            yield from _leaves(candidate)
    else:
        yield learner


def _regressions(leaf: Any) -> list[Any]:
    """The leaf itself, or what a location-scale density fits."""
    if not isinstance(leaf, LocationScaleDensity):
        return [leaf]
    return [it for part in (leaf.mean, leaf.variance) if part is not None for it in _leaves(part)]


def _all_regressions(entry: Any, role: LearnerRole) -> list[Any]:
    return [it for leaf in _leaves(build_learner(entry, role)) for it in _regressions(leaf)]


def _unwrapped(learner: Any) -> Any:
    return learner.learner if isinstance(learner, Foreign) else learner


def _classifies(learner: Any) -> bool:
    return hasattr(learner, "__sklearn_tags__") and is_classifier(learner)
