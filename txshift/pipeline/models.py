"""Fitted models as skops archives, which unlike pickles run no code when opened."""

import base64
import zipfile
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache
from typing import Any

from txshift.arrays import Array
from txshift.stages.base import Read, Stage
from txshift.stages.learning import Model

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

    def pdf(self, W: Array, a: Array) -> Array:
        return self._model.pdf(W, a)


def pack(model: Model) -> bytes:
    import skops.io  # imports scikit-learn

    return base64.b64encode(skops.io.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1))


@lru_cache(maxsize=12)  # every δ of a marker reads the same models
def unpack(packed: bytes, named_packages: Collection[str]) -> Model:
    """Only types from our own dependencies, and from the packages that the study's learners name, are built."""
    import skops.io

    archive = base64.b64decode(packed)
    types = skops.io.get_untrusted_types(data=archive)
    strangers = [name for name in types if name.split(".")[0] not in (*TRUSTED_PACKAGES, *named_packages)]
    if strangers:
        raise TypeError(f"The stored model holds types from outside its learner's package: {strangers}.")
    return skops.io.loads(archive, trusted=types)
