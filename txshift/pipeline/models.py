"""Fitted models as JSON or skops archives, which unlike pickles run no code when opened."""

import base64
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

from txshift.arrays import Array
from txshift.pipeline import plain_models
from txshift.pipeline.code import learner_packages
from txshift.stages.base import Read, Stage
from txshift.stages.learning import Learner, Model

TRUSTED_PACKAGES = ("txshift", "sklearn", "numpy", "scipy")


class DeferredModel:
    """A model that is fetched when first queried. Most readers of a fit want only its arrays and notes."""

    def __init__(self, fetch: Callable[[], Model]) -> None:
        self._fetch = fetch

    @staticmethod
    def by_refitting(step: Stage[Any], read: Read) -> "DeferredModel":
        return DeferredModel(lambda: step.run(read).model)

    @cached_property
    def _model(self) -> Model:
        return self._fetch()

    def predict(self, X: Array) -> Array:
        return self._model.predict(X)

    def predict_elsewhere(self, X: Array) -> Array:
        return self._model.predict_elsewhere(X)

    def pdf(self, W: Array, a: Array) -> Array:
        return self._model.pdf(W, a)


def pack(model: Model, named_packages: frozenset[str]) -> bytes | None:
    """None for a model that skops cannot store, or that `unpack` would not open. Its readers then refit it."""
    with suppress(plain_models.NotPlain):
        return plain_models.dumps(model)
    import skops.io  # imports scikit-learn

    try:
        packed = base64.b64encode(skops.io.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1))
        if named_packages:  # our own learners are known to open
            unpack(packed, named_packages)
    except Exception:  # skops runs the model's own __getstate__ and __setstate__, which may raise anything
        return None
    return packed


def packages_named_by(step: Stage[Any]) -> frozenset[str]:
    """The packages that a step's learners come from."""
    return frozenset(learner_packages([value.entry for value in step.inputs.values() if isinstance(value, Learner)]))


@lru_cache(maxsize=12)  # every δ of a marker reads the same models
def unpack(packed: bytes, named_packages: frozenset[str]) -> Model:
    """Only types from our own dependencies, and from the packages that the study's learners name, are built."""
    if packed.startswith(b"{"):  # which is no character of base 64
        return plain_models.loads(packed)
    import skops.io

    archive = base64.b64decode(packed)
    types = skops.io.get_untrusted_types(data=archive)
    strangers = [name for name in types if name.split(".")[0] not in (*TRUSTED_PACKAGES, *named_packages)]
    if strangers:
        raise TypeError(f"The stored model holds types from outside its learner's package: {strangers}.")
    return skops.io.loads(archive, trusted=types)
