"""What a new result keeps of the folder that it replaces, and what it says of the one before."""

import stat

import numpy as np
import pytest
from support import analyse

import txshift


@pytest.fixture
def save(tmp_path):
    def saved(frame, **changes):
        analyse(frame, **changes).save(tmp_path / "out")
        return (tmp_path / "out" / "report.html").read_text()

    return saved


def test_permissions_and_added_figures_are_kept(save, trial, tmp_path):
    out = tmp_path / "out"
    save(trial, markers=["A", "B"])
    out.chmod(0o750)
    (out / "influence.parquet").chmod(0o600)
    (out / "figures" / "my slide.png").write_text("mine")
    save(trial)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (out, out / "influence.parquet")] == [0o750, 0o600]
    assert {path.stem.split("-")[0] for path in (out / "figures").iterdir()} == {"my slide", "marker", "ranking"}
    assert not list(out.glob("figures/marker-b*"))


def test_lost_assays_are_a_warning_and_stay_in_sight_while_nothing_changes(save, trial, tmp_path):
    assert "a data file is incomplete" not in save(trial)
    fewer = trial.assign(A=np.where(trial["id"] > 450, np.nan, trial["A"]))
    assert '<p class="banner">There are fewer participants or assays' in save(fewer)
    changed = txshift.load(tmp_path / "out").manifest
    for _ in range(2):
        assert f"Assays of A: {trial['A'].count()} → {fewer['A'].count()}." in save(fewer)
        assert txshift.load(tmp_path / "out").manifest["changes"]["last_change"]["run"] == changed["run"]


def test_a_changed_slope_or_verdict_is_reported(save, trial):
    grid = {"deltas": [-1, 0, 0.5]}
    save(trial, shift=grid)
    reweighed = save(trial, shift=grid, msm={"weights": "variance"})
    assert "No estimate that both runs have moved (δ = −1, 0, 0.5)." in reweighed and "1 slope moved" in reweighed
    assert "the trend no longer stands for A." in save(trial.assign(A=trial["B"]), shift=grid)
    assert "no estimate can be compared" in save(trial, markers=["B"], estimators=["tmle"])
    assert "no estimate can be compared" in save(trial, markers=["B"], estimators=["onestep"])


def test_a_marker_that_went_blank_is_lost_data_and_no_change_of_settings(save, trial):
    save(trial, markers=["A", "B"])
    report = save(trial.assign(B=np.nan), markers=["A", "B"])
    assert "a data file is incomplete" in report and "Setting " not in report
