"""The `assumptions` table, and a finding for each assumption that is in doubt."""

from collections.abc import Iterator
from math import nan

from txshift.errors import counted, listing
from txshift.estimands.assumptions.of_marker import MarkerVerdicts
from txshift.estimands.assumptions.of_placebo import on_arms
from txshift.estimands.assumptions.steps import Checks, check_steps
from txshift.estimands.assumptions.verdict import DOUBTFUL, Verdict
from txshift.estimands.estimand import Contribution, Estimand, Finding, Finished, Prominence
from txshift.estimands.sentences import has_cohort
from txshift.estimands.subgroups.present import trend_rows
from txshift.estimands.tables import Markers, ResultTable, Row, Tables
from txshift.manifest import Manifest
from txshift.tuning import ASSUMPTION_LEVEL, MOST_BIAS

MOST_DOUBTS_SHOWN = 30
TABLES = {
    "assumptions": ResultTable(
        about="What the estimates assume, and whether the data bear it out.",
        one_row_per="assumption, and marker with a curve if it is about one",
        columns={
            "assumption": "What is assumed.",
            "marker": "The marker's name; blank for the arms.",
            "verdict": "`holds`, `allowed for`, `doubtful` or `untestable`. A doubtful one lowers flags.",
            "p_value": "The test of the assumption, if it has one. A failure too small to matter still holds.",
            "statement": "What follows for the estimates.",
        },
        in_ui=True,
    ),
}


def record(done: Finished) -> Contribution:
    graph, steps = done.graph, done.find(Checks)
    verdicts: list[tuple[str | None, str, Verdict]] = []
    if graph.arm.placebo:
        verdicts.append((None, "the arms are alike", on_arms(done.read(graph.arm.placebo), graph.cohort.uncompared)))
    p_interaction = {row["marker"]: row["p_interaction"] for row in trend_rows(graph, done.read)}
    for step in steps:
        of_marker = MarkerVerdicts(done, step, len(steps), p_interaction.get(step.marker, nan))
        verdicts += [(step.marker, *judged) for judged in of_marker]
    rows = [{"assumption": assumption, "marker": marker, **own._asdict()} for marker, assumption, own in verdicts]
    return Contribution({"assumptions": rows}, weaknesses=[each for row in rows for each in row["weaknesses"]])


def findings(result: Tables, markers: Markers) -> Iterator[Finding]:
    """For each doubtful assumption, what follows for the strongest marker that it touches."""
    doubtful = _strongest_first(result, markers, DOUBTFUL)
    for assumption in dict.fromkeys(row["assumption"] for row in doubtful):
        first, *others = [row for row in doubtful if row["assumption"] == assumption]
        whose = f" with {first['marker']}" if first["marker"] in markers else ""
        also = listing((row["marker"] for row in others), 4)
        also = f" The same holds for {counted(len(others), 'other marker')}: {also}." if others else ""
        yield Finding(f"Take care{whose}. {first['statement']}{also}", Prominence.CAVEAT, in_terminal=True)


def shown(result: Tables, markers: Markers) -> list[Row]:
    """The report's rows: those of the arms and of the strongest marker, and then the others' doubtful ones."""
    rows = _strongest_first(result, markers)
    strongest = next((row["marker"] for row in rows if row["marker"] in markers), None)
    others = [row for row in rows if row["marker"] in markers and row["marker"] != strongest]
    own = [row for row in rows if row["marker"] not in markers or row["marker"] == strongest]
    return own + [row for row in others if row["verdict"] == DOUBTFUL][:MOST_DOUBTS_SHOWN]


def _strongest_first(result: Tables, markers: Markers, verdict: str | None = None) -> list[Row]:
    place = {name: at for at, name in enumerate(markers)}
    rows = [row for row in result.assumptions.to_dict("records") if verdict in (None, row["verdict"])]
    return sorted(rows, key=lambda row: place.get(row["marker"], -1))


def methods(manifest: Manifest) -> Iterator[str]:
    study = manifest["study"]
    if "assumptions" not in manifest.get("tables", ()) or study["correction"] == "naive":
        return
    timing = "to censoring, to the date of entry, " if has_cohort(study) else ""
    yield (
        f"Score tests asked whether the marker was related {timing}to its plate, or to a "
        "column that explained who was assayed, wherever the data allowed. An assumption was called doubtful, and its "
        f"estimates flagged, if its test had p < {ASSUMPTION_LEVEL} over all markers and the bias was put at over "
        f"{MOST_BIAS} standard errors."
    )
    if corrected := [name for name, about in manifest["cohort"]["markers"].items() if about.get("error_sd")]:
        yield (
            f"For {listing(corrected)}, assay error was allowed for by regression calibration, as in Carroll et al., "
            "and the intervals include the error of the reliability."
        )
    if manifest["cohort"].get("time_to_event"):
        yield "Where censoring depended on a marker, it was modelled on that marker in phase two."
    if study["arm"] and study["arm"]["placebo"] is not None and has_cohort(study):
        yield "If the arms differed in a covariate, the placebo risk was standardised to the vaccinees."


ASSUMPTIONS = Estimand(
    name="assumptions",
    stages=(Checks,),
    steps=check_steps,
    tables=TABLES,
    record=record,
    findings=findings,
    heading="Assumptions",
    methods=methods,
    references={
        "Carroll et al.": "Carroll, Ruppert, Stefanski and Crainiceanu. Measurement Error in Nonlinear Models. "
        "Chapman and Hall, 2006. doi:10.1201/9781420010138"
    },
    template_values={"assumptions_shown": shown},
)
