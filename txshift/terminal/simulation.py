"""A simulation's summary, as the terminal shows it."""

from typing import Any

import pandas as pd

from txshift.errors import counted
from txshift.printing import show, show_table
from txshift.words import number


def show_simulation(summary: pd.DataFrame, tests: pd.DataFrame, out: str) -> None:
    if len(summary):
        _show_curves_performance(summary, tests)
    rates = ("evidence_power", "evidence_any_rejected", "regression_power")
    show_table(
        ("variant", "n", "marker's test rejects", "any adjusted p rejects", "weighted regression rejects"),
        [
            (it.variant, it.n, *(_with_error(it, name) for name in rates))
            for it in tests.drop_duplicates(["variant", "n"]).itertuples()
        ],
    )
    for it in tests.drop_duplicates(["variant", "n"]).itertuples() if "interaction_power" in tests else ():
        ours, theirs = (_with_error(it, name) for name in ("interaction_power", "regression_interaction_power"))
        show(f"With n = {it.n}, the test of a difference between subgroups rejects {ours}; the regression's {theirs}.")
    if unanalysable := tests.drop_duplicates(["variant", "n"])["unanalysable"].sum():
        show(f"{counted(unanalysable, 'trial')} had no curve or no test, and rates are among the rest.")
    show(f"± is one Monte Carlo standard error. The tables are in {out}")


def show_rehearsal(paragraphs: list[str], out: str) -> None:
    show("\n\n".join([*paragraphs, f"These paragraphs and the tables behind them are in {out}"]))


def _with_error(row: Any, name: str) -> str:
    return f"{number(getattr(row, name))} ± {number(getattr(row, name + '_mcse'), 1)}"


def _show_curves_performance(summary: pd.DataFrame, tests: pd.DataFrame) -> None:
    rows = [
        (
            *(it.variant, it.n, it.estimator, f"{it.target} {it.delta:g}".strip()),
            *(_with_error(it, name) for name in ("bias", "n_mse", "coverage", "width")),
            *(number(it.bound), f"{it.flagged:.0%}"),
        )
        for it in summary[summary["quantity"] == "mean"].itertuples()
    ]
    show_table(
        ("variant", "n", "estimator", "δ", "bias", "n·MSE", "coverage", "median width", "bound", "flagged"), rows
    )
    show_table(
        ("variant", "n", "estimator", "band coverage", "curve's trend rejects"),
        [
            (it.variant, it.n, it.estimator, _with_error(it, "band_coverage"), _with_error(it, "power"))
            for it in tests.itertuples()
        ],
    )
