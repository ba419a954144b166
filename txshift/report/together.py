"""The findings on sets of markers, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from txshift.errors import counted, listing
from txshift.estimation.multiplicity import holm
from txshift.results.record import Record
from txshift.results.sets import COVARIATES
from txshift.stages.joint import TOO_ALIKE
from txshift.words import p_clause

MOST_SETS = 5


def on_sets(result: Record) -> Iterator[str]:
    """The strongest first."""
    study = result.manifest["study"]
    sets = sorted(result.joint.groupby("set", sort=False), key=lambda it: it[1]["p_set"].iloc[0])
    adjusted = holm(np.array([rows["p_set"].iloc[0] for _, rows in sets]))
    unmonitored = " This does not allow for repeated looks." * bool(study.get("looks"))
    for (name, rows), p_adjusted in zip(sets[:MOST_SETS], adjusted, strict=False):
        evidence = p_clause(rows["p_set"].iloc[0])
        evidence += f", or {p_clause(p_adjusted)} allowing for {len(sets)} sets" * (len(sets) > 1)
        opening, alpha = f"The set “{name}” ({counted(len(rows), 'marker')})", 1 - study["level"]
        if p_adjusted < alpha:
            yield f"{opening} bears on the outcome ({evidence}).{_carriers(rows, alpha)}{unmonitored}"
        else:
            yield f"{opening} is not shown to bear on the outcome ({evidence}).{_hints(rows, alpha)}"
    if len(result.prediction):
        yield _prediction(result) + unmonitored
        if caution := result.prediction["caution"].iloc[0]:
            yield f"What is said of sets is weakly supported, since {caution}."


def _hints(rows: pd.DataFrame, alpha: float) -> str:
    if len(rows) > 1 and (hinted := listing(rows["marker"][rows["p_value"] < alpha])):
        return f" With the others held fixed, these have an unadjusted p under {alpha:.2g}: {hinted}."
    return ""


def _carriers(rows: pd.DataFrame, alpha: float) -> str:
    carriers, alike = rows["marker"][rows["p_adjusted"] < alpha], rows["marker"][rows["caution"] == TOO_ALIKE]
    said = ""
    if len(rows) > 1 and rows["p_value"].notna().any():
        said += f" With the others held fixed, a trend remains for {listing(carriers) or 'no one of them'}."
    if len(alike):
        said += f" {listing(alike)} {'is' if len(alike) == 1 else 'are'} too like the rest to be told apart."
    return said


def best_set(result: Record) -> Any:
    """Its row of `prediction`."""
    return next(result.prediction[result.prediction["set"] != COVARIATES].nlargest(1, "auc").itertuples())


def _prediction(result: Record) -> str:
    baseline, best, count = result.prediction.iloc[0], best_set(result), len(result.prediction) - 1
    interval = f"{100 * result.manifest['study']['level']:g}% interval {best.gain_lower:z.3f} to {best.gain_upper:z.3f}"
    which = f"the best of the {count} sets, “{best.set}”," if count > 1 else f"the set “{best.set}”"
    verdict = "a gain" if best.gain_lower > 0 else "which is not shown to be better: a difference"
    chosen = " Being the best, it looks a little better than it is." * (count > 1 and best.gain_lower > 0)
    return (
        f"The covariates alone predict the outcome with a cross-validated {best.measure} of {baseline['auc']:z.3f}. "
        f"With {which} it is {best.auc:z.3f}, {verdict} of {best.gain:z.3f} ({interval}).{chosen}"
    ).replace(" -", " −")
