"""The examples in the README and the tutorial run."""

import re
import shlex
import shutil

import pytest
from support import ROOT, SHARED, STUDY, needs_shared
from tables_page import tables_page

from txshift.pipeline.local import Computed
from txshift.pipeline.parts import take_apart
from txshift.pipeline.preparation import prepare_frame
from txshift.results import record
from txshift.results.rows import Finished
from txshift.stages import base
from txshift.stages.sampling import Sampling
from txshift.study.model import Marker, Study
from txshift.study.shifts import Shift


def run_examples(page, folder, server, monkeypatch):
    """Run each Python block and each txshift command, and write each YAML block that names its file."""
    monkeypatch.chdir(folder)
    namespace, ran = {}, 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(block, namespace)
        elif language == "yaml":
            (folder / re.match(r"# (\S+)", block)[1]).write_text(block)
        for command in re.findall(r"^(?:txshift|python3 start.py) (?!test|ui|schedule)(.*)", block, re.MULTILINE):
            server.command(*shlex.split(command, comments=True), cwd=folder)
        ran += 1
    return ran


def test_the_readme(server, tmp_path, monkeypatch):
    assert run_examples("README.md", tmp_path, server, monkeypatch) == 2
    page = (tmp_path / "txshift-demo" / "report.html").read_text()
    quoted = " ".join(re.findall(r"^> (.*)", (ROOT / "README.md").read_text(), re.MULTILINE))
    assert "These data are <strong>synthetic</strong>" in page and len(quoted) > 100 and quoted in page


@needs_shared
def test_the_tutorial(server, tmp_path, monkeypatch):
    shutil.copytree(SHARED / "hvtn505", tmp_path / "hvtn505")
    assert run_examples("docs/tutorial.md", tmp_path, server, monkeypatch) >= 4
    assert "1,161 vaccinees" in (tmp_path / "results" / "study" / "report.html").read_text()


def architectures_examples():
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text(), re.DOTALL)


def test_the_example_of_a_new_table(trial):
    of_a_stage, example = architectures_examples()
    exec(example, namespace := vars(record).copy())
    done = Finished(prepare_frame(trial, Study(**STUDY)), Computed(), {})
    table = namespace["sizes"].metadata["table"].make(done)
    assert table.to_dict("records") == [{"marker": "A", "assayed": trial["A"].count()}]
    assert example.count("\n") <= of_a_stage.count("\n")


def test_the_page_of_tables_follows_their_declarations():
    assert (ROOT / "docs" / "tables.md").read_text(encoding="utf-8") == tables_page()


def test_the_example_of_a_new_stage(trial):
    example = architectures_examples()[0]
    namespace = {**vars(base), "Sampling": Sampling}
    exec(example, namespace)
    sampling = prepare_frame(trial, Study(**STUDY)).graph.curves["A"].sampling
    step = namespace["Weighing"](sampling=sampling)
    assert example.count("\n") < 10 and step.needs == [sampling]
    assert take_apart(Computed()(step)).summary["weight"] == pytest.approx(len(trial), rel=0.05)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))])
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", (ROOT / page).read_text())
    assert not [target for target in targets if not ((ROOT / page).parent / target).exists()]


def test_every_study_key_is_documented():
    page = (ROOT / "docs" / "study-file.md").read_text()
    assert not [
        key for key in [*Study.model_fields, *Marker.model_fields, *Shift.model_fields] if f"`{key}`" not in page
    ]
