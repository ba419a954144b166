"""Errors when people share a household or a village."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from clustered import DESIGNS, Clustered
from scipy import stats
from support import analyse, make_trial, rows, with_placebo

import txshift
from txshift.errors import StudyError
from txshift.estimands.shift.steps import CurveAndMsm
from txshift.estimation.clusters import FEW_CLUSTERS, Clusters
from txshift.estimation.estimate import Estimate, Influence
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.model import Study

TRIAL = with_placebo(make_trial(900))
EVERYTHING = {
    "arm": {"column": "trt", "placebo": 0},
    "markers": [{"column": "A", "logged": 2}],
    "bridge": {"lower": TRIAL[["A"]].dropna() - 1},
    "by": "risk",
    "mediation": True,
    "estimators": ["tmle", "spline"],
}
WITH_LIMITS = [
    "evidence",
    "estimates",
    "msm",
    "levels",
    "bridging",
    "subgroups",
    "ranges",
    "regression",
    "descriptives",
]
IN_R = """
library(survival); suppressMessages(library(survey)); d <- read.csv(file("stdin"))
cox <- coxph(Surv(days, Y) ~ A + age + risk + cluster(home), d, weights = w)
logistic <- svyglm(Y ~ A + age + risk, svydesign(~home, weights = ~w, data = d), family = quasibinomial())
write.csv(data.frame(se = c(sqrt(vcov(cox)[1, 1]), SE(logistic)[2])))
"""


def test_clusters_of_one_change_nothing():
    plain, alone = analyse(TRIAL, **EVERYTHING), analyse(TRIAL, **EVERYTHING, cluster="id")
    for name in [*WITH_LIMITS, "mediation"]:
        pd.testing.assert_frame_equal(getattr(alone, name), getattr(plain, name))
    influence, alone = (
        np.random.default_rng(0).normal(size=(2, 50)),
        Clusters.of(np.arange(50), np.arange(50) % 2 == 1, True, 0.95),
    )
    np.testing.assert_allclose(
        Estimate.of(np.zeros(2), Influence("", influence, alone)).covariance, np.cov(influence) / 50
    )


def test_everyone_four_times_over_in_one_household_narrows_every_table_less_than_strangers_would():
    copies = pd.concat([TRIAL] * 4).assign(home=lambda it: it["id"], id=np.arange(4 * len(TRIAL)))
    once = analyse(TRIAL, **EVERYTHING)
    strangers, together = analyse(copies, **EVERYTHING), analyse(copies, **EVERYTHING, cluster="home")
    for name in WITH_LIMITS:
        narrow, wide = ((getattr(it, name)["upper"] - getattr(it, name)["lower"]) for it in (strangers, together))
        assert (wide / narrow).median() > 1.1, name
    for quantity in ("mean", "efficacy"):
        expected, found = (rows(it.estimates, quantity=quantity, delta=0)["se"].item() for it in (once, together))
        assert found == pytest.approx(expected, rel=0.05)


def test_a_village_that_holds_both_arms_cancels_from_efficacy():
    for name in ("60 villages, both arms", "60 villages, one arm"):
        trial, study = DESIGNS[name].draw(np.random.default_rng(0)), DESIGNS[name].study | {"learners": "parametric"}
        table = txshift.estimate(trial, **study).estimates
        mean, efficacy = (rows(table, quantity=it, delta=0).iloc[0] for it in ("mean", "efficacy"))
        by_village = trial.groupby(["cluster", "arm"])["event"].sum().unstack(fill_value=0)
        left = by_village[1] / by_village[1].sum() - by_village[0] / by_village[0].sum()
        sizes = trial.groupby(["cluster", "arm"]).size().unstack(fill_value=0)
        left -= sizes[1] / sizes[1].sum() - sizes[0] / sizes[0].sum()
        se = efficacy["se"] / (1 - efficacy["estimate"])
        assert np.linalg.norm(left) < se < 1.2 * np.linalg.norm(left) and mean["support"] == "ok"


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_ten_clusters_give_students_interval_at_any_level(level):
    rng, village = np.random.default_rng(0), np.arange(2000) % 10
    trial = make_trial(2000).assign(village=village, Y=rng.normal(size=10)[village] + rng.normal(size=2000))
    row = rows(analyse(trial, cluster="village", level=level, shift={"deltas": [0]}).estimates).iloc[0]
    means = trial.groupby("village")["Y"].mean()
    margin = stats.t.ppf((1 + level) / 2, 9) * means.sem()
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(margin, rel=0.002)


def test_folds_keep_a_cluster_together():
    design = Clustered(size=4, holds_both_arms=False, participants=4000)
    analysis = prepare_frame(design.draw(np.random.default_rng(0)), Study(**design.study))
    sampling = Computed()(analysis.graph.find(CurveAndMsm)[0].sampling)
    assert pd.Series(sampling.fold).groupby(sampling.cluster).nunique().max() == 1 and len(set(sampling.fold)) == 5


def test_too_few_clusters_with_a_case_are_flagged_and_a_blank_is_refused():
    result = analyse(TRIAL.assign(village=TRIAL["id"] % 8), **EVERYTHING, cluster="village")
    assert result.evidence["caution"].item() == FEW_CLUSTERS
    assert not any(
        (getattr(result, it)["support"] == "ok").any() for it in ("estimates", "levels", "bridging", "ranges")
    )
    with pytest.raises(StudyError, match="cluster is blank"):
        analyse(TRIAL.assign(village=TRIAL["id"].mask(TRIAL["id"] == 3) % 40), cluster="village")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_conventional_errors_are_rs():
    trial = make_trial(900).assign(home=lambda it: it["id"] // 6, w=lambda it: 1 / it["g"])
    trial["days"] = np.where(trial["Y"], 1 + trial["id"] % 90, 100)
    done = subprocess.run(
        ["Rscript", "-e", IN_R.replace("\n", ";").strip(";")],
        input=trial.dropna().to_csv(),
        capture_output=True,
        text=True,
    )
    if "there is no package" in done.stderr:
        pytest.skip("R lacks survival or survey")
    study = {"covariates": ["age", "risk"], "sampling": {"weight": "w"}, "cluster": "home"}
    outcomes = {"column": "Y", "time": "days", "horizon": 100}, "Y"
    ours = [rows(analyse(trial, outcome=it, **study).regression, per="unit")["se"].item() for it in outcomes]
    assert ours == pytest.approx(list(pd.read_csv(io.StringIO(done.stdout))["se"]), rel=1e-5)
