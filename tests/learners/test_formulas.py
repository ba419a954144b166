"""A formula means what its author meant, or is refused with advice that works."""

import numpy as np
import pytest
from support import analyse, assert_same_numbers, make_trial

import txshift

TRIAL = make_trial().assign(
    centre=lambda it: it["site"].map({"east": 1, "north": 2, "são paulo": 10}),
    sex=lambda it: np.where(it["risk"] == 1, "M", "F"),
    dose=lambda it: it["risk"] + 1,
    north=lambda it: (it["site"] == "north").astype(int),
    not_east=lambda it: (it["site"] != "east").astype(int),
    titre=lambda it: 10 ** (2 + it["A"] / 2),
)


def fitted(formula, covariates, frame=TRIAL, stage="outcome", **changes):
    """Only the formula sees the covariates, so two codings of them give the same numbers."""
    learners = {"outcome": "~ A", "density": "~ 1", "eif": "~ 1", "sampling": "~ Y", stage: formula}
    categorical = [it for it in covariates if it in ("centre", "dose")]
    return analyse(frame, **{"covariates": covariates, "categorical": categorical, "learners": learners} | changes)


@pytest.mark.parametrize(
    ("term", "factor", "plain_term", "plain"),
    [
        ("I(centre == 2)", "centre", "north", "north"),
        ("I(centre >= 2)", "centre", "not_east", "not_east"),
        ("I(centre.isin([2, 10]))", "centre", "not_east", "not_east"),
        ('I(site == "north")', "site", "north", "north"),
        ("A:I('east' != site)", "site", "A:C(not_east)", "not_east"),
        ("I(A * (sex == 'M'))", "sex", "I(A * risk)", "risk"),
        ("I(A * sex)", "sex", "I(A * risk)", "risk"),
        ("A:center(sex)", "sex", "A:center(risk)", "risk"),
        ("I(A * (dose == 2))", "dose", "I(A * risk)", "risk"),
        ("I(A ** dose)", "dose", "I(A ** (risk + 1))", "risk"),
    ],
)
@pytest.mark.slow
def test_formulas_see_the_users_own_levels(term, factor, plain_term, plain):
    assert_same_numbers(fitted(f"~ A + {term}", [factor]), fitted(f"~ A + {plain_term}", [plain]), rtol=1e-6)


@pytest.mark.parametrize("stage", ["sampling", "density", "eif"])
def test_every_stage_sees_the_levels(stage):
    by_level, by_column = fitted("~ I(centre == 2)", ["centre"], stage=stage), fitted("~ north", ["north"], stage=stage)
    assert_same_numbers(by_level, by_column, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "phrase"),
    [
        ("centre == 3", "Its levels are 1, 2, 10"),
        ("centre == '2'", "Its levels are 1, 2, 10"),
        ("site == 1", "Its levels are 'east', 'north', 'são paulo'"),
        ("site.isin(['east', 'West'])", "compares site with 'West'"),
        ("sex != 'm'", "Its levels are 'F', 'M'"),
        ("age == 'old'", "It holds numbers"),
    ],
)
def test_a_level_that_does_not_exist_is_refused(term, phrase):
    with pytest.raises(txshift.StudyError, match=phrase):
        fitted(f"~ A + I({term})", ["centre", "site", "sex", "age"])


@pytest.mark.parametrize(
    ("name", "written"),
    [("risk.score", "risk.score"), ("risk.score", "`risk.score`"), ("age (y)", "`age (y)`"), ("class", "class")],
)
def test_names_that_python_would_misread(name, written):
    formula = "~ A + risk + {0} + I({0} ** 2) + A:center({0})"
    renamed = fitted(formula.format(written), [name, "risk"], TRIAL.rename(columns={"age": name}))
    assert_same_numbers(renamed, fitted(formula.format("age"), ["age", "risk"]), rtol=1e-6)


def test_pythons_own_functions():
    assert_same_numbers(fitted("~ A + abs(A)", ["age"]), fitted("~ A + I(np.abs(A))", ["age"]))


def test_the_log_of_a_marker_points_to_transform():
    with pytest.raises(txshift.StudyError, match="`transform: log10` on it and write plain A"):
        fitted("~ log(A)", ["age"], markers=["titre"], shift={"deltas": [-1, 1], "scale": "sd"})
    advised = fitted("~ A", ["age"], markers=[{"column": "titre", "transform": "log10"}], shift={"scale": "sd"})
    assert_same_numbers(advised, fitted("~ A", ["age"], shift={"scale": "sd"}), rtol=1e-6)


@pytest.mark.parametrize(
    ("stage", "alias", "column"),
    [("outcome", "A", "ab"), ("outcome", "marker", "ab"), ("sampling", "Y", "case"), ("eif", "outcome", "case")],
)
def test_a_covariate_that_clashes_with_an_alias_is_named(stage, alias, column):
    plain = TRIAL.rename(columns={"A": "ab", "Y": "case"})

    def with_covariate(name, formula):
        learners = {"preset": "parametric", stage: formula}
        study = {"outcome": "case", "markers": ["ab"], "covariates": [name], "learners": learners}
        return analyse(plain.rename(columns={"age": name}), **study)

    with pytest.raises(txshift.StudyError, match=f"'{alias}' is both a covariate and a name for '{column}'"):
        with_covariate(alias, f"~ {alias}")
    beside_it = with_covariate(alias, f"~ {column} + {alias}")
    assert_same_numbers(beside_it, with_covariate("age", f"~ {column} + age"), rtol=1e-6)


def test_a_glm_given_as_an_object_sees_the_same_names():
    formula = "~ A + I(site == 'north')"
    assert_same_numbers(fitted(txshift.GLM(formula), ["site"]), fitted(formula, ["site"]))
    assert_same_numbers(fitted(txshift.GLM("~ x0"), ["site"]), fitted("~ A", ["site"]))
