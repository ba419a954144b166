"""The paper's panels: scaled bias, n·MSE and coverage, against the size or against δ."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from txshift.figures.style import as_files

TITLES = {"bias": "√n · bias", "n_mse": "n · MSE (dotted: efficiency bound)", "coverage": "Coverage"}


def draw_panels(design: str, summary: pd.DataFrame) -> dict[str, bytes]:
    means = summary[(summary["quantity"] == "mean") & (summary["target"] == "")]
    across, down = ("n", "delta") if means["n"].nunique() > 1 else ("delta", "n")
    rows, variants = list(means.groupby(down)), list(means["variant"].unique())
    figure = Figure(figsize=(11, 1.3 + 2.7 * len(rows)), layout="constrained")
    figure.suptitle(f"{design}: bars are two Monte Carlo standard errors", x=0.01, ha="left", fontweight="bold")
    for panels, (value, table) in zip(figure.subplots(len(rows), 3, squeeze=False), rows, strict=True):
        for axes, (measure, title) in zip(panels, TITLES.items(), strict=True):
            for (variant, estimator), line in table.sort_values(across).groupby(["variant", "estimator"], sort=False):
                scale = np.sqrt(line["n"]) if measure == "bias" else 1
                style = {
                    "color": f"C{variants.index(variant)}",
                    "fmt": "o-" if estimator == "tmle" else "^--",
                    "markersize": 4,
                    "linewidth": 1,
                }
                axes.errorbar(
                    line[across],
                    scale * line[measure],
                    2 * scale * line[f"{measure}_mcse"],
                    label=f"{variant}: {estimator}",
                    **style,
                )
            reference = table.drop_duplicates(across).sort_values(across)
            target = {"bias": 0, "n_mse": reference["bound"], "coverage": 0.95}[measure]
            axes.plot(reference[across], np.broadcast_to(target, len(reference)), ":", color="black", marker="_")
            axes.set(xlabel="δ" if across == "delta" else "n", yscale="log" if measure == "n_mse" else "linear")
            axes.set_title(f"{title}, {'δ' if down == 'delta' else 'n'} = {value:g}", loc="left", fontsize=10)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return as_files(figure)
