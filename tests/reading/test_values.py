"""Values that reading could change or lose, and advice that must end in the right number."""

import gzip
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from support import SHARED, STUDY, analyse, assert_same_numbers, make_trial, needs_shared, rows, write_study

from txshift import StudyError
from txshift.digests import digest
from txshift.pipeline.local import run_graph
from txshift.pipeline.preparation import prepare_file, prepare_frame
from txshift.reading.formats import read_table
from txshift.reading.joining import join
from txshift.reading.options import DataFile
from txshift.reading.precision import as_typed, from_truncated
from txshift.results.recording import make_record
from txshift.study.model import Study

FAULTS = SHARED / "faults"
FORMATS = FAULTS / "formats"
TRIAL = make_trial(300)
ASSAYED = TRIAL["A"].notna()
TITRE = (10 ** (1.5 + TRIAL["A"] / 2)).round(1)
LOG_TITRE = {"column": "A", "lloq": 20, "transform": "log10"}


def of_frame(frame, **changes):
    return prepare_frame(frame, Study(**STUDY | changes)).cohort


def fitted(cohort):
    markers = [[it.assay.values, it.design.measured, it.design.probability] for it in cohort.markers.values()]
    return digest([cohort.vaccine.covariates.values, cohort.vaccine.outcome.values, markers])


def told(cohort):
    return " ".join([*cohort.notes, *(note for marker in cohort.markers.values() for note in marker.notes)])


def data_of(path, id_name=None, **options):
    file = DataFile(path=str(path), **options)
    return join([read_table(path, file)], [file], id_name)


@pytest.fixture
def of_file(tmp_path):
    def cohort(data="trial.csv", frame=None, **changes):
        return prepare_file(write_study(tmp_path, frame, data=data, **changes), None).cohort

    return cohort


@pytest.fixture
def of_format(of_file):
    return lambda name, **changes: of_file(str(FORMATS / name), **{"covariates": ["age", "site"], **changes})


@needs_shared
def test_genotypes_stay_apart():
    frame, study = pd.read_csv(FAULTS / "genotype.csv"), {"id": None, "outcome": "y", "markers": ["ab"]}
    result = analyse(frame, covariates=["age", "gene"], **study)
    assert_same_numbers(result, analyse(frame, covariates=["age", "gene_renamed"], **study))
    assert rows(result.msm, term="delta")["p_value"].item() > 0.2
    assert "kept apart" in " ".join(result.notes["note"])


@pytest.mark.parametrize("stray", ["lima", "Lima.", "LIMA", "Ｌｉｍａ"])
def test_a_stray_spelling_merges_with_a_note(stray):
    clean = TRIAL.assign(site=TRIAL["site"].replace("east", "Lima"))
    typed = clean.assign(site=clean["site"].mask(clean.index == clean["site"].eq("Lima").idxmax(), stray))
    cohort = of_frame(typed)
    assert fitted(cohort) == fitted(of_frame(clean)) and "1 cell merged" in told(cohort)
    assert cohort.vaccine.covariates.levels["site"] == ("Lima", "north", "são paulo")


def test_letter_case_in_filters_arms_and_strata():
    codes = {"east": "AA", "north": "Aa", "são paulo": "aa"}
    coded = TRIAL.assign(group=TRIAL["site"].map(codes))
    for by_code, by_name in [
        ({"include": {"group": "Aa"}}, {"include": {"site": "north"}}),
        ({"arm": {"column": "group", "vaccine": "aa"}}, {"arm": {"column": "site", "vaccine": "são paulo"}}),
        ({"sampling": {"strata": "group"}}, {"sampling": {"strata": "site"}}),
    ]:
        assert fitted(of_frame(coded, covariates=[], **by_code)) == fitted(of_frame(coded, covariates=[], **by_name))


