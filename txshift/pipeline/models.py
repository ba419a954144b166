"""Fitted models as skops archives, which unlike pickles run no code when opened."""

import base64
import zipfile
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import skops.io

TRUSTED_PACKAGES = ("txshift", "sklearn", "numpy", "scipy")


def pack(model: Any) -> bytes:
    return base64.b64encode(skops.io.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1))


@lru_cache(maxsize=12)  # every δ of a marker reads the same models
def unpack(packed: bytes, named_packages: Collection[str]) -> Any:
    """Only types from our own dependencies, and from the packages that the study's learners name, are built."""
    archive = base64.b64decode(packed)
    types = skops.io.get_untrusted_types(data=archive)
    strangers = [name for name in types if name.split(".")[0] not in (*TRUSTED_PACKAGES, *named_packages)]
    if strangers:
        raise TypeError(f"The stored model holds types from outside its learner's package: {strangers}.")
    return skops.io.loads(archive, trusted=types)
