"""What repeated looks mean for this result, in sentences."""

from collections.abc import Iterator

import numpy as np

from txshift.errors import counted
from txshift.estimation.inference import DRAWS, pointwise_critical
from txshift.manifest import Manifest


def on_looks(manifest: Manifest) -> Iterator[str]:
    seen = [it["cases"] for it in manifest.get("looks", [])]
    if plan := manifest["study"].get("looks"):
        yield _progress(seen, plan["final_cases"])
    elif len(seen := [it for it in seen if it]) > 1:
        level = manifest["study"]["level"]
        yield (
            f"This folder has had {len(seen)} looks at growing data, from {seen[0]:,} to {seen[-1]:,} cases, and no "
            f"p-value allows for that. A marker with no effect has p under {1 - level:.2g} at one of these looks in "
            f"about {_level_over(seen, level):.0%} of trials. Add `looks: {{final_cases: …}}` to the study."
        )


def _progress(seen: list[int], planned: int) -> str:
    so_far = f"The study has {counted(seen[-1], 'case')} of the {planned:,} planned"
    if seen[-1] < planned:
        return f"{so_far} ({seen[-1] / planned:.0%}). What stands allows for any number of looks until then."
    if (last := next(it for it in seen if it >= planned)) < seen[-1]:
        return f"{so_far}. The plan was over at {last:,}: this look comes after it, and the error rate is not held."
    return f"{so_far}, so the plan is over. This is its last look, and the error rate is not held for later ones."


def _level_over(cases: list[int], level: float) -> float:
    steps = np.random.default_rng(0).normal(size=(DRAWS, len(cases))) * np.sqrt(np.diff(cases, prepend=0))
    return float(np.mean(np.any(np.abs(steps.cumsum(axis=1)) > pointwise_critical(level) * np.sqrt(cases), axis=1)))
