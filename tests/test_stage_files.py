"""Every stage's typed result comes back from Parquet as it went in."""

import numpy as np
from support import STUDY, make_trial, with_placebo

from txshift.pipeline.job import StoredResults
from txshift.pipeline.local import Computed
from txshift.pipeline.parts import take_apart
from txshift.pipeline.preparation import prepare_frame
from txshift.pipeline.stage_files import encode
from txshift.report.stage import figure_steps
from txshift.results.record import make_record
from txshift.simulation.replicates import Replicates
from txshift.simulation.scenario import make_scenario
from txshift.study.model import Study
from txshift.tasks.stages import TASKS


def test_every_result_round_trips(tmp_path):
    trial = with_placebo(make_trial())
    trial.loc[::9, "Y"] = np.nan
    trial["A"] = (2 * trial["A"]).round() / 2
    settings = {"arm": {"column": "trt", "placebo": 0}, "learners": "default", "shift": {"deltas": [-0.2, 0.5]}}
    targets = {"by": "risk", "bridge": {"new": trial[["A", "age"]]}, "estimators": ["tmle", "spline"]}
    analysis = prepare_frame(trial, Study(**STUDY | settings | targets))
    computed, batch = Computed(), Replicates(make_scenario({"design": "sim1", "learners": "parametric"}), range(1))
    drawings = figure_steps(make_record(analysis, computed, {})).values()
    steps = [analysis.graph.roster, *analysis.graph.steps, *drawings, batch]
    timed = make_scenario({"design": "early-leavers", "learners": "parametric", "deltas": [0.5]})
    steps += prepare_frame(
        timed.process.draw(np.random.default_rng(0), 1600), timed.studies()["parametric"]
    ).graph.steps
    assert {type(step) for step in steps} == set(TASKS)

    stored = StoredResults({step: tmp_path / f"{at}.parquet" for at, step in enumerate(steps)})
    for step in steps:
        stored.paths[step].write_bytes(encode(computed(step), {}))
        assert type(stored(step)) is type(computed(step))
        before, after = take_apart(computed(step)), take_apart(stored(step))
        np.testing.assert_equal(after.summary, before.summary)
        np.testing.assert_equal(after.columns, before.columns)

    eif = analysis.graph.curves["A"].shifts[0].eif
    np.testing.assert_equal(eif.run(stored).G, computed(eif).G)  # from the stored models
    assert stored(eif).diagnosis == computed(eif).diagnosis
