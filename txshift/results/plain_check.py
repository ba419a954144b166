"""With no shift, an estimate should be near the plain figure of those it stands for. If not, something was misread."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from txshift.cohort.arm_outcomes import Arm
from txshift.cohort.doubts import Doubt
from txshift.estimation.follow_up import cumulative_incidence
from txshift.pipeline.preparation import Analysis
from txshift.words import percent

# Weights, and censoring that the covariates explain, rightly move an estimate a little.
MOST_STANDARD_ERRORS, MOST_SHARE = 3.0, 0.25


def plain_risk(arm: Arm) -> float:
    """Kaplan and Meier's, or without times the share of cases among those whose outcome is known."""
    if arm.times is None:
        return float(np.nanmean(arm.outcome.values))
    at = np.array([arm.times.horizon])
    return float(cumulative_incidence(arm.times.time, arm.outcome.values == 1, arm.times.ended, at)[0])


def plain_doubts(analysis: Analysis, estimates: pd.DataFrame, subgroups: pd.DataFrame) -> Iterator[Doubt]:
    cohort, study = analysis.cohort, analysis.study
    if not cohort.outcome.binary or study.correction == "naive":
        return
    groups = [("", Arm(cohort.covariates, cohort.outcome, cohort.times), estimates)]
    groups += [
        (f" in {study.by} {label}", it.vaccine, subgroups[subgroups["group"] == label])
        for label, it in cohort.subgroups.items()
    ]
    for where, arm, table in groups:
        rows, plain = table[(table["quantity"] == "mean") & (table["delta"] == 0)], plain_risk(arm)
        gaps = (rows["estimate"] - plain).abs()
        for row in rows[(gaps > MOST_STANDARD_ERRORS * rows["se"]) & (gaps > MOST_SHARE * plain)].head(1).itertuples():
            yield Doubt(
                cohort.outcome.name,
                f"With no shift the risk{where} is estimated as {percent(row.estimate)}% for {row.marker}, but "
                f"the plain figure is {percent(plain)}%. Check the sampling weights, and who was lost to follow-up.",
            )
