"""A marker that is combined from others."""

import numpy as np
import pytest
from support import analyse, assert_same_numbers, make_trial

from txshift.errors import StudyError

TRIAL = make_trial(1200)
RNG = np.random.default_rng(2)
PARTS = {f"IgG_{at}": scale * (TRIAL["A"] + RNG.normal(0, 0.6, len(TRIAL))) for at, scale in enumerate((1, 50, -2))}
PANEL, WEIGHTED = TRIAL.assign(**PARTS), {"sampling": {"probability": "g"}}


@pytest.mark.parametrize("method", ["mean", "pca"])
def test_a_composite_is_the_column_that_its_loadings_make(method):
    values, weights = PANEL[list(PARTS)].dropna(), 1 / PANEL["g"][PANEL["A"].notna()]
    covariance = np.cov(values.T, aweights=weights, ddof=0)
    sds = np.sqrt(np.diag(covariance))
    leading = np.linalg.eigh(covariance / np.outer(sds, sds))[1][:, -1]
    loadings = np.full(3, 1 / 3) if method == "mean" else leading * np.sign(leading.sum())

    def made(frame):
        return (frame[list(PARTS)] - np.average(values, axis=0, weights=weights)) / sds @ loadings

    new = values[:80] * 0.9
    result = analyse(
        PANEL, markers={"Breadth": {"combine": "IgG_*", "method": method}}, bridge={"new": new}, **WEIGHTED
    )
    by_hand = analyse(
        PANEL.assign(Breadth=made(PANEL)),
        markers=["Breadth"],
        bridge={"new": made(new).to_frame("Breadth")},
        **WEIGHTED,
    )
    np.testing.assert_allclose(result.loadings[["loading", "sd"]], np.column_stack([loadings, sds]))
    assert_same_numbers(result, by_hand, rtol=1e-6)
    np.testing.assert_allclose(result.bridging["estimate"], by_hand.bridging["estimate"], rtol=1e-6)


def test_parts_are_read_as_their_markers_are_and_a_composite_can_join_a_set():
    titres = PANEL.assign(IgG_0=10 ** PANEL["IgG_0"])
    both = {"Breadth": {"combine": ["first", "IgG_1"]}}
    logged = analyse(
        titres, markers={"first": {"column": "IgG_0", "transform": "log10"}} | both, marker_sets={"s": ["Breadth", "B"]}
    )
    np.testing.assert_allclose(logged.loadings["sd"], analyse(PANEL, markers={"first": "IgG_0"} | both).loadings["sd"])
    assert logged.joint["marker"].tolist() == ["B", "Breadth"]


@pytest.mark.parametrize(
    ("markers", "message"),
    [
        ({"age": {"combine": "IgG_*"}}, "name of a column"),
        ({"x": {"combine": "IgG_0"}}, "two or more"),
        ({"x": {"combine": "IgM_*"}}, "combine"),
        ({"A": {"method": "pca"}}, "how to `combine`"),
    ],
)
def test_a_composite_that_cannot_be_meant_is_refused(markers, message):
    with pytest.raises(StudyError, match=message):
        analyse(PANEL, markers=markers)
