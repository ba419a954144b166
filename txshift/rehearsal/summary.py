"""From a rehearsal's replicates to bias, coverage and power, each with its Monte Carlo standard error."""

from typing import Any

import numpy as np
import pandas as pd

from txshift.errors import StudyError
from txshift.rehearsal.template import Template
from txshift.simulation.summary import mean_with_error
from txshift.words import percent

SETTING = ["n", "effect"]
CELL = [*SETTING, "target", "group", "quantity", "value"]
NO_EFFECT = {"ratio": 1.0, "difference": 0.0}


def summarise_rehearsal(template: Template, records: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One table of the estimates, and one of the tests."""
    if (records["target"] == "unanalysable").all():
        raise StudyError(
            "No simulated trial could be analysed. Raise --n; or, if a formula is in the marker's own units, give "
            f"--learners, since the simulated marker is in SDs around 0. The first: {records['support'].iloc[0]}"
        )
    estimates = records[records["truth"].notna()].groupby(CELL, sort=False)
    summary = [dict(zip(CELL, cell, strict=True)) | _performance(rows, template) for cell, rows in estimates]
    settings = records.groupby(SETTING, sort=False)
    tests = [dict(zip(SETTING, cell, strict=True)) | _rejections(rows, template) for cell, rows in settings]
    return pd.DataFrame(summary), pd.DataFrame(tests)


def _performance(rows: pd.DataFrame, template: Template) -> dict[str, Any]:
    """A range that nobody was in has no estimate, and counts as flagged and as missed."""
    covered, is_ok = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"]), rows["support"] == "ok"
    error, null = rows["estimate"] - rows["truth"], NO_EFFECT.get(rows["quantity"].iloc[0])
    return {
        "replicates": len(rows),
        "truth": rows["truth"].mean(),
        **mean_with_error("bias", error),
        **mean_with_error("relative_bias", error / (template.noise or rows["truth"])),
        **mean_with_error("coverage", covered),
        "coverage_if_ok": covered[is_ok].mean(),
        "flagged": 1 - is_ok.mean(),
        "median_lower": rows["lower"].median(),
        "median_upper": rows["upper"].median(),
        **mean_with_error("power", [] if null is None else (rows["lower"] > null) | (rows["upper"] < null)),
    }


def _rejections(rows: pd.DataFrame, template: Template) -> dict[str, Any]:
    ours, theirs = (rows[rows["target"] == it] for it in ("test", "regression"))
    alpha = 1 - template.settings["level"]
    return {
        "replicates": rows["replicate"].nunique(),
        "unanalysable": int(np.sum(rows["target"] == "unanalysable")),
        "assayed": ours["assayed"].mean(),
        "assayed_cases": ours["assayed_cases"].mean(),
        **mean_with_error("evidence_power", ours["p_value"] < alpha),
        **mean_with_error("adjusted_power", ours["p_value"] < alpha / template.markers),
        **mean_with_error("regression_power", theirs["p_value"] < alpha),
    }


def span_of(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{percent(it, 0)}%" for it in (shares.min(), shares.max())))
