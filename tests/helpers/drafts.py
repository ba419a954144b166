"""Drafting a study in a test, and reading the draft back."""

from ruamel.yaml import YAML

from txshift.drafting.draft import draft_study
from txshift.drafting.unused_time import unused_time
from txshift.pipeline.preparation import prepare_file


class Draft(dict):
    """The settings as written, with the study file's `text`."""

    def __init__(self, folder, *paths):
        self.path = folder / "study.yaml"
        self.text = draft_study(paths, self.path)
        self.path.write_text(self.text, encoding="utf-8")
        super().__init__(YAML(typ="safe", pure=True).load(self.text))

    def cohort(self):
        return prepare_file(self.path, None).cohort

    def unused_time(self):
        return unused_time_of(prepare_file(self.path, None))

    def comment(self, key):
        (line,) = [it for it in self.text.splitlines() if it.startswith(f"{key}:")]
        return line.partition("  # ")[2]


def unused_time_of(analysis):
    return unused_time(analysis.study, analysis.cohort)


def draft_of(folder, **frames):
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return Draft(folder, *(folder / f"{name}.csv" for name in frames))
