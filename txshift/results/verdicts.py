"""Which markers stand."""

import pandas as pd

from txshift.manifest import StudySettings


def stands(evidence: pd.DataFrame, study: StudySettings) -> pd.Series:
    """For each row: after adjusting for the markers, and with `looks` for those too."""
    is_monitored = study.get("looks") and "p_monitored" in evidence
    return evidence["p_monitored" if is_monitored else "p_adjusted"] < 1 - study["level"]


def standing(evidence: pd.DataFrame, study: StudySettings) -> list[str]:
    return list(evidence["marker"][stands(evidence, study)])
