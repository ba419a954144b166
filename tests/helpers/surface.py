"""What users write against, as JSON values. `python tests/helpers/surface.py` prints it, to be kept at each release."""

import inspect
import json
import typing

from pydantic import BaseModel

import txshift
from txshift.flows import cli
from txshift.flows.simulation import simulation_flow
from txshift.flows.study import study_flow
from txshift.results.record import TABLES
from txshift.simulation.designs import DESIGNS
from txshift.study.model import Study


def parameters(function):
    """[name, kind, default] in order; a required parameter has no default."""
    return [
        [it.name, it.kind.name, *([] if it.default is it.empty else [repr(it.default)])]
        for it in inspect.signature(function).parameters.values()
    ]


def callables():
    found = {"study_flow": study_flow.fn, "simulation_flow": simulation_flow.fn}
    for name in sorted(set(txshift.__all__) - {"StudyError"}):
        found[name] = public = getattr(txshift, name)
        for method in ("fit", "predict", "decision_function", "pdf", "score", "plot", "save", "export"):
            if hasattr(public, method):
                found[f"{name}.{method}"] = getattr(public, method)
    return {name: parameters(it) for name, it in found.items()}


def commands(app, prefix=""):
    found = {}
    for name in app:
        if name.startswith("-"):
            continue
        if app[name].default_command is None:
            found |= commands(app[name], f"{prefix}{name} ")
        else:
            found[prefix + name] = parameters(app[name].default_command)
    return found


def study_keys(kind, path=""):
    """Every dotted key, and key=word for each word that a key takes."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}.{name}".lstrip(".")
            yield from study_keys(field.annotation, f"{path}.{name}".lstrip("."))
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"{path}={word}" for word in typing.get_args(kind))
    else:
        for argument in typing.get_args(kind):
            yield from study_keys(argument, path)


def surface():
    return {
        "callables": callables(),
        "commands": commands(cli.app),
        "study keys": sorted(set(study_keys(Study))),
        "designs": list(DESIGNS),
        "columns": {name: list(table.columns) for name, table in TABLES.items()},
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