def test_letter_case_in_ids_and_assay_names(of_file, tmp_path):
    ids = TRIAL["id"].map(lambda it: f"{'pq' if it % 2 else 'pQ'}{it // 2:03d}")
    long = pd.concat(pd.DataFrame({"id": ids, "assay": new, "value": TRIAL[old]}) for old, new in ("AK", "Bk")).dropna()
    long.to_csv(tmp_path / "long.csv", index=False)
    data = ["trial.csv", {"path": "long.csv", "long": {"assay": "assay"}}]
    cohort = of_file(data, TRIAL[["age", "risk", "site", "Y"]].assign(id=ids), markers=["K", "k"])
    assert fitted(cohort) == fitted(of_frame(TRIAL.assign(id=ids), markers=["A", "B"]))
    assert len(cohort.ids) == 300 and "different participants" in told(cohort)


def test_levels_are_as_the_user_spells_them():
    number = TRIAL["id"] % 3 + 9
    frame = TRIAL.assign(a=number, b=number.astype("category"), c=np.where(TRIAL["risk"], "Yes", "No"))
    levels = of_frame(frame, covariates=["a", "b", "c"], categorical=["a", "c"]).vaccine.covariates.levels
    assert levels == {"a": (10, 11, 9), "b": (10, 11, 9), "c": ("No", "Yes")}


@needs_shared
def test_single_precision_gives_the_csvs_risk(tmp_path):
    study = {"id": "pid", "outcome": "y", "covariates": ["age"], "shift": {"deltas": [0.3], "policy": "responders"}}
    study["markers"] = [{"column": "conc", "floor": 0.1, "transform": "log10"}]
    analysis = prepare_file(write_study(tmp_path, data=str(FORMATS / "single_precision.dta"), **study), None)
    result = make_record(analysis, run_graph(analysis.graph, 1)[0], {})
    assert_same_numbers(result, analyse(pd.read_csv(FORMATS / "single_precision.csv"), **study))
    assert rows(result.diagnostics, delta=0.3)["share_shifted"].item() == pytest.approx(0.68, abs=0.01)


def test_exact_fractions_and_large_ids_are_not_taken_for_single_precision():
    exact = np.array([2.0**-12, 2.0**30, 0.625, np.nan])
    np.testing.assert_array_equal(as_typed(exact), exact)


def test_numbers_that_sas_shortened_are_as_typed():
    typed = np.array([0.1, -0.3, 12.34, 0.5, 2_000_000, np.nan])
    shortened = (typed.view(np.uint64) >> 32 << 32).view(float)
    np.testing.assert_array_equal(from_truncated(shortened, 4), typed)


@needs_shared
@pytest.mark.parametrize(("name", "twin"), [("labelled.rds", "labelled.dta"), ("user_missing.rds", "user_missing.sav")])
def test_r_files_keep_labels_and_missing_codes(of_format, name, twin):
    cohort, other = of_format(name), of_format(twin)
    assert fitted(cohort) == fitted(other) and cohort.notes == other.notes
    if name == "labelled.rds":
        assert (
            cohort.vaccine.covariates.levels
            == other.vaccine.covariates.levels
            == {"site": ("East", "North", "South", "West")}
        )
    else:
        assert "60 cells coded 99 (refused) read as missing" in told(cohort)


@needs_shared
def test_integer64_is_as_in_r():
    data = data_of(FORMATS / "integer64.rds", "id")
    counts = data.column("cnt", "covariates").numbers()
    assert (data.ids.as_ids()[0], np.nansum(counts), np.isnan(counts).sum()) == (
        "30000000001",
        19794,
        5,
    )  # as bit64 prints


@needs_shared
@pytest.mark.parametrize(
    ("name", "shown", "code"),
    [("dta", ".b (below LLOQ)", "below LLOQ"), ("dta", ".b (below LLOQ)", "b"), ("xpt", ".B", ".b")],
)
def test_tags_are_counted_and_can_be_declared(of_format, name, shown, code):
    assert f"36 values coded {shown} taken as not assayed" in told(of_format(f"tagged_missing.{name}"))
    declared = of_format(f"tagged_missing.{name}", markers=[{"column": "A", "lloq": -1, "below": [code]}])
    assert fitted(declared) == fitted(of_format("base.csv", markers=[{"column": "A", "lloq": -1}]))
    assert "not assayed" not in told(declared)


