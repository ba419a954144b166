"""The two promises: programs written against a release keep working, and what it stored keeps opening."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint
from ruamel.yaml import YAML
from support import ROOT, assert_same_numbers, rows
from surface import surface

import txshift
from txshift.flows.cli import main
from txshift.flows.study import study_flow
from txshift.pipeline.local import run_graph
from txshift.pipeline.parts import put_together, take_apart
from txshift.pipeline.preparation import prepare_file
from txshift.pipeline.stage_files import is_intact, read_parts
from txshift.results.changes import compare
from txshift.results.recording import make_record
from txshift.results.stored import read_table
from txshift.stages.law import Law
from txshift.tasks.stages import TASKS

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
RELEASES = sorted((ROOT / "tests" / "fixtures").glob("surface-*.json"))
# These change how fast a command is, and not what it gives.
FREE_DEFAULTS = ("workers",)


def assert_accepts_the_same_calls(name, released, now):
    positional = [it[0] for it in released if it[1] == "POSITIONAL_OR_KEYWORD"]
    assert [it[0] for it in now if it[1] == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional, name
    before, after = ({it[0]: it[1:] for it in parameters} for parameters in (released, now))
    for parameter, (kind, *default) in before.items():
        assert after[parameter][0] == kind, (name, parameter)
        if default and parameter not in FREE_DEFAULTS:
            assert after[parameter][1:] == [default[0].replace("PosixPath", type(ROOT).__name__)], (name, parameter)
    assert all(len(after[parameter]) == 2 for parameter in after.keys() - before.keys()), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_arguments_flags_keys_and_columns_remain(release):
    released, now = json.loads(release.read_text()), surface()
    for kind in ("callables", "commands"):
        for name, parameters in released[kind].items():
            assert_accepts_the_same_calls(name, parameters, now[kind][name])
    for kind in ("study keys", "designs"):
        assert set(released[kind]) <= set(now[kind])
    for table, columns in released["columns"].items():
        assert now["columns"][table][: len(columns)] == columns


@pytest.mark.parametrize(
    ("entry_point", "name"),
    [
        ("txshift.flows.study.study_flow", "txshift-study"),
        ("txshift.flows.simulation.simulation_flow", "txshift-simulation"),
    ],
)
def test_deployments_find_their_flow(entry_point, name):
    assert load_flow_from_entrypoint(entry_point, use_placeholder_flow=False).name == name


def test_every_public_name_resolves():
    assert [getattr(txshift, name).__name__ for name in txshift.__all__] == txshift.__all__


def test_the_ready_deployments_fit_the_flow():
    for deployment in YAML(typ="safe").load(ROOT / "deployments" / "prefect.yaml")["deployments"]:
        assert deployment["entrypoint"] == f"{study_flow.fn.__module__}.{study_flow.fn.__name__}"
        assert study_flow.validate_parameters(deployment["parameters"]).items() >= deployment["parameters"].items()


def test_format_1_results_and_store_open_whole():
    result = txshift.load(FORMAT_1 / "out")
    written = pd.read_csv(FORMAT_1 / "out" / "estimates.csv")
    assert result.estimates["estimate"].tolist() == pytest.approx(written["estimate"].tolist())
    assert list(result.estimates.columns[: len(written.columns)]) == list(written.columns)
    assert result.plot().axes
    files = list(FORMAT_1.glob("store/stages/*/*.parquet"))
    assert len(files) == len(result.manifest["stages"]) and all(map(is_intact, files))
    for path in files:
        (stage,) = [kind for kind in TASKS if kind.name == path.parent.name and kind is not Law]
        stored = read_parts(path)
        reopened = take_apart(put_together(stage.result_type(), stored))
        pd.testing.assert_frame_equal(pd.DataFrame(reopened.columns), pd.DataFrame(stored.columns))
        assert_holds(reopened.summary, stored.summary)


def assert_holds(now, stored):
    """Nothing stored is lost or changed, though there may be more."""
    if isinstance(stored, dict):
        for key in stored:
            assert_holds(now[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(now, stored, strict=True):
            assert_holds(*pair)
    else:
        np.testing.assert_equal(now, stored)


def test_a_format_1_result_can_be_saved_again(tmp_path):
    txshift.load(FORMAT_1 / "out").save(tmp_path / "out")
    assert "had no `evidence` table" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert_same_numbers(txshift.load(tmp_path / "out"), txshift.load(FORMAT_1 / "out"), rtol=0)


def test_a_reanalysis_says_that_the_release_moved_its_numbers(tmp_path):
    """The stored run stands in for one with the default learners, whose G has been corrected since."""
    folder = shutil.copytree(FORMAT_1, tmp_path / "study")
    study, manifest = folder / "study.yaml", json.loads((folder / "out" / "manifest.json").read_bytes())
    study.write_bytes(
        study.read_bytes().replace(b"preset: parametric", b"preset: default").replace(b"cross_fit: 1", b"")
    )
    analysis = prepare_file(study, None)
    record = make_record(analysis, run_graph(analysis.graph)[0], {})
    manifest["study"]["learners"]["preset"], manifest["inputs"] = "default", record.manifest["inputs"]
    lines = compare(record, manifest, lambda name: read_table(folder / "out", name, manifest))["lines"]
    assert "moved these numbers, not the data" in lines[0] and "default G" in lines[1]


def test_the_released_demo_study_runs_on_todays_demo_data():
    trial = pd.read_csv(ROOT / "data" / "demo" / "synthetic_trial.csv")
    result = txshift.estimate(
        trial,
        id="id",
        arm={"column": "arm", "vaccine": "vaccine", "placebo": "placebo"},
        outcome="infected",
        covariates=["age", "risk", "region"],
        markers=["antibody", "t_cells"],
    )
    share = trial.query("arm == 'vaccine'")["infected"].mean()
    assert rows(result.estimates, delta=0)["estimate"].tolist() == pytest.approx([share] * 2)


def test_a_format_1_study_reruns_on_its_store_to_the_same_numbers(server, tmp_path):
    folder, stored = shutil.copytree(FORMAT_1, tmp_path / "study"), txshift.load(FORMAT_1 / "out")
    result = server.run(folder, "--store", "store")
    assert_same_numbers(result, stored, rtol=1e-6)
    written = {path.relative_to(folder / "out") for path in (folder / "out").rglob("*")}
    assert {path.relative_to(FORMAT_1 / "out") for path in (FORMAT_1 / "out").rglob("*")} <= written
    for old in FORMAT_1.glob("store/stages/*/*.parquet"):
        new = next(it["path"] for it in result.manifest["stages"] if it["stage"] == old.parent.name)
        before, after = pd.read_parquet(old), pd.read_parquet(new)
        assert set(before) <= set(after) and set(before.attrs["summary"]) <= set(after.attrs["summary"])
    assert stored.evidence.empty and len(result.evidence) == 1
    assert not [line for line in result.manifest["changes"]["lines"] if line.startswith("Setting")]
    assert result.manifest["changes"]["since"] == stored.manifest["run"]
    assert rows(txshift.load(folder / "out" / "history" / stored.manifest["run"]).estimates).equals(
        rows(stored.estimates)
    )


@pytest.mark.parametrize("file", ["out/manifest.json", "store/store.json"])
def test_a_newer_format_is_refused(tmp_path, capsys, monkeypatch, file):
    monkeypatch.chdir(shutil.copytree(FORMAT_1, tmp_path / "study"))
    (tmp_path / "study" / file).write_text(json.dumps({"format_version": 999}))
    assert main(["run", "study.yaml", "--out", "out", "--store", "store"]) == 2
    assert "format version 999" in capsys.readouterr().err
