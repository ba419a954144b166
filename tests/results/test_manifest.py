"""The manifest's types describe what each release writes."""

import json
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

import pytest
from support import ROOT, analyse, make_trial, with_placebo

import txshift
from txshift.manifest import Manifest


def fits(value, kind):
    origin, parts = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        hints = get_type_hints(kind)
        return (
            isinstance(value, dict)
            and kind.__required_keys__ <= value.keys()
            and all(fits(value[key], hints[key]) for key in hints.keys() & value.keys())
        )
    if origin is UnionType:
        return any(fits(value, part) for part in parts)
    if origin in (list, dict):
        return isinstance(value, origin) and all(
            fits(it, parts[-1]) for it in (value.values() if origin is dict else value)
        )
    return kind is Any or isinstance(value, (int, float) if kind is float else kind)


@pytest.fixture(scope="module")
def todays(tmp_path_factory):
    out = tmp_path_factory.mktemp("results") / "out"
    for seed in (0, 1):
        trial = with_placebo(make_trial(seed=seed)).assign(days=lambda it: 100 + it["id"] % 300)
        settings = {"arm": {"column": "trt", "placebo": 0}, "outcome": {"column": "Y", "time": "days", "horizon": 300}}
        analyse(trial, **settings, by="risk", bridge={"new": trial[["A"]]}).save(out)
    return txshift.load(out).manifest


def test_todays_and_the_first_releases_fit(todays):
    assert fits(todays, Manifest) and todays["changes"]["moved"] and todays.keys() <= get_type_hints(Manifest).keys()
    assert fits(json.loads((ROOT / "tests/fixtures/format-1/out/manifest.json").read_bytes()), Manifest)


def test_a_wrong_one_does_not(todays):
    assert not fits(todays | {"cohort": todays["cohort"] | {"binary": "yes"}}, Manifest)
