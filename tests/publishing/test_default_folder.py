"""Which results folder a study gets when no --out is given."""

import shutil
from pathlib import Path

import pytest
from support import ROOT, make_trial, write_study

import txshift
from txshift.pipeline.preparation import prepare_file
from txshift.publishing.ownership import claim_default_folder


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    for seed, name in enumerate("ab"):
        (tmp_path / "project" / name).mkdir(parents=True)
        write_study(tmp_path / "project" / name, make_trial(seed=seed), shift={"deltas": [0]})
    monkeypatch.chdir(tmp_path / "project")


def claimed(folder):
    """The name of the results folder, and what the user was told."""
    told, study = [], Path(folder, "study.yaml")
    return claim_default_folder(study, prepare_file(study, None), told.append).name, " ".join(told)


def test_unnamed_studies_keep_a_folder_each_when_edited_and_moved(server, tmp_path, monkeypatch):
    server.call("run", "a/study.yaml", cwd=".")
    assert "is another study's" in server.call("run", "b/study.yaml", cwd=".").stderr
    assert not list(Path("results").glob("*/history"))
    first, second = (txshift.load(f"results/{name}").manifest["inputs"] for name in ("study", "study-b"))
    assert first["trial.csv"] != second["trial.csv"]

    monkeypatch.chdir(shutil.copytree(".", tmp_path / "copy", ignore=shutil.ignore_patterns(".*")))
    write_study(Path("a"), make_trial(seed=5), markers=["B"])
    assert [claimed("b"), claimed("a")] == [("study-b", ""), ("study", "")]
    assert "another study file" in server.call("run", "b/study.yaml", "--out", "results/study", cwd=".").stderr


def test_a_folder_is_held_before_it_is_written_and_stays_its_studys(tmp_path, monkeypatch):
    write_study(Path(), make_trial())
    assert [claimed(it)[0] for it in "ab."] == ["study", "study-b", "study-2"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.chdir(Path("project").rename("renamed"))
    shutil.rmtree("a")
    assert [claimed(it) for it in ".b"] == [("study-2", ""), ("study-b", "")]


def test_a_given_name_is_always_the_folder():
    for folder in "ab":
        write_study(Path(folder), name="shared")
        assert claimed(folder) == ("shared", "")


@pytest.mark.parametrize(
    ("markers", "folder", "remark"),
    [({"titre": "A"}, "study", "is taken to be this one"), (["B"], "study-a", "is another study's")],
)
def test_a_folder_of_release_1_goes_to_a_study_with_something_in_common(markers, folder, remark):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1" / "out", "results/study")
    write_study(Path("a"), markers=markers)
    name, told = claimed("a")
    assert name == folder and remark in told
    assert claimed("a") == (folder, "")
