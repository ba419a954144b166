"""Each marker's test and effect."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import ROOT, SHARED, analyse, make_trial, needs_shared, rows

import txshift
from txshift.estimands.evidence.effects import Effects, agreeing_limits
from txshift.estimands.evidence.estimator import ScoreData, ScoreTest
from txshift.estimands.evidence.saddlepoint import normal_scores
from txshift.estimation.multiplicity import holm
from txshift.learners.hinges import hinge_basis
from txshift.learners.shrunk import ShrunkByClass
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_file, prepare_frame
from txshift.report.contents import Contents
from txshift.study.model import Study
from txshift.terminal.result import show_result

LARGE = make_trial(40_000)


def evidence(frame, **changes):
    """The table alone, with no curve fitted."""
    settings = {"id": "id", "outcome": "Y", "markers": ["A"], "covariates": ["age", "risk"], "learners": "parametric"}
    return pd.DataFrame(Computed()(prepare_frame(frame, Study(**settings | changes)).graph.ranking).columns)


def log_odds_ratio_per_unit(row):
    return np.log(row[["lower", "estimate", "upper"]].to_numpy(float)) / row["sd"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sampling": {"probability": "g"}},
        {"sampling": {"strata": "risk"}},
        {"markers": ["A_full"]},
        {"correction": "naive"},
    ],
    ids=str,
)
def test_the_odds_ratio_is_the_models_under_every_kind_of_sampling(settings):
    lower, estimate, upper = log_odds_ratio_per_unit(evidence(LARGE, **settings).iloc[0])
    assert abs(estimate + 0.8) < 0.75 * (upper - lower) < 0.08


def test_dropout_that_depends_on_the_marker_neither_biases_it_nor_makes_an_effect():
    rng = np.random.default_rng(1)
    idle = rng.normal(size=len(LARGE))
    lost = rng.random(len(LARGE)) < expit(-1 - LARGE["A_full"] + idle + LARGE["risk"])
    trial = LARGE.assign(Y=LARGE["Y"].mask(lost), B=idle + 0 * LARGE["A"])
    table = evidence(trial, markers=["A", "B"], sampling={"probability": "g"}).set_index("marker")
    lower, estimate, upper = log_odds_ratio_per_unit(table.loc["A"])
    assert abs(estimate + 0.8) < 0.75 * (upper - lower) < 0.1
    # Among those followed up B is tied to A, so it is tested alone, against an outcome that ignores both.
    unrelated = trial.assign(Y=pd.Series(rng.binomial(1, 0.1 + 0.1 * trial["risk"])).mask(lost), B=idle)
    assert abs(evidence(unrelated, markers=["B"])["z"].item()) < 3


def test_a_continuous_outcome_gives_least_squares_and_its_error():
    trial = make_trial(4000)
    trial["Y"] = 0.3 * trial["A_full"] + trial["age"] / 9 + np.random.default_rng(1).normal(size=len(trial))
    row = evidence(trial, markers=["A_full"]).iloc[0]
    X = np.column_stack([trial[["A_full", "age", "risk"]], np.ones(len(trial))])
    slope, se = np.linalg.lstsq(X, trial["Y"])[0][0], np.sqrt(np.linalg.inv(X.T @ X)[0, 0])
    assert row["measure"] == "difference" and row["estimate"] / row["sd"] == pytest.approx(slope, abs=se / 5)
    assert (row["upper"] - row["lower"]) / row["sd"] == pytest.approx(2 * 1.96 * se, rel=0.06)


@pytest.mark.parametrize("shape", ["confounded", "by a product", "uneven spread", "few responders", "outside strata"])
@pytest.mark.slow
def test_the_level_holds_over_a_panel_of_idle_markers(shape):
    """Each marker is an independent draw given the outcome, so the share rejected is the level."""
    rng, trial = np.random.default_rng(2), make_trial(1500)
    bend = ((trial["age"] - 40) / 9).to_numpy() ** 2
    product, stratum = ((trial["age"] - 40) / 9 * (trial["risk"] - 0.4)).to_numpy(), rng.binomial(1, 0.5, len(trial))
    y = rng.binomial(1, expit(-4.5 + 0.4 * bend + 1.5 * trial["risk"] + product))
    trial["g"] = np.where(y == 1, 1, np.where(stratum, 0.05, 0.3))
    assayed = np.where(rng.random(len(y)) < trial["g"], 1.0, np.nan)
    noise = rng.normal(size=(1100, len(y)))
    markers = {
        "by a product": noise + product,
        "outside strata": noise * (0.5 + 0.5 * stratum),
        "confounded": noise + 0.3 * bend,
        "uneven spread": noise * (0.5 + trial["risk"].to_numpy()),
        "few responders": np.maximum(noise, 1.3),
    }[shape]
    panel = pd.DataFrame((markers * assayed).T).add_prefix("m")
    table = evidence(pd.concat([trial.assign(Y=y), panel], axis=1), markers=["m*"], sampling={"probability": "g"})
    assert 0.025 < (table["p_value"] < 0.05).mean() < 0.07 and (table["p_adjusted"] < 0.05).sum() <= 1


def test_a_continuous_outcome_whose_spread_follows_the_marker_has_no_trend():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(150):
        a, age = rng.normal(size=(2, 200))
        frame = pd.DataFrame({"id": range(200), "age": age, "A": a, "Y": 1e-10 * rng.normal(size=200) * abs(a)})
        p_values.append(evidence(frame, covariates=["age"])["p_value"].item())
    assert np.mean(np.array(p_values) < 0.05) < 0.09


@pytest.mark.parametrize("responders", [1, 2])
@pytest.mark.slow
def test_the_level_holds_with_a_handful_of_responders(responders):
    rng, trial = np.random.default_rng(0), make_trial(700)
    assayed = trial["A"].notna().to_numpy()
    panel = np.full((700, 600), np.nan)
    panel[assayed] = rng.permuted(np.tile(np.arange(assayed.sum())[:, None] < responders, 600), axis=0)
    p_values = evidence(pd.concat([trial, pd.DataFrame(panel).add_prefix("m")], axis=1), markers=["m*"])["p_value"]
    assert (p_values < 0.05).mean() < 0.06 and p_values.min() > 1 / assayed.sum() ** responders


def test_two_cases_prove_little_and_an_outlier_is_named(trial):
    assayed = trial.dropna()
    two = evidence(trial.assign(Y=trial.index.isin(assayed["A"].nlargest(2).index).astype(int))).iloc[0]
    assert two["p_value"] >= 0.999 * 4 / len(assayed) / (len(assayed) - 1) and two["caution"] == "only 2 cases assayed"
    trial.loc[assayed.index[0], "A"] = 999
    result = analyse(trial, shift={"deltas": "auto"})
    assert result.evidence["caution"].item() == "one value holds most of its variance"
    assert set(result.diagnostics.query("delta != 0")["support"]) == {"extrapolated"}


def test_auto_says_when_its_shifts_do_not_determine_the_working_model(trial):
    result = analyse(trial, shift={"deltas": "auto"}, msm={"model": "piecewise", "knots": [1.5]})
    assert result.msm.empty and result.notes["note"].str.contains("do not determine a piecewise").any()


def test_the_statistic_is_the_plain_formula():
    rng = np.random.default_rng(0)
    W, a, weights, residual = rng.normal(size=(80, 2)), rng.normal(size=80), np.tile([9.0, 1], 40), rng.normal(size=80)
    basis = hinge_basis(W)
    classes, no_design = np.arange(80), hinge_basis(np.ones((80, 1)))
    test = ScoreTest(
        ScoreData(
            weights=weights,
            residual=residual,
            classes=classes % 2,
            followed=np.ones(80, bool),
            basis=basis,
            design=no_design,
            continuous=False,
        )
    )
    Z = np.column_stack([np.ones(80), basis.values])
    R = np.eye(80) - Z @ np.linalg.pinv(Z)
    c, e = R @ (weights * residual), R @ a
    assert test(a[None]).z.item() == pytest.approx(c @ e / np.sqrt(np.mean(c**2) * np.sum(e**2 / np.diag(R))), abs=0.02)


def test_the_saddlepoint_follows_the_exact_distribution_where_the_normal_does_not():
    marker, cases = np.random.default_rng(0).lognormal(size=40), 4
    e = (marker - marker.mean()) / np.linalg.norm(marker - marker.mean())
    c = (np.arange(40) < cases) - cases / 40
    exact = e[np.array(list(combinations(range(40), cases)))].sum(axis=1) / c.std()
    shares = np.array([0.002, 0.025, 0.975, 0.998])
    z = np.quantile(exact, shares)
    np.testing.assert_allclose(normal_scores(z, np.tile(e, (4, 1)), c), stats.norm.ppf(shares), atol=0.2)
    assert np.abs(z - stats.norm.ppf(shares)).max() > 1


def test_a_larger_statistic_never_gets_a_much_smaller_score():
    marker = np.maximum(np.random.default_rng(0).normal(size=150), 0.8)
    e = (marker - marker.mean()) / np.linalg.norm(marker - marker.mean())
    z = np.linspace(-8, 14, 221)
    scores = normal_scores(z, np.tile(e, (len(z), 1)), (np.arange(150) < 25).astype(float))
    assert np.isfinite(scores).all() and (np.maximum.accumulate(scores) - scores).max() < 0.3


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_the_interval_excludes_no_effect_just_when_the_test_rejects(level):
    trial, rng = make_trial(), np.random.default_rng(0)
    panel = {f"m{at}": np.exp(at / 100 * trial["A"] + rng.normal(size=500)) for at in range(80)}
    table = evidence(trial.assign(**panel), markers=["m*"], level=level)
    rejects = table["p_value"] < 1 - level
    assert 0 < rejects.sum() < 80 and rejects.equals((table["upper"] < 1) | (table["lower"] > 1))
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_where_test_and_sandwich_agree_the_interval_is_walds():
    effects = Effects(np.array([0.1, -0.9]), np.array([0.2, 0.2]), np.ones(2, bool))
    limits = agreeing_limits(effects, effects.estimate / effects.se, 2)
    np.testing.assert_allclose(limits, [effects.estimate - 0.4, effects.estimate + 0.4])


def test_markers_are_ranked_and_adjusted_and_a_copy_costs_nothing(trial):
    trial = trial.assign(copy=-1000 * trial["B"], partly=trial["B"].iloc[20:])
    table = evidence(trial, markers=["B", "A"])
    assert table[["rank", "marker"]].to_numpy().tolist() == [[1, "A"], [2, "B"]]
    assert table["p_adjusted"][0] == pytest.approx(2 * table["p_value"][0], rel=0.01)
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))
    copies = evidence(trial, markers=["B", "copy", "partly"])
    assert copies["p_adjusted"][0] < 1.35 * copies["p_value"][0]
    assert copies.set_index("marker")["estimate"][["B", "copy"]].prod() == pytest.approx(1)
    assert holm(np.array([0.04, 0.01, 0.6])).tolist() == pytest.approx([0.08, 0.03, 0.6])


def test_markers_that_have_no_curve_are_tested_and_reported(trial, tmp_path, capsys):
    trial = trial.assign(responder=(trial["A"] > 0) + 0 * trial["A"], echo=trial["risk"] + 0 * trial["A"])
    trial["rare"] = (trial["A"].rank(ascending=False) <= 6) + 0 * trial["A"]
    result = analyse(trial.assign(flat=0 * trial["A"]), markers=["responder", "rare", "echo", "flat"])
    assert set(result.estimates["delta"]) == {0} and result.evidence["marker"].tolist() == ["responder", "rare"]
    tested = result.markers.set_index("marker")["tested"].to_dict()
    assert tested == {"responder": True, "rare": True, "echo": False, "flat": False}
    assert result.evidence["p_value"][0] < 0.01
    assert result.evidence["caution"].tolist() == ["", "only 6 values away from the commonest"]
    assert "Not tested: the covariates determine it." in result.notes["note"].tolist()
    for _ in range(2):
        result.save(tmp_path / "out")
    show_result(Contents(txshift.load(tmp_path / "out")), tmp_path)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "1 marker could be tested but not shifted" in report and "stands" in capsys.readouterr().out
    assert result.plot().axes and "responder" in repr(result)


def test_auto_keeps_each_marker_within_its_support():
    trial = make_trial(1500)
    trial = trial.assign(
        short=trial["A"].clip(lower=0).where(lambda it: it == 0, lambda it: it + 4),
        titre=10 * 2 ** (1.6 * trial["A"] + 3).round().clip(0, 7),
    )
    markers = {
        "A": "A",
        "short": {"floor": 0, "shift": {"policy": "responders"}},
        "titre": {"transform": "log10", "shift": {"policy": "bounded"}},
    }
    auto, fixed = (analyse(trial, markers=markers, shift=it, learners="default") for it in ({"deltas": "auto"}, {}))
    assert set(auto.diagnostics["support"]) == {"ok"} != set(fixed.diagnostics["support"])
    grids = auto.diagnostics.groupby("marker")["delta"].agg(list)
    assert grids["A"][0] <= -0.8 and grids["short"][0] > -0.4 and grids["short"][-1] >= 0.5
    assert np.array(grids["titre"]) / np.log10(2) == pytest.approx([-2, -1, 0, 1, 2], abs=1e-5)
    assert auto.markers["scale"].tolist() == ["sd", "sd", "raw"]


def test_idle_covariates_leave_the_default_g_at_the_class_means_and_useful_ones_do_not():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(900) < 50, rng.normal(size=(900, 8))])
    noise = rng.normal(size=900) * np.where(X[:, 0], 30, 1)
    idle, useful = (ShrunkByClass([0]).fit(X, y).predict(X)[50:] for y in (noise, noise + 2 * X[:, 1]))
    assert idle.std() < 0.05 and np.polyfit(X[50:, 1], useful, 1)[0] == pytest.approx(2, abs=0.2)


@needs_shared
def test_hvtn505():
    def table(name):
        analysis = prepare_file(ROOT / "data" / "hvtn505" / name, SHARED / "hvtn505")
        return analysis.cohort, pd.DataFrame(Computed()(analysis.graph.ranking).columns)

    assert rows(table("study.yaml")[1], marker="CD8+")["p_value"].item() < 0.002
    cohort, antibodies = table("antibodies.yaml")
    constant = [name for name, why in cohort.skipped.items() if why.startswith("constant")]
    assert antibodies["p_value"].count() + len(constant) == 105 and (antibodies["p_value"] < 0.05).sum() >= 4
