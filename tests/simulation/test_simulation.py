import numpy as np
import pandas as pd
import pytest
from support import rows

from txshift.flows.cli import main
from txshift.pipeline.local import Computed
from txshift.simulation.designs import DESIGNS
from txshift.simulation.replicates import Replicates
from txshift.simulation.scenario import make_scenario
from txshift.simulation.summary import summarise
from txshift.simulation.truth import true_values


@pytest.mark.parametrize("design", ["nonlinear", "bounded", "responders", "bimodal", "twofold"])
@pytest.mark.slow
def test_quadrature_agrees_with_sampling(design):
    scenario, rng = make_scenario({"design": design, "deltas": [-1]}), np.random.default_rng(0)
    process = scenario.process
    W = process.covariates(rng, 1_000_000)
    a = process.marker(rng, W)
    moves = {"bounded": abs(a - 1) <= 1.5, "responders": a - 1 > -0.5, "twofold": a - 1 >= -1.5}.get(design, True)
    risks = process.risk(a - moves, W)
    truth = rows(pd.DataFrame(true_values(process, scenario.studies()["default"].shift)))["truth"].item()
    assert truth == pytest.approx(risks.mean(), abs=4 * risks.std() / 1000)


def test_a_planned_study_has_the_rates_asked_for():
    process = make_scenario({"design": "trial", "event_rate": 0.1, "sampling_fraction": 0.5, "effect": 0}).process
    trial = process.draw(np.random.default_rng(0), 200_000)
    assert trial["Y"].mean() == pytest.approx(0.1, abs=0.003)
    assert trial.groupby("Y")["A"].count().div(trial.groupby("Y").size()).tolist() == pytest.approx([0.5, 1], abs=0.005)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_every_design_is_analysable(design):
    records = Computed()(
        Replicates(scenario=make_scenario({"design": design, "learners": "parametric"}), numbers=range(1))
    ).columns
    tests = np.isin(records["quantity"], ["regression", "interaction", "regression interaction"])
    assert np.isfinite(records["estimate"][~tests]).all()
    tests |= records["quantity"] == "evidence"
    assert np.isfinite(records["p_value"][tests]).all() and tests.sum() >= 4


@pytest.mark.slow
def test_the_summary_is_the_replicates_arithmetic_and_counts_the_unanalysable():
    scenario = make_scenario({"design": "trial", "n": [100], "deltas": [0, 0.5], "learners": "parametric"})
    records = pd.DataFrame(Computed()(Replicates(scenario=scenario, numbers=range(30))).columns)
    summary, tests = summarise(scenario, records)
    cell, replicates = rows(summary, delta=0.5).iloc[0], rows(records, delta=0.5)
    assert rows(tests)["evidence_power"].item() == (rows(records, quantity="evidence")["p_value"] < 0.05).mean()
    assert 0 < rows(tests)["unanalysable"].item() == 30 - len(replicates)
    assert cell["n_mse"] == pytest.approx(100 * np.mean((replicates["estimate"] - cell["truth"]) ** 2))
    assert cell["coverage"] == np.mean((replicates["lower"] <= cell["truth"]) & (cell["truth"] <= replicates["upper"]))
    assert cell["bias_mcse"] == pytest.approx(replicates["estimate"].sem())


@pytest.mark.parametrize(
    ("arguments", "phrase"), [(["trail"], "Did you mean 'trial'"), (["trial", "--event-rate", "2"], "--event-rate")]
)
def test_a_wrong_scenario_is_refused(capsys, arguments, phrase):
    assert main(["simulate", *arguments]) == 2
    assert phrase in capsys.readouterr().err
