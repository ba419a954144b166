"""The figure of each arm's cumulative incidence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from txshift.estimands.tables import Tables
from txshift.figures.charts import PAGE_WIDTH
from txshift.figures.plot import Plot, new_figure, unframed
from txshift.figures.scales import plain
from txshift.figures.style import INK, SECOND
from txshift.manifest import Incidence
from txshift.words import day

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ARM_STYLES: list[dict[str, Any]] = [{"color": INK}, {"color": SECOND, "linestyle": "--"}]


@dataclass(frozen=True, kw_only=True)
class IncidencePlot(Plot):
    """Each arm's unadjusted risk over time, above the numbers at risk."""

    arms: dict[str, Incidence]
    unit: str
    competing: bool

    def caption(self) -> str:
        return "The share who had become cases by each time, with no adjustment, and how many were still at risk."

    def figure(self, width: float = PAGE_WIDTH) -> "Figure":
        figure = new_figure(width, 3.6, layout="constrained")
        axes, table = figure.subplots(2, sharex=True, height_ratios=[5, 0.3 + 0.45 * len(self.arms)])
        for row, ((arm, curve), style) in enumerate(zip(self.arms.items(), ARM_STYLES, strict=False)):
            axes.step(curve["time"], curve["risk"], where="post", label=arm, **style)
            # Releases before 1.2.0 counted only at even steps.
            ticks, counts = curve.get("ticks", curve["time"][::10]), curve.get("at_ticks", curve["at_risk"][::10])
            for time, count in zip(ticks, counts, strict=True):
                table.text(time, row, f"{count:,}", ha="center", va="center", fontsize=9, color=style["color"])
        axes.set_xticks(ticks, [plain(time) for time in ticks])
        axes.set(ylim=(0, None), ylabel="Cumulative incidence", xlabel=f"{self.unit.capitalize()}s")
        axes.set_title(
            f"{'Aalen–Johansen' if self.competing else 'Kaplan–Meier'}, unadjusted", loc="left", fontsize=9.5
        )
        axes.tick_params(labelbottom=True)
        axes.locator_params("y", steps=[1, 2, 5, 10])
        axes.yaxis.set_major_formatter(lambda share, _: f"{plain(100 * share)}%")
        axes.legend(frameon=False, loc="upper left")
        table.set_yticks(range(len(self.arms)), [f"{arm} at risk" for arm in self.arms], fontsize=9)
        table.set_ylim(len(self.arms) - 0.5, -0.5)
        table.tick_params(left=False, bottom=False, labelbottom=False)
        table.spines[:].set_visible(False)
        return unframed(figure)


def incidence_plot(result: Tables) -> IncidencePlot | None:
    if not (timing := result.manifest["cohort"].get("time_to_event")) or not timing["incidence"]:
        return None
    competing = bool(result.manifest["study"]["outcome"]["competing"])
    return IncidencePlot(arms=timing["incidence"], unit=day(timing["horizon"], timing).split()[0], competing=competing)
