"""Each panel of each figure alone, as a vector file at a journal's width."""

from txshift.report.charts import Sheet, as_figure
from txshift.report.drawing import as_published, drawn, sheet_of
from txshift.report.stage import Drawing
from txshift.report.style import as_files

ONE_COLUMN, TWO_COLUMNS = 85 / 25.4, 175 / 25.4  # inches


def panels(name: str, drawing: Drawing, ending: str) -> dict[str, bytes]:
    """Those of a sheet are lettered in reading order. A figure with a legend or a list of names takes two columns."""
    with as_published(drawing.fonts):
        if (sheet := sheet_of(drawing.plot)) is None:
            figures = {name: drawn(drawing.plot, TWO_COLUMNS)}
        else:
            charts = [chart for _, chart in sorted(sheet.charts, key=lambda it: (-it[0][1], it[0][0]))]
            figures = {
                f"{name}-{letter}": as_figure(Sheet.of_rows([[chart]], width=ONE_COLUMN))
                for letter, chart in zip("abcdef", charts, strict=False)
            }
            for figure in figures.values():
                figure.axes[0].spines[["top", "right"]].set_visible(False)
        return {f"{own}.{ending}": as_files(figure, [ending])[ending] for own, figure in figures.items()}
