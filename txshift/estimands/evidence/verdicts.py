"""What the tests say of each marker: whether it stands, and whether it protects."""

import numpy as np
import pandas as pd

from txshift.estimands.estimand import Finished
from txshift.estimands.tables import MarkerRows
from txshift.manifest import Manifest, StudySettings

UNPROVEN = "the marker is not shown to protect"


def deciding_column(evidence: pd.DataFrame, study: StudySettings) -> str:
    """The p-value that decides whether a marker stands."""
    return "p_monitored" if study.get("looks") and "p_monitored" in evidence else "p_adjusted"


def stands(evidence: pd.DataFrame, study: StudySettings) -> pd.Series:
    """Whether each row's trend stands after adjusting for the markers, and with `looks` for those too."""
    return evidence[deciding_column(evidence, study)] < 1 - study["level"]


def standing(evidence: pd.DataFrame, study: StudySettings) -> list[str]:
    return list(evidence["marker"][stands(evidence, study)])


def protects(done: Finished, marker: str) -> bool:
    """Whether a marker's own test, unadjusted, shows that more of it lowers the risk.

    Bounds assume that. They are judged by it only in the record: were it an input of their steps, a new marker would
    refit them all.
    """
    tests, alpha = done.read(done.graph.ranking).columns, 1 - done.graph.study.level
    return bool(tests) and bool(np.any((tests["marker"] == marker) & (tests["z"] < 0) & (tests["p_value"] < alpha)))


def stands_by_its_row(marker: MarkerRows, manifest: Manifest) -> bool:
    """Whether a marker stands, for a sentence that the terminal prints too, which passes no verdict."""
    tests = marker.where("evidence")
    return bool(tests and standing(pd.DataFrame(tests), manifest["study"]))
