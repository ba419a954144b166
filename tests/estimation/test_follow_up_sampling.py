"""Controls drawn from risk sets stand for those who were followed as long as they were."""

import numpy as np
import pytest
from timed_trial import from_frame, timed_trial

from txshift.pipeline.local import Computed


def nested(seed):
    rng, trial = np.random.default_rng(seed), timed_trial(4000, seed).query("arm == 1")
    days, assayed = trial["days"].to_numpy(), trial["event"].to_numpy() == 1
    for day in days[assayed]:
        assayed[rng.choice(np.flatnonzero(days >= day), 2)] = True
    return trial.assign(ab=trial["ab_full"].where(assayed))


def weighted(trial, **changes):
    """The non-cases' mean follow-up in phase two, weighted, over that of all who could have been assayed."""
    analysis = from_frame(trial, arm=None, **changes)
    fit, time = Computed()(analysis.graph.ranking.samplings[0]), analysis.cohort.vaccine.times.time
    members = fit.class_ == 0
    return np.average(time[members & fit.measured], weights=1 / fit.g[members & fit.measured]) / time[
        members
    ].mean(), fit


def test_the_weights_restore_the_cohorts_follow_up():
    trial = nested(0)
    ratio, fit = weighted(trial)
    assert ratio == pytest.approx(1, abs=0.015) and "depended on how long" in str(fit.notes)
    controls = trial.query("event == 0").assign(days=lambda it: it["days"].clip(upper=270))
    assert controls.dropna()["days"].mean() > 1.06 * controls["days"].mean()


def test_a_subcohort_is_left_alone_unless_the_study_names_the_time():
    trial = timed_trial().query("arm == 1")
    assert not weighted(trial)[1].notes
    assert "depended on how long" in str(weighted(trial, sampling={"covariates": ["age", "days"]})[1].notes)