R_SCRIPT = """
x <- haven::labelled(c(1.5, haven::tagged_na("B"), NA), c("too low" = haven::tagged_na("B")))
d <- data.frame(s = c("long text", "", "x"), x = x)
haven::write_xpt(d, "t.xpt"); suppressWarnings(haven::write_sas(d, "t.sas7bdat"))
d$big <- bit64::as.integer64(c("9007199254740993", NA, "-5"))
d$nested <- list(1, 2:3, NULL)
places <- list(.BaseNamespaceEnv, as.environment("package:stats"), binomial())
suppressWarnings(save(places, d, file = "t.RData"))
"""


def test_what_r_itself_writes(tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(haven); library(bit64)"]).returncode:
        pytest.skip("R with haven and bit64 is not installed")
    subprocess.run(["Rscript", "-e", R_SCRIPT], cwd=tmp_path, check=True)
    for name, code in (("t.RData", "too low"), ("t.xpt", "b"), ("t.sas7bdat", "b")):
        assert data_of(tmp_path / name).column("x", "markers").content.coded([code]).tolist() == [False, True, False]
    data = data_of(tmp_path / "t.RData")
    assert data.column("big", "id").as_ids().tolist() == ["9007199254740993", None, "-5"]
    with pytest.raises(StudyError, match="column 'nested': it is a list, a matrix"):
        data.column("nested", "covariates")


def test_a_labelled_code_in_a_marker_is_named_and_its_advice_spares_other_columns(of_file, tmp_path):
    frame = TRIAL.assign(A=TRIAL["A"].fillna(9)).astype({"site": object})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_value_labels={"A": {9: "Not done"}})
    notes = told(of_file("t.dta"))
    assert f"{(~ASSAYED).sum()} values coded 9 (Not done)" in notes and "`missing: {'A': [9]}`" in notes
    assert fitted(of_file({"path": "t.dta", "missing": {"A": [9]}})) == fitted(of_frame(TRIAL))


@needs_shared
@pytest.mark.parametrize(
    ("name", "finding"),
    [("error_cell.xls", "error"), ("error_cell.ods", "error"), ("unsaved_formula.xlsx", "with no saved value")],
)
def test_a_failed_formula_is_named_where_it_is_used(name, finding):
    data = data_of(FORMATS / name, "id")
    assert data.column("Y", "outcome").numbers().tolist() == [0, 0, 1]
    with pytest.raises(StudyError, match=f"column 'A': cell B3 holds a formula {finding}"):
        data.column("A", "markers")


def test_what_a_workbook_holds_unused_cannot_stop_the_study(of_file, tmp_path):
    unused = pd.DataFrame([["#REF!", "=1/0"]], columns=["comment", "comment"])
    pd.concat([TRIAL, unused], axis=1).to_excel(tmp_path / "t.xlsx", sheet_name="data", index=False)
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    book.create_sheet("working", 0)["A2"] = "#DIV/0!"
    book["working"]["XFD1000000"] = 1
    book.save(tmp_path / "t.xlsx")
    assert fitted(of_file({"path": "t.xlsx", "sheet": "data"})) == fitted(of_frame(TRIAL))


@needs_shared
@pytest.mark.parametrize("name", ["matrix_column.rds", "na_level.rds", "workspace.RData"])
def test_what_an_r_file_holds_unused_cannot_stop_the_study(of_format, name):
    assert fitted(of_format(name)) == fitted(of_format("base.csv"))


def test_a_latin_1_transport_file(of_file, tmp_path):
    pyreadstat.write_xport(TRIAL.assign(site=TRIAL["site"].str.replace("ã", "@").astype(object)), tmp_path / "t.xpt")
    latin = (tmp_path / "t.xpt").read_bytes().replace(b"s@o paulo", "são paulo".encode("latin-1"))
    (tmp_path / "t.xpt.gz").write_bytes(gzip.compress(latin))
    cohort = of_file("t.xpt.gz")
    assert cohort.vaccine.covariates.levels["site"][-1] == "são paulo" and "read as cp1252" in told(cohort)


