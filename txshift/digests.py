"""A short digest of any value that a stage takes."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel

PLAIN = {str, float, int, bool, type(None)}


def digest(value: Any) -> str:
    hasher = hashlib.sha256()
    for chunk in _chunks(value):
        hasher.update(b"%d:" % len(chunk) + chunk)
    return hasher.hexdigest()[:32]


def fields_of(record: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without what it has cached."""
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, str):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        # Every NaN and both zeros get one bit pattern.
        yield (np.where(np.isnan(value), np.nan, value + 0.0) if value.dtype.kind == "f" else value).tobytes()
    elif isinstance(value, BaseModel):
        yield from _chunks(value.model_dump())
    elif dataclasses.is_dataclass(value):
        yield from _chunks([type(value).__name__, fields_of(value)])
    elif isinstance(value, list) and set(map(type, value)) <= PLAIN:
        yield repr(value).encode()
    elif isinstance(value, dict | list | tuple | np.ndarray):
        yield b"%d items" % len(value)
        for item in value.items() if isinstance(value, dict) else value:
            yield from _chunks(item)
    else:
        yield value if isinstance(value, bytes) else repr(value).encode()
