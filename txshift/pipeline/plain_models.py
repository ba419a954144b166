"""Our own learners as JSON. They hold only numbers, text and arrays, and skops takes seconds to load in each worker."""

import base64
import io
import json
from pkgutil import resolve_name
from typing import Any

import numpy as np

OUR_MODULES = ("txshift.learners.", "txshift.estimation.crossfit:")


class NotPlain(TypeError):
    pass


def dumps(model: object) -> bytes:
    """Raises NotPlain if it holds anything else, such as another library's estimator."""
    return json.dumps(_described(model)).encode()


def loads(content: bytes) -> Any:
    """It fills in objects of our own classes, and calls none of their code."""
    return json.loads(content, object_hook=_built)


def _described(value: Any) -> Any:
    kind = type(value)
    if kind in (type(None), bool, int, float, str):
        return value
    if kind is list:
        return [_described(it) for it in value]
    if kind is tuple:
        return {"tuple": _described(list(value))}
    if kind is dict:
        return {"dict": [_described(list(item)) for item in value.items()]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return {"array" if kind is np.ndarray else "scalar": base64.b64encode(buffer.getvalue()).decode()}
    if not (name := f"{kind.__module__}:{kind.__qualname__}").startswith(OUR_MODULES):
        raise NotPlain(name)
    if isinstance(value, tuple):
        return {"class": name, "items": _described(list(value))}
    return {"class": name, "fields": _described(vars(value))}


def _built(described: dict[str, Any]) -> Any:
    match described:
        case {"tuple": items}:
            return tuple(items)
        case {"dict": items}:
            return dict(items)
        case {"array": text} | {"scalar": text}:
            array = np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
            return array if "array" in described else array[()]
        case {"class": name, "items": items}:
            return tuple.__new__(_our_class(name), items)
    instance: object = object.__new__(_our_class(described["class"]))
    vars(instance).update(described["fields"])
    return instance


def _our_class(name: str) -> type[Any]:
    kind = resolve_name(name) if name.startswith(OUR_MODULES) else None
    if not isinstance(kind, type) or f"{kind.__module__}:{kind.__qualname__}" != name:
        raise NotPlain(name)
    return kind
