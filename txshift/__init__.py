"""Shift interventions on immune markers under two-phase sampling.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from txshift.api import estimate, load
    from txshift.errors import StudyError
    from txshift.learners.densities import DensityEnsemble, LocationScaleDensity
    from txshift.learners.glm import GLM
    from txshift.learners.hal import HALClassifier, HALRegressor
    from txshift.learners.hal_density import HALDensity
    from txshift.learners.super_learner import SuperLearner
    from txshift.result import Result

__version__ = "1.3.0"
__all__ = [
    "GLM",
    "DensityEnsemble",
    "HALClassifier",
    "HALDensity",
    "HALRegressor",
    "LocationScaleDensity",
    "Result",
    "StudyError",
    "SuperLearner",
    "estimate",
    "load",
]

# Imported on first use, so that `import txshift` and `txshift --help` are instant.
_HOMES = {
    "GLM": "learners.glm",
    "DensityEnsemble": "learners.densities",
    "HALClassifier": "learners.hal",
    "HALDensity": "learners.hal_density",
    "HALRegressor": "learners.hal",
    "LocationScaleDensity": "learners.densities",
    "Result": "result",
    "StudyError": "errors",
    "SuperLearner": "learners.super_learner",
    "estimate": "api",
    "load": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'txshift' has no attribute {name!r}")
    return getattr(import_module(f"txshift.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
