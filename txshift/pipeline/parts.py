"""A stage's typed result, taken apart for Parquet and put together again. Each field's type says where it goes.

| Array            | a column, less any trailing underscore in its name |
| Array or None    | the same, if there is one                          |
| list[Array]      | columns numbered from name_1                       |
| dict[str, Array] | all the columns                                    |
| Model            | the model                                          |
| one in `inline`  | its own fields, in the summary                     |
| anything else    | a JSON value in the summary                        |
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from txshift.arrays import Array
from txshift.stages.base import AnyResult, Output
from txshift.stages.learning import Model


@dataclass
class Parts:
    columns: dict[str, Array] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    model: Model | None = None


def take_apart(result: Output) -> Parts:
    parts = Parts()
    for name, kind in result.field_types().items():
        value = getattr(result, name)
        if kind in (Array, Array | None):
            if value is not None:
                parts.columns[name.removesuffix("_")] = value
        elif kind == list[Array]:
            parts.columns |= {f"{name}_{number}": column for number, column in enumerate(value, 1)}
        elif kind == dict[str, Array]:
            parts.columns |= value
        elif kind is Model:
            parts.model = value
        elif name in result.inline:
            parts.summary |= _adapter(kind).dump_python(value)
        else:
            parts.summary[name] = _adapter(kind).dump_python(value)
    return parts


def put_together(result_type: type[AnyResult], parts: Parts) -> AnyResult:
    """A field that an earlier release did not store takes its default."""
    values: dict[str, Any] = {}
    for name, kind in result_type.field_types().items():
        if kind in (Array, Array | None):
            values[name] = parts.columns.get(name.removesuffix("_"))
        elif kind == list[Array]:
            values[name] = [part for column, part in parts.columns.items() if column.rpartition("_")[0] == name]
        elif kind == dict[str, Array]:
            values[name] = parts.columns
        elif kind is Model:
            values[name] = parts.model
        elif name in result_type.inline:
            values[name] = _adapter(kind).validate_python(parts.summary)
        elif name in parts.summary:
            values[name] = _adapter(kind).validate_python(parts.summary[name])
    return result_type(**values)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
