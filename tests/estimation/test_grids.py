"""Dilutions and scores, and comparisons at a limit that must not turn on rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import SHARED, analyse, make_trial, needs_shared, rows

from txshift.cohort.limits import as_meant
from txshift.estimation.grid import find_grid
from txshift.estimation.policy import Piles, Policy
from txshift.learners.hinges import hinge_basis
from txshift.learners.ordinal import fit_levels

STEP = np.log10(2)
TRIAL = make_trial(1500).assign(A=lambda it: 5 * 2 ** (1.6 * it["A"] + 2).round().clip(0, 7))
TITRE = [{"column": "A", "lloq": 10, "transform": "log10"}]


def answer(frame, markers, delta, **shift):
    result = analyse(frame, markers=markers, shift={"deltas": [delta], **shift})
    return rows(result.estimates).iloc[0][["estimate", "se", "support"]].tolist(), result.diagnostics.iloc[0]


@pytest.mark.parametrize("policy", ["additive", "bounded", "responders"])
@pytest.mark.parametrize("steps", [-1, 1, 2])
@pytest.mark.slow
def test_a_dilution_step_is_one_answer_however_it_is_rounded(policy, steps):
    answers = [answer(TRIAL, TITRE, steps * it, policy=policy)[0] for it in (STEP, 0.3, 0.301, 0.30103)]
    assert answers == [answers[0]] * 4


@needs_shared
def test_the_faults_pages_dilutions_and_the_floor_stays_put():
    trial = pd.read_csv(SHARED / "faults" / "trial.csv")
    trial = trial.rename(columns={"pid": "id", "y": "Y", "hai": "A", "sex": "risk"})
    moved = [answer(trial, TITRE, it, policy="bounded")[1]["share_shifted"] for it in (0.301, STEP, 0.30103)]
    assert moved == [moved[0]] * 3
    assert moved[0] == pytest.approx(trial["wt"][trial["A"].between(10, 320)].sum() / trial["wt"].sum(), abs=0.01)
    assert len({answer(trial, TITRE, it, policy="responders")[1]["support"] for it in (0.602, 0.60206)}) == 1


def test_off_a_grid_a_doubling_leaves_the_floor_too():
    trial = make_trial().assign(A=lambda it: (20 * np.exp(it["A"])).round())
    assert (trial["A"] == 10).any()
    moved = {answer(trial, TITRE, it, policy="bounded")[1]["share_shifted"] for it in (0.301, STEP, 0.30103)}
    assert len(moved) == 1


def test_rounded_values_bounds_and_floors_are_read_as_meant():
    exact = TRIAL.assign(A=np.log10(TRIAL["A"]))
    for settings, markers in (
        ({"policy": "bounded", "lower": 1.301, "upper": 2.505}, ["A"]),
        ({"policy": "responders"}, [{"column": "A", "floor": 1.301}]),
    ):
        moved = [answer(it, markers, 0.3, **settings)[1]["share_shifted"] for it in (exact, exact.round({"A": 3}))]
        assert moved[0] == moved[1]


def test_a_round_limit_is_exact_and_so_is_one_among_untied_values():
    assert as_meant(10, np.full(5, 10.2)) == 10 and as_meant(1.3, np.full(5, 1.32)) == 1.3
    assert as_meant(1.301, np.array([1.30103, 2, 3])) == 1.301
    assert as_meant(1.301, np.full(3, 1.30103)) == 1.30103


@pytest.mark.parametrize("learners", ["default", "parametric"])
def test_a_score_that_is_its_own_outcome(learners):
    score = np.tile([0.0, 1, 2, 3], 100)
    frame = pd.DataFrame({"id": range(400), "A": score, "Y": score, "age": np.random.default_rng(0).normal(size=400)})
    result = analyse(
        frame,
        outcome={"column": "Y", "type": "continuous"},
        covariates=["age"],
        shift={"deltas": [1], "policy": "bounded"},
        learners=learners,
    )
    assert rows(result.estimates, estimator=None)["estimate"].tolist() == pytest.approx([2.25] * 2, abs=1e-3)


@pytest.mark.parametrize("delta", [-2, -1, 1])
def test_h_carries_the_mass_that_lands_on_a_pile_or_leaves_it(delta):
    a, mass = np.arange(5.0), np.array([0.4, 0.1, 0.2, 0.2, 0.1])
    grid = find_grid(np.repeat(a, 5), np.repeat(a == 0, 5))
    shift = Policy(lower=0.0, upper=4.0, piles=Piles(0.5), grid=grid).at(delta, a, mass)
    H = shift.ratio(a, lambda values: np.where(grid.index(values) >= 0, mass[grid.index(values)], 0))
    np.testing.assert_allclose(mass * H, np.bincount(shift.apply(a).astype(int), mass, 5))


def test_probabilities_rescue_an_outcome_model_that_ignores_the_marker():
    rng, n = np.random.default_rng(0), 40_000
    age = rng.normal(size=n)
    a = (1.5 + 0.6 * age + 1.3 * rng.normal(size=n)).round().clip(0, 5)
    y = rng.binomial(1, expit(-1 - 0.8 * a + 0.3 * age))
    frame = pd.DataFrame(
        {"id": range(n), "age": age, "A": np.where((y == 1) | (rng.random(n) < 0.3), a, np.nan), "Y": y}
    )
    shift = {"deltas": [-1], "policy": "bounded", "lower": 0}
    learners = {"preset": "parametric", "outcome": "~ age"}
    result = analyse(frame, covariates=["age"], markers=[{"column": "A", "floor": 0}], shift=shift, learners=learners)
    row = rows(result.estimates).iloc[0]
    assert abs(row["estimate"] - expit(-1 - 0.8 * np.maximum(a - 1, 0) + 0.3 * age).mean()) < 3 * row["se"] < 0.01


def test_the_ordinal_model_recovers_tilted_chances_under_weights():
    rng, levels = np.random.default_rng(0), np.arange(4.0)
    w = rng.normal(size=(60_000, 1))
    truth = np.array([4, 1, 2, 1]) * np.exp(0.4 * w * levels)
    truth /= truth.sum(axis=1, keepdims=True)
    index = (rng.random((len(w), 1)) > truth.cumsum(axis=1)).sum(axis=1)
    kept = rng.random(len(w)) < np.where(index == 0, 0.25, 1)
    chances, _, converged = fit_levels(levels, index, kept * np.where(index == 0, 4.0, 1), hinge_basis(w))
    assert converged and np.abs(chances - truth).mean() < 0.006


def test_a_few_who_step_off_the_grid_do_not_inflate_the_error():
    trial = make_trial(1500).assign(A=lambda it: (1.5 * it["A"]).round().clip(-3, 4))
    whole, nearly = (answer(trial, ["A"], it)[0] for it in (-1, -0.98))
    assert whole[1] == pytest.approx(nearly[1], rel=0.25)


def test_a_shift_between_levels_gets_a_note():
    def notes(delta):
        return " ".join(analyse(TRIAL, markers=TITRE, shift={"deltas": [delta]}).notes["note"])

    assert "At δ = 0.5 the shift is not a whole number of steps" in notes(0.5) and "steps" not in notes(0.3)


@pytest.mark.parametrize("values", [np.linspace(0, 1, 60), 10 * 2.0 ** np.arange(6), np.array([0, 1, 2.4, 3])])
def test_fine_or_uneven_values_are_no_grid(values):
    a = np.repeat(values, 5)
    assert find_grid(a, np.zeros(len(a), bool)) is None
