"""Files of many markers: transposed, long or very wide, and with their names wherever the format keeps them."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from drafts import Draft
from support import needs_shared
from timed_trial import TIMES, from_files, strongest, timed_trial

from txshift.errors import StudyError
from txshift.reading.formats import read_table
from txshift.reading.options import DataFile

TRIAL = timed_trial(600)
COHORT, ASSAYS = TRIAL.drop(columns=["ab", "ab_full"]), TRIAL.dropna().set_index("id")[["ab", "ab_full"]]
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def with_panel(folder, panel, cohort=COHORT, options=None):
    cohort.to_csv(folder / "cohort.csv", index=False)
    panel.to_csv(folder / "panel.csv")
    return from_files(folder, ["cohort.csv", {"path": "panel.csv", **(options or {})}], folder, markers=["*"]).cohort


@needs_shared
@pytest.mark.parametrize(
    "name", ["genes.csv", "genes.rds", "genes.parquet", "genes_series_matrix.txt", "genes_make_names.csv"]
)
def test_every_form_of_a_gene_matrix_gives_the_same_genes(tmp_path, name):
    analysis = from_files(tmp_path, ["cohort.csv", name], markers=["*"])
    assert analysis.cohort.tested == [f"G{at}" for at in range(12)]
    assert strongest(analysis)[["marker", "assayed"]].tolist() == ["G5", 376]
    assert ("R had rewritten 376 ids" in str(analysis.cohort.notes)) == ("make_names" in name)


def test_genes_may_be_called_anything(tmp_path):
    genes = ASSAYS.assign(c=ASSAYS["ab"] ** 2).set_axis(["nan", "NA", "REST"], axis=1).T.rename_axis("ID")
    assert with_panel(tmp_path, genes).tested == ["nan", "NA", "REST"]
    cohort = with_panel(tmp_path, genes, COHORT.assign(rest=1))
    assert cohort.tested == ["nan", "NA"] and "has REST, but cohort.csv has a different column" in str(cohort.notes)


def test_a_matrix_without_names_is_refused(tmp_path):
    COHORT.to_csv(tmp_path / "cohort.csv", index=False)
    ASSAYS.T.to_csv(tmp_path / "panel.csv", index=False)
    with pytest.raises(StudyError, match="nothing names them"):
        from_files(tmp_path, ["cohort.csv", "panel.csv"], tmp_path, markers=["*"])


def test_only_a_long_files_assays_are_markers(tmp_path):
    long = ASSAYS.melt(var_name="assay", ignore_index=False).assign(SampleType="Serum", Dilution=40)
    assert with_panel(tmp_path, long, options={"long": {"assay": "assay"}}).tested == ["ab", "ab_full"]


def test_only_the_columns_that_are_read_count_against_the_limit(tmp_path):
    values = np.random.default_rng(0).normal(size=(len(ASSAYS), 20_000))
    pd.DataFrame(values, ASSAYS.index).add_prefix("g").to_parquet(tmp_path / "wide.parquet")
    COHORT.to_csv(tmp_path / "cohort.csv", index=False)
    genes = [f"g{at}" for at in range(20)]
    assert from_files(tmp_path, ["cohort.csv", "wide.parquet"], tmp_path, markers=genes).cohort.tested == genes


@needs_shared
def test_a_raw_vector_and_a_falling_sequence_stop_nothing(tmp_path):
    found = strongest(from_files(tmp_path, "raw_column.rds", learners="default"))
    assert found["estimate"] == pytest.approx(0.663, abs=1e-3)
    table = read_table(TIMES / "raw_column.rds", DataFile(path=""))
    assert table.column("rank", "").cells.tolist() == list(range(3000, 0, -1))


@needs_r
def test_what_r_writes_is_read_as_r_reads_it(tmp_path):
    script = """
        frame <- data.frame(whole = as.character(c(100000L, NA)), real = as.character(c(1e5, 0.1 + 0.2)))
        frame$drawn <- as.POSIXct(c("2021-03-04 00:30", NA), tz = "Asia/Bangkok")
        attr(frame$real, "label") <- "Time (weeks)"
        saveRDS(frame, "frame.rds")
        saveRDS(matrix(1:6 / 2, 2, dimnames = list(c("G1", "G2"), c("a", "b", "c"))), "matrix.rds")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    whole, real, drawn = read_table(tmp_path / "frame.rds", DataFile(path="")).columns
    assert (whole.cells.tolist(), real.cells.tolist()) == (["100000", None], ["1e+05", "0.3"])
    assert (
        real.content.title == "Time (weeks)"
        and int(drawn.cells[0]) == (pd.Timestamp("2021-03-04") - pd.Timestamp(0)).days
    )
    names, _, second, _ = read_table(tmp_path / "matrix.rds", DataFile(path="")).columns
    assert (names.cells.tolist(), second.name, second.cells.tolist()) == (["G1", "G2"], "b", [1.5, 2.0])


@needs_shared
def test_doubling_dilutions_are_drafted_with_a_logarithm(tmp_path):
    pd.read_csv(TIMES / "trial.csv")[["id", "age", "arm", "days", "event", "hai"]].to_csv(
        tmp_path / "t.csv", index=False
    )
    assert Draft(tmp_path, tmp_path / "t.csv")["markers"] == [{"column": "hai", "transform": "log10"}]
