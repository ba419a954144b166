"""The direct and indirect effects, against the truths of benchmarks/vaccines.py."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import findings
from vaccines import AT_THE_FLOOR, WITH_TITRES

import txshift
from txshift.errors import StudyError


def mediated(vaccine, **changes):
    study = vaccine.study | {"shift": {"fold_changes": [1]}, "mediation": True} | changes
    return txshift.estimate(vaccine.draw(np.random.default_rng(0)), **study)


@pytest.mark.parametrize("vaccine", [AT_THE_FLOOR, WITH_TITRES], ids=["floor", "spread"])
@pytest.mark.parametrize(
    "changes", [{"is_timed": True}, {"steepness": 0, "direct": 0.4}, {"direct": 1}], ids=["some", "none", "all"]
)
@pytest.mark.slow
def test_the_share_that_a_marker_carries_comes_out(vaccine, changes):
    vaccine = replace(vaccine, per_arm=25_000, assayed=0.1, **changes)
    result = mediated(vaccine)
    found, true = result.mediation.set_index("quantity"), vaccine.true_mediation()
    assert found.loc["direct", "estimate"] * found.loc["indirect", "estimate"] == pytest.approx(
        found["estimate"].iloc[0]
    )
    se = (found["upper"] - found["lower"]) / 3.92
    assert ((found["estimate"] - pd.Series(true)).abs() < 3 * se).all() and (found["support"] == "ok").all()
    assert se["share"] < 1 / 6  # so that none and all are told apart
    assert ("taken to be at the assay's floor" in " ".join(result.notes["note"])) == (vaccine.placebo_titre is None)


def test_with_no_vaccinee_at_the_floor_the_share_is_only_bounded():
    vaccine = replace(AT_THE_FLOOR, titre=2.8, sd=0.45, steepness=0.5, per_arm=30_000, base_risk=0.08)
    result = mediated(vaccine)
    found, true = result.mediation.set_index("quantity")[1:], vaccine.true_mediation()
    assert found["estimate"].isna().all() and (found["support"] == "extrapolated").all()
    assert all(it.lower <= it.least <= true[it.Index] <= it.most <= it.upper for it in found.itertuples())
    assert found.loc["share", "least"] > 0.2 and any(it.startswith("At least") for it in findings(result))


def test_a_vaccine_without_effect_has_no_share():
    share = mediated(replace(AT_THE_FLOOR, steepness=0, direct=1, per_arm=4000)).mediation.iloc[-1]
    assert np.isnan(share["estimate"]) and "none to share out" in share["support_reason"]


def test_it_needs_a_placebo_arm_and_a_risk():
    small = replace(AT_THE_FLOOR, per_arm=2000)
    with pytest.raises(StudyError, match="needs `arm` with its `placebo`"):
        mediated(small, arm=None)
    with pytest.raises(StudyError, match="is about risks"):
        mediated(small, outcome="age", covariates=[])


def test_no_share_is_given_where_it_would_be_another_markers_or_rest_on_a_false_floor():
    rng, study = np.random.default_rng(0), WITH_TITRES.study | {"shift": {"deltas": [0]}, "mediation": True}
    trial = WITH_TITRES.draw(rng)
    trial["idle"] = rng.normal(trial["arm"], 1) + 0 * trial["titre"]
    held = [{"column": "idle", "adjust": [{"column": "titre", "transform": "log10"}]}]
    cases_only = trial.assign(titre=trial["titre"].where((trial["arm"] == 1) | (trial["event"] == 1)))
    for frame, changes, reason in ((trial, {"markers": held}, "held fixed"), (cases_only, {}, "above the floor")):
        share = txshift.estimate(frame, **study | changes).mediation.iloc[-1]
        assert np.isnan(share["lower"]) and reason in share["support_reason"]