@pytest.mark.parametrize("kind", ["category", "str"])
def test_na_is_a_level_in_a_frame(kind):
    cohort = of_frame(TRIAL.assign(site=TRIAL["site"].replace("north", "NA").astype(kind)))
    assert cohort.vaccine.covariates.levels["site"] == ("east", "NA", "são paulo") and "missing value" not in told(
        cohort
    )


def test_na_among_numbers_is_missing_whatever_else_is_declared(of_file):
    typed = TRIAL.assign(A=TRIAL["A"].astype(object).fillna("NA"))
    assert fitted(of_frame(typed)) == fitted(of_frame(TRIAL))
    typed.loc[(~ASSAYED).idxmax(), "A"] = "haemolysed"
    for missing in (["haemolysed"], {"A": "haemolysed"}, {"*": ["haemolysed"]}):
        assert fitted(of_file({"path": "trial.csv", "missing": missing}, typed)) == fitted(of_frame(TRIAL))
    with pytest.raises(StudyError, match=r"no column 'AB' \(key 'data\.missing'\)"):
        of_file({"path": "trial.csv", "missing": {"AB": "haemolysed"}})


@needs_shared
@pytest.mark.parametrize(
    ("name", "lloq", "word"), [("titre", 40, "BQL"), ("titre", 40, "BDL"), ("titre", 40, "NEG"), ("hai", 10, "")]
)
def test_typed_titres(name, lloq, word):
    frame = pd.read_csv(FAULTS / "trial.csv").replace("BQL", word)
    study = {"id": "pid", "outcome": "y", "covariates": ["age", "sex", "site"]}
    plain, typed = (
        of_frame(frame, markers=[{"column": it, "lloq": lloq, "transform": "log10"}], **study)
        for it in (name, f"{name}_typed")
    )
    assert fitted(typed) == fitted(plain)


@pytest.mark.parametrize(("low", "high"), [("ND", "TNTC"), (-np.inf, np.inf)])
def test_the_advice_on_other_codes_keeps_the_lowest_values(low, high):
    typed = TRIAL.assign(A=TITRE.astype(object).mask(TITRE < 20, low).mask(TITRE > 200, high))
    marker = LOG_TITRE | {"uloq": 200}
    with pytest.raises(StudyError, match="under the marker's `below` or `above`"):
        of_frame(typed, markers=[marker])
    declared = of_frame(typed, markers=[marker | {"below": str(low), "above": [str(high)]}])
    assert fitted(declared) == fitted(of_frame(TRIAL.assign(A=TITRE), markers=[marker]))


def test_codes_on_the_wrong_side_of_a_limit_are_named(of_file):
    typed = TRIAL.assign(A=TITRE.astype(object).mask(TITRE < 20, "BQL"))
    listed = of_file({"path": "trial.csv", "missing": ["BQL"]}, typed, markers=[LOG_TITRE])
    assert f"{(TITRE < 20).sum()} values coded BQL taken as not assayed" in told(listed)
    assert "coded -999 taken as below" in told(of_frame(TRIAL.assign(A=TITRE.fillna(-999)), markers=[LOG_TITRE]))


def test_the_advice_on_two_typed_limits_names_the_one_that_works():
    typed = TRIAL.assign(A=TITRE.astype(object).mask(TITRE < 20, "<20").mask(TITRE < 10, "<10"))
    with pytest.raises(StudyError, match="`lloq` as 20"):
        of_frame(typed)
    assert fitted(of_frame(typed, markers=[LOG_TITRE])) == fitted(of_frame(TRIAL.assign(A=TITRE), markers=[LOG_TITRE]))


def test_the_advice_on_a_third_outcome_does_not_blank_a_known_one(of_file):
    coded = TRIAL.assign(Y=TRIAL["Y"].mask(TRIAL["id"] % 9 == 0, 9))
    with pytest.raises(StudyError, match=r"1 for every kind of case.*only for a code that means that.*`missing: \{'Y'"):
        of_file(frame=coded)
    followed = of_file({"path": "trial.csv", "missing": {"Y": [9]}})
    assert fitted(followed) == fitted(of_frame(coded.assign(Y=coded["Y"].replace(9, np.nan))))


