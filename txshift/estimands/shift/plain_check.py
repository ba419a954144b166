"""With no shift, an estimate should be near the plain figure of those it stands for. If not, something was misread."""

import pandas as pd

from txshift.cohort.doubts import Doubt
from txshift.estimation.sample import Sample
from txshift.study.model import Study
from txshift.tuning import MOST_ERRORS_FROM_PLAIN, MOST_SHARE_FROM_PLAIN
from txshift.words import percent


def plain_doubts(sample: Sample, estimates: pd.DataFrame, study: Study, where: str = "") -> list[Doubt]:
    """A doubt if a risk among a `sample`'s `estimates` is far from its plain one. `where` names a subgroup."""
    if not sample.outcome.binary or study.correction == "naive":
        return []
    rows, plain = estimates[(estimates["quantity"] == "mean") & (estimates["delta"] == 0)], sample.outcome.plain_mean()
    gaps = (rows["estimate"] - plain).abs()
    is_far = (gaps > MOST_ERRORS_FROM_PLAIN * rows["se"]) & (gaps > MOST_SHARE_FROM_PLAIN * plain)
    return [
        Doubt(
            sample.outcome.name,
            f"With no shift the risk{where} is estimated as {percent(row.estimate)}% for {row.marker}, but "
            f"the plain figure is {percent(plain)}%. Check the sampling weights, and who was lost to follow-up.",
        )
        for row in rows[is_far].head(1).itertuples()
    ]
