"""The findings on sets of markers, in sentences."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from txshift.errors import counted, listing
from txshift.results.record import Record
from txshift.results.sets import COVARIATES
from txshift.stages.joint import TOO_ALIKE
from txshift.words import p_clause

MOST_SETS = 5


def on_sets(result: Record) -> Iterator[str]:
    """The strongest first."""
    sets = sorted(result.joint.groupby("set", sort=False), key=lambda it: it[1]["p_set"].iloc[0])
    for name, rows in sets[:MOST_SETS]:
        yield _joint(str(name), rows, 1 - result.manifest["study"]["level"])
    if len(result.prediction):
        yield _prediction(result)


def _joint(name: str, rows: pd.DataFrame, alpha: float) -> str:
    p_value, opening = rows["p_set"].iloc[0], f"The set “{name}” ({counted(len(rows), 'marker')})"
    if p_value >= alpha:
        sentence = f"{opening} is not shown to bear on the outcome ({p_clause(p_value)})."
        if len(rows) > 1 and (hinted := listing(rows["marker"][rows["p_value"] < alpha])):
            sentence += f" With the others held fixed, these have an unadjusted p under {alpha:.2g}: {hinted}."
        return sentence
    carriers, alike = rows["marker"][rows["p_adjusted"] < alpha], rows["marker"][rows["caution"] == TOO_ALIKE]
    sentence = f"{opening} bears on the outcome ({p_clause(p_value)})."
    if len(rows) > 1 and rows["p_value"].notna().any():
        sentence += f" With the others held fixed, the trend stands for {listing(carriers) or 'no one of them'}."
    return sentence + (
        f" {listing(alike)} {'is' if len(alike) == 1 else 'are'} too like the rest to be told apart."
        if len(alike)
        else ""
    )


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