def test_the_advice_on_a_doubtful_mark_gives_both_readings(of_file):
    with pytest.raises(StudyError, match=r"more than a thousand, set this file's `decimal` to '\.'"):
        of_file(frame=TRIAL.assign(A=TRIAL["id"].map("1,{:03d}".format).where(ASSAYED)))
    assert of_file({"path": "trial.csv", "decimal": "."}).markers["A"].assay.values.min() > 1000


FRAMES = {
    "index level that is also a column": TRIAL.set_index(["id", "site"]).assign(site=TRIAL["site"].to_numpy()),
    "bytes": TRIAL.assign(site=TRIAL["site"].str.encode("latin-1")),
    "repeated unused header": TRIAL.rename(columns={"B": "g"}),
    "pyarrow": pa.table(TRIAL),
    "polars": pl.from_pandas(TRIAL),
}


@pytest.mark.parametrize("name", FRAMES)
def test_other_kinds_of_frame(name):
    include = {"site": ["east", "são paulo"]}
    assert_same_numbers(analyse(FRAMES[name], include=include), analyse(TRIAL, include=include))


def test_a_frame_from_read_sas(tmp_path):
    frame = TRIAL.assign(site=np.where(TRIAL["id"] > 50, "Vaccine", "Placebo")).astype({"site": object})
    pyreadstat.write_xport(frame, tmp_path / "t.xpt", file_format_version=5)
    study = {"covariates": ["risk"], "arm": {"column": "site", "vaccine": "Vaccine"}}
    assert fitted(of_frame(pd.read_sas(tmp_path / "t.xpt", encoding=None), **study)) == fitted(of_frame(frame, **study))


@needs_shared
def test_a_long_file_gives_a_marker_for_each_visit(of_file):
    path, cohort = str(FAULTS / "drafting/long.csv"), str(FAULTS / "drafting/long_cohort.csv")
    study = {"id": "Ptid", "outcome": "EventIndPrimaryD57", "covariates": ["Age"], "markers": ["*spike"], "arm": "Trt"}
    entries = [{"path": path, "long": {"assay": "assay", "value": "value"}, "where": {"visit": it}} for it in (29, 57)]
    listed = of_file([cohort, *entries], **study)
    crossed = of_file([cohort, {"path": path, "long": {"assay": ["visit", "assay"], "value": "value"}}], **study)
    assert list(listed.markers) == list(crossed.markers) == ["29_spike", "57_spike"] and fitted(listed) == fitted(
        crossed
    )
    alone = of_file([cohort, entries[1]], **study).markers["spike"]
    np.testing.assert_array_equal(alone.assay.values, listed.markers["57_spike"].assay.values)


@pytest.mark.parametrize("ends", [{"min": 35}, {"max": 45}, {"min": 35, "max": 45}])
def test_ranges_include_their_ends(of_file, ends):
    frame = TRIAL.assign(age=TRIAL["age"].round())
    expected = fitted(of_frame(frame[frame["age"].between(ends.get("min", 0), ends.get("max", 200))]))
    assert fitted(of_frame(frame, include={"age": ends})) == expected
    assert fitted(of_file({"path": "trial.csv", "where": {"age": ends}}, frame)) == expected


@pytest.mark.parametrize(
    ("wanted", "phrase"),
    [
        ({"mn": 1}, "Did you mean 'min'"),
        ({"min": 2, "max": 1}, "above max"),
        ({"min": 99}, "run from"),
        (">65", "min:"),
    ],
)
def test_wrong_ranges(wanted, phrase):
    with pytest.raises(StudyError, match=phrase):
        analyse(TRIAL, include={"age": wanted})


@pytest.mark.parametrize("ids", [[1000.0, 7.0], [1000, 7], ["1000", "007"], [2**60 + 1, 2**60]])
def test_ids_are_as_the_user_wrote_them(tmp_path, ids):
    pd.DataFrame({"id": ids}).to_parquet(tmp_path / "t.parquet")
    assert data_of(tmp_path / "t.parquet", "id").ids.as_ids().tolist() == [str(it).removesuffix(".0") for it in ids]
