"""The layout, the public surface, and the promise to keep opening what was stored."""

import ast
import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from ruamel.yaml import YAML
from support import ROOT, assert_same_numbers, rows
from txshift.flows.cli import main
from txshift.flows.study import study_flow

import txshift
from txshift.pipeline.store import is_intact, read_output

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
FORBIDDEN = {
    "txshift": ("prefect", "txshift.tasks", "txshift.flows"),
    "tasks": ("txshift.flows",),
    "txshift/learners": (
        "txshift.estimation",
        "txshift.cohort",
        "txshift.study",
        "txshift.pipeline",
        "txshift.reading",
    ),
    "txshift/estimation": (
        "txshift.cohort",
        "txshift.study",
        "txshift.pipeline",
        "txshift.reading",
        "pathlib",
        "pandas",
    ),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_point_one_way(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert imported and not [name for name in imported if name.startswith((*FORBIDDEN[folder], "pickle"))]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import txshift", {"prefect", "matplotlib", "numpy"}),
        ("from txshift.flows.cli import main; main(['--help'])", {"prefect", "matplotlib", "numpy"}),
        (
            "from txshift.flows.cli import main; assert not main(['check', 'data/demo/study.yaml'])",
            {"prefect", "sklearn"},
        ),
        (
            "from txshift.flows.cli import main; assert not main(['plan', 'data/demo/study.yaml'])",
            {"prefect", "sklearn"},
        ),
    ],
)
def test_light_commands_stay_light(code, absent):
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-P", "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout.split()
    assert "txshift" in loaded and not absent & set(loaded)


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
    assert len(files) == len(result.manifest["stages"]) and all(
        is_intact(path) and read_output(path).columns for path in files
    )


def test_a_format_1_study_reruns_on_its_store_to_the_same_numbers(server, tmp_path):
    folder, stored = shutil.copytree(FORMAT_1, tmp_path / "study"), txshift.load(FORMAT_1 / "out")
    result = server.run(folder, "--store", "store")
    assert_same_numbers(result, stored, rtol=1e-6)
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
