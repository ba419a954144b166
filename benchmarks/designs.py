"""Studies with no cohort, and modifiers: python benchmarks/designs.py RESULTS_FOLDER [TRIALS] [PART ...].

The parts are `case_control` and `modifiers`. It resumes.
"""

import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import ROOT, table
from scipy.special import expit
from waning import resumed

from txshift.estimands.modifiers.steps import Modification
from txshift.estimation.estimate import two_sided
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.model import Study

sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from no_cohort import DOUBLING, CaseControlStudy, bent, flat, straight
from situations import assayed, people


def one_study(design: CaseControlStudy, rng: np.random.Generator) -> list[dict[str, object]]:
    result = design.analysed(design.drawn(rng))
    half, slope = result.protective_levels.iloc[0], result.regression.query("per == 'unit'")["coefficient"].iloc[0]
    shared = {
        "rejects": result.evidence["p_value"][0] < 0.05,
        "half_covers": half["lower"] <= design.half_protection <= half["upper"],
        "half_claimed": not np.isnan(half["value"]),
    }
    rows = result.estimates.query("quantity == 'ratio' and delta != 0").to_dict("records")
    return [shared | row | {"plain": np.exp(slope * row["delta"])} for row in rows]


def case_control(folder: Path, count: int) -> None:
    rows = []
    for truth, cases, matching in product((straight, bent, flat), (50, 200), ("unmatched", "by frequency", "in sets")):
        design, name, cells = CaseControlStudy(truth, cases, matching), f"{truth.__name__}, {matching}", []
        studies = resumed(folder, f"{name}, {cases}", count, partial(one_study, design))
        for delta, (_, own) in zip((-DOUBLING, DOUBLING), studies.groupby("delta"), strict=True):
            ratio = design.ratio(delta)
            bias, plain = (100 * (own[key].median() / ratio - 1) for key in ("estimate", "plain"))
            covers, width = (
                np.mean((own["lower"] <= ratio) & (ratio <= own["upper"])),
                (own["upper"] / own["lower"]).median(),
            )
            cells.append(f"{bias:+.1f} ({plain:+.1f}), {100 * covers:.1f}, {width:.2f}")
        shares = (f"{100 * studies[key].mean():.1f}" for key in ("rejects", "half_covers", "half_claimed"))
        rows.append([name, cases, *cells, *shares])
    table(["Design", "Cases", "Halved", "Doubled", "Rejects", "50% titre covers", "One is given"], rows)


def one_trial(modifier: str, interaction: float, rng: np.random.Generator) -> list[dict[str, object]]:
    """About 30 cases and 200 other assays. Only the modifier's own step is run."""
    trial = people(rng, 2000).assign(carrier=1 * (rng.random(2000) < 0.35), weight=rng.normal(size=2000))
    log = trial["log"] - 2
    trial["ill"] = 1 * (
        rng.random(2000) < expit(-4.35 - log + interaction * log * (trial[modifier] - trial[modifier].mean()))
    )
    study = {"outcome": "ill", "covariates": [], "markers": {"titre": {"transform": "log10"}}, "modifiers": modifier}
    sample = assayed(rng, trial, controls=200)[["ill", "titre", modifier]]
    (step,) = prepare_frame(sample, Study(**study, learners="parametric", shift={"deltas": [0]})).graph.find(
        Modification
    )
    row = {name: values[0] for name, values in Computed()(step).columns.items()}
    return [{"rejects": row["p_value"] < 0.05, "plain": two_sided(row["coefficient"] / row["se"]) < 0.05}]


def modifiers(folder: Path, count: int) -> None:
    rows = []
    for modifier, interaction in (("carrier", 0), ("weight", 0), ("carrier", 2), ("weight", 1)):
        trials = resumed(folder, f"{modifier}, {interaction}", count, partial(one_trial, modifier, interaction))
        rows.append([modifier, interaction, *(f"{100 * trials[key].mean():.1f}" for key in ("rejects", "plain"))])
    table(["Modifier", "Interaction", "Rejects", "Wald's plain test"], rows)


if __name__ == "__main__":
    (results := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for part in (case_control, modifiers):
        if part.__name__ in sys.argv[3:] or not sys.argv[3:]:
            part(results, int(sys.argv[2]) if sys.argv[2:] else 200)
