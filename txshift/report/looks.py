"""What repeated looks mean for this result, in sentences."""

from collections.abc import Iterator

import numpy as np

from txshift.errors import counted
from txshift.estimation.estimate import DRAWS, normal_critical
from txshift.manifest import Manifest, SeenLook
from txshift.results.looks import assayed_cases


def on_looks(manifest: Manifest) -> Iterator[str]:
    looks = manifest.get("looks", [])
    if plan := manifest["study"].get("looks"):
        yield _progress(looks, plan["final_cases"])
    elif len(seen := sorted({look["cases"] for look in looks} - {0})) > 1:
        level = manifest["study"]["level"]
        yield (
            f"This folder has had {len(seen)} looks at growing data, from {seen[0]:,} to {seen[-1]:,} cases, and no "
            f"p-value allows for that. A marker with no effect has p under {1 - level:.2g} at one of these looks in "
            f"about {_level_over(seen, level):.0%} of trials. Add `looks: {{final_cases: …}}` to the study."
        )


def _progress(looks: list[SeenLook], planned: int) -> str:
    cases, assayed = looks[-1]["cases"], list(map(assayed_cases, looks))
    so_far = f"The study has {counted(cases, 'case')} of the {planned:,} planned"
    lag = f", and {assayed[-1]:,} of them have been assayed" * (assayed[-1] < cases)
    if cases < planned:
        return f"{so_far} ({cases / planned:.0%}){lag}. What stands allows for any number of looks until then."
    if assayed[-1] < planned:
        return (
            f"{so_far}{lag}. The plan is over unless more assays are to come: what stands allows for any number of "
            f"looks until {planned:,} cases have one."
        )
    if (last := next(count for count in assayed if count >= planned)) < assayed[-1]:
        return f"{so_far}. The plan was over at {last:,}: this look comes after it, and the error rate is not held."
    return f"{so_far}, so the plan is over. This is its last look, and the error rate is not held for later ones."


def _level_over(cases: list[int], level: float) -> float:
    steps = np.random.default_rng(0).normal(size=(DRAWS, len(cases))) * np.sqrt(np.diff(cases, prepend=0))
    return float(np.mean(np.any(np.abs(steps.cumsum(axis=1)) > normal_critical(level) * np.sqrt(cases), axis=1)))
