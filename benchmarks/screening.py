"""20,000 markers on 500 assayed: python benchmarks/screening.py [TRIALS for the family-wise error]."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Commands, describe_machine, large_trial, table, timed

from txshift.pipeline.local import Computed, one_thread
from txshift.pipeline.preparation import prepare_frame
from txshift.study.model import Study

ROWS, ASSAYED, MARKERS, IN_R = 3_000, 500, 20_000, 200
STUDY = {"id": "id", "outcome": "Y", "markers": "g*", "covariates": ["W0", "W1", "W2", "W3"]}
COHORT = large_trial(ROWS, ASSAYED, 4).rename_axis("id").reset_index()
PHASE_TWO = COHORT.dropna()
SVYGLM = f"""
suppressMessages(library(survey)); d = read.csv("phase_two.csv"); design = svydesign(~1, weights = ~w, data = d)
fit = function(at) coef(summary(svyglm(reformulate(c(paste0("g", at), "W0", "W1", "W2", "W3"), "Y"), design,
  family = quasibinomial())))
cat(system.time(lapply(seq_len({IN_R}), fit))[["elapsed"]] / {IN_R})
"""


def assays(markers: int, seed: int = 0) -> pd.DataFrame:
    """None has an effect. They depend on a covariate and on each other, and every fourth is log-normal."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(ASSAYED, markers)) + 0.3 * PHASE_TWO[["W0"]].to_numpy()
    values += 0.5 * rng.normal(size=(ASSAYED, 50))[:, np.arange(markers) % 50]
    values[:, ::4] = np.exp(values[:, ::4])
    return pd.DataFrame(values.round(4), PHASE_TWO["id"]).add_prefix("g").reset_index()


def whole_commands(commands: Commands) -> Iterator[tuple[Any, ...]]:
    COHORT.to_csv(commands.folder / "cohort.csv", index=False)
    commands.run("demo")
    for markers, curves in ((20, None), (MARKERS, 5)):
        assays(markers).to_csv(commands.folder / "assays.csv", index=False)
        study = STUDY | {"data": ["cohort.csv", "assays.csv"], "curves": curves}
        (commands.folder / f"{markers}.yaml").write_text(json.dumps(study))
        yield f"{markers:,}", curves or "all", *commands.run("run", f"{markers}.yaml", weighed=True)


def screened(seed: int) -> tuple[float, float]:
    """The seconds of the evidence stage, and the least adjusted p-value."""
    step = prepare_frame(COHORT.merge(assays(MARKERS, seed), how="left"), Study(**STUDY, curves=5)).graph.ranking
    read = Computed()
    with one_thread():
        for needed in step.needs:
            read(needed)
        seconds, evidence = timed(lambda: step.run(read), 1)
    return seconds, evidence.columns["p_adjusted"].min()


def against_svyglm(folder: Path) -> None:
    if not shutil.which("Rscript"):
        print("R is absent.")
        return
    weights = COHORT.groupby("Y")["A0"].transform(lambda it: len(it) / it.count())
    COHORT.assign(w=weights).merge(assays(IN_R + 1)).to_csv(folder / "phase_two.csv", index=False)
    theirs, ours = float(subprocess.check_output(["Rscript", "-e", SVYGLM], cwd=folder)), screened(0)[0] / MARKERS
    table(("svyglm, ms a marker", "txshift", "ratio"), [(1000 * theirs, 1000 * ours, theirs / ours)])


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        table(("markers", "curves", "seconds", "peak MB of all processes"), whole_commands(Commands(Path(scratch))))
        against_svyglm(Path(scratch))
    if trials := int(sys.argv[1]) if sys.argv[1:] else 0:
        table(("trials", "with any marker standing"), [(trials, sum(screened(it)[1] < 0.05 for it in range(trials)))])
