"""A marker's answers to the developer's questions, in sentences: variants, bridges, titres and subgroups."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from txshift.manifest import (
    Manifest,
    ShiftedMarker,
    StudySettings,
)
from txshift.report.bounded import mediation_sentence, range_clause, range_in_place_of, range_of_bridge
from txshift.results.by_marker import MarkerRows, Row
from txshift.words import (
    and_list,
    base_of,
    label_of,
    level,
    level_of,
    number,
    p_clause,
    percent,
    risk,
    shift,
    times,
    titre,
    unit,
    with_interval,
)

EFFICACIES = (0.5, 0.7, 0.9)
NEARLY_ALL = 0.8


def answers(marker: MarkerRows, manifest: Manifest, has_trend: bool) -> Iterator[str]:
    if manifest["study"]["correction"] == "naive":  # those numbers are for comparison only
        return
    yield from _variants(marker, manifest)
    if has_trend:
        yield from _largest_drop(marker, manifest)
    yield from _bridges(marker, manifest)
    if marker.about.get("by_level"):
        yield from _each_level(marker, manifest)
    elif has_trend:
        yield from _titres(marker, manifest["study"])
    if marker.where("mediation") and any(
        it["p_value"] < 1 - manifest["study"]["level"] for it in marker.where("evidence")
    ):
        yield mediation_sentence(marker, manifest)
    if trends := marker.where("subgroup_trends"):
        yield _subgroups(marker.name, trends, manifest)


def _variants(marker: MarkerRows, manifest: Manifest) -> Iterator[str]:
    lead = manifest["study"]["estimators"][0]
    for label, rows in _grouped(marker.where("estimates", estimator=lead), "label").items():
        if bounded := "efficacy" in rows and range_in_place_of(marker, rows["efficacy"]):
            yield f"Against {label} ({_size(marker, bounded)}), {range_clause(marker, bounded, manifest)}"
            continue
        achieved = marker.where("diagnostics", delta=rows["mean"]["delta"])[0]["share_achieved"]
        partial = f" The policy allows only {achieved:.0%} of that shift, so the full change would be larger."
        sentence = f"Against {label} ({_named_shift(marker, rows['mean'])}), {_prediction(rows, manifest)}"
        yield sentence + partial if achieved < NEARLY_ALL else sentence


def _largest_drop(marker: MarkerRows, manifest: Manifest) -> Iterator[str]:
    """Of those without a name, if its point cannot stand."""
    points = marker.where("estimates", estimator=manifest["study"]["estimators"][0], quantity="efficacy")
    unnamed = [row for row in points if not row.get("label")]
    if bounded := unnamed and range_in_place_of(marker, unnamed[0]):
        yield f"With {_size(marker, bounded)}, {range_clause(marker, bounded, manifest)}"


def _bridges(marker: MarkerRows, manifest: Manifest) -> Iterator[str]:
    for name, rows in _grouped(_of_first_estimator(marker.where("bridging")), "name").items():
        like = "its own" if manifest["cohort"]["bridges"][name]["covariates"] else "the trial's"
        sample = f"{rows['mean']['assayed']:,} values of {marker.name}, {_mean(marker, rows['mean'])}"
        point = rows.get("efficacy")
        bounded = point and point["support"] != "ok" and range_of_bridge(point)
        answer = range_clause(marker, bounded, manifest) if bounded else _prediction(rows, manifest)
        yield f"For {name} ({sample}), in people like {like}, {answer}"


def _of_first_estimator(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["estimator"] == rows[0]["estimator"]]


def _grouped(rows: list[Row], key: str) -> dict[str, dict[str, Row]]:
    """By `key`, where it is not blank, and then by quantity."""
    grouped: dict[str, dict[str, Row]] = {}
    for row in rows:
        if row.get(key):
            grouped.setdefault(row[key], {})[row["quantity"]] = row
    return grouped


def _mean(marker: MarkerRows, row: Row) -> str:
    return f"{'geometric mean' if base_of(marker.about) else 'mean'} {titre(row['marker_mean'], marker.about)}"


def _size(marker: MarkerRows, row: Row) -> str:
    about = marker.shifted
    size = (
        times(row["fold_change"])
        if about["in_folds"] and not about["multiplied"]
        else f"shifted by {shift(row['delta'])} {unit(about)}"
    )
    size += ", which is not a fold change" if base_of(about) and not about["in_folds"] else ""
    return f"{marker.name} {size}"


def _named_shift(marker: MarkerRows, row: Row) -> str:
    where = "" if marker.shifted["policy"] == "additive" else " where the policy allows"
    return f"{_size(marker, row)}{where}, {_mean(marker, row)}"


def _prediction(rows: dict[str, Row], manifest: Manifest) -> str:
    cohort, lead = manifest["cohort"], rows.get("efficacy", rows["mean"])

    def shown(row: Row, key: str) -> str:
        return (
            percent(row[key], 0 if row["quantity"] == "efficacy" else 1) + "%" if cohort["binary"] else number(row[key])
        )

    name = "efficacy" if "efficacy" in rows else risk(cohort)
    interval = f"{100 * manifest['study']['level']:g}% interval {shown(lead, 'lower')} to {shown(lead, 'upper')}"
    also = f", with a {risk(cohort)} of {shown(rows['mean'], 'estimate')}" if "efficacy" in rows else ""
    flags = {"weak": " Support for this is weak.", "extrapolated": " This is extrapolated: do not rely on it."}
    return f"the predicted {name} is {shown(lead, 'estimate')} ({interval}){also}.{flags.get(lead['support'], '')}"


def _each_level(marker: MarkerRows, manifest: Manifest) -> Iterator[str]:
    rows = marker.where("levels", kind="controlled")
    for value in dict.fromkeys(row["value"] for row in rows):
        own = {row["quantity"]: row for row in rows if row["value"] == value}
        yield f"If everyone had {marker.name} = {level(value, marker.about)}, {_prediction(own, manifest)}"


def _titres(marker: MarkerRows, study: StudySettings) -> Iterator[str]:
    rows, conservative = (
        marker.where("levels", kind=it, quantity="efficacy", support="ok") for it in ("controlled", "conservative")
    )
    if len(rows) < 2 or rows[-1]["estimate"] <= rows[0]["estimate"]:
        return
    levels, about = f"Over the levels of {marker.name} that the data support", marker.shifted
    yield f"{levels}, the estimated efficacy {_reached(rows, about)}. {_assured(rows, about)}"
    if conservative:
        # Flattening raises the low end, where it would make a laxer titre look like the cautious one.
        lower = [min(pair, key=lambda row: row["estimate"]) for pair in zip(rows, conservative, strict=True)]
        yield (
            f"Allowing for an unmeasured confounder of strength {study['confounding']:g} wherever that lowers it, the "
            f"efficacy over those levels of {marker.name} {_reached(lower, about)}."
        )


def _reached(rows: list[Row], about: ShiftedMarker) -> str:
    """Where a curve rises past each efficacy for good."""
    reached, above, unreached = [], [], []
    for efficacy in EFFICACIES:
        crossings = [pair for pair in pairwise(rows) if pair[0]["estimate"] < efficacy <= pair[1]["estimate"]]
        if rows[-1]["estimate"] < efficacy:
            unreached.append(f"{efficacy:.0%}")
        elif not crossings:
            above.append(f"{efficacy:.0%}")
        else:
            reached.append(f"{efficacy:.0%} {_crossing(crossings[-1], efficacy, about)}")
    clauses = [f"is above {above[-1]} throughout"] if above else []
    clauses += [f"reaches {', '.join(reached)}"] if reached else []
    clauses += [f"does not reach {unreached[0]}"] if unreached else []
    return ", and ".join(clauses)


def _assured(rows: list[Row], about: ShiftedMarker) -> str:
    """Those titres are far less certain than they sound."""
    least, lower = EFFICACIES[0], [row | {"estimate": row["lower"]} for row in rows]
    crossings = [pair for pair in pairwise(lower) if pair[0]["estimate"] < least <= pair[1]["estimate"]]
    if lower[-1]["estimate"] < least:
        return f"Even at the highest, the interval includes efficacies under {least:.0%}."
    where = _crossing(crossings[-1], least, about) if crossings else "at all of them"
    return f"The interval's lower end passes {least:.0%} {where}."


def _crossing(pair: tuple[Row, Row], efficacy: float, about: ShiftedMarker) -> str:
    base, (values, heights) = base_of(about), (np.array([row[key] for row in pair]) for key in ("value", "estimate"))
    values = np.log(values) / np.log(base) if base and about["transform"] else values
    # A value at the floor stands for all that the assay could not measure.
    from_floor = about["floor"] is not None and values[0] <= about["floor"]
    found = values[1] if from_floor or about["on_grid"] else np.interp(efficacy, heights, values)
    where = "at" if about["on_grid"] else "somewhere below" if from_floor else "at about"
    return f"{where} {titre(base**found if base else found, about, 2)}"


def _subgroups(name: str, trends: list[Row], manifest: Manifest) -> str:
    study, cohort = manifest["study"], manifest["cohort"]
    by, tested, p_value = str(study["by"]), [row for row in trends if not row["reason"]], trends[0]["p_interaction"]

    def where(row: Row) -> str:
        return f"where {label_of(by, cohort)} is {level_of(by, row['group'], cohort)}"

    rest = "".join(f" There is no result {where(row)}: {row['reason']}." for row in trends if row["reason"])
    rest += "".join(f" Take care: {it}." for it in dict.fromkeys(row["caution"] for row in tested) if it)
    if len(tested) < 2:
        return f"The trend of {name} cannot be compared by {label_of(by, cohort)}.{rest}"
    verdict = "differs" if p_value < 1 - study["level"] else "is not shown to differ"
    effects = and_list(f"{with_interval(row['estimate'], row['lower'], row['upper'])} {where(row)}" for row in tested)
    verdict += f" by {label_of(by, cohort)} ({p_clause(p_value)})"
    return f"The trend of {name} {verdict}: the {tested[0]['measure']} per SD is {effects}.{rest}"
