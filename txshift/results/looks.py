"""The looks that a results folder has had at one trial's growing data. No number depends on them."""

import pandas as pd

from txshift.manifest import Manifest, SeenLook

MOST_FOLLOWED = 100  # the strongest markers at each look


def this_look(manifest: Manifest, evidence: pd.DataFrame) -> SeenLook:
    strongest = evidence.head(MOST_FOLLOWED).itertuples()
    scores = {it.marker: [float(it.assayed_cases), round(float(it.z), 3)] for it in strongest}
    return SeenLook(created=manifest["created"], cases=manifest["cohort"]["by_class"][1], scores=scores)


def assayed_cases(look: SeenLook) -> int:
    """Of the marker that has most. A look that tested none is taken to have them all."""
    return int(max((cases for cases, _ in look["scores"].values() if cases > 0), default=look["cases"]))


def add_earlier_looks(manifest: Manifest, last: Manifest | None) -> None:
    """Those of the `last` results in its folder, if they were of the same trial with fewer cases or assays."""
    if not manifest.get("looks") or last is None or _trial(last) != _trial(manifest):
        return
    now = manifest["looks"][-1]
    earlier = last.get("looks") or [SeenLook(created=last["created"], cases=last["cohort"]["by_class"][1], scores={})]
    manifest["looks"] = [*(it for it in earlier if _size(it) < _size(now)), now]


def _size(look: SeenLook) -> tuple[int, int]:
    return look["cases"], assayed_cases(look)


def _trial(manifest: Manifest) -> list[object]:
    study = dict(manifest["study"])
    return [study.get("include"), study["arm"], manifest["study"]["outcome"]["column"]]
