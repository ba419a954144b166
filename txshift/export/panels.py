"""Each panel of each figure alone, as a vector file at a journal's width."""

from txshift.figures.axes import as_figure
from txshift.figures.charts import Sheet
from txshift.figures.plot import as_published
from txshift.figures.style import as_files
from txshift.report.stage import Drawing

ONE_COLUMN, TWO_COLUMNS = 85 / 25.4, 175 / 25.4  # inches


def panels(name: str, drawing: Drawing, ending: str) -> dict[str, bytes]:
    """A figure's files by name. A sheet's panels are lettered in reading order; any other takes two columns."""
    with as_published(drawing.fonts):
        if (sheet := drawing.plot.sheet()) is None:
            figures = {name: drawing.plot.figure(TWO_COLUMNS)}
        else:
            charts = [chart for _, chart in sorted(sheet.charts, key=lambda placed: (-placed[0][1], placed[0][0]))]
            figures = {
                f"{name}-{letter}": as_figure(Sheet.of_rows([[chart]], width=ONE_COLUMN))
                for letter, chart in zip("abcdef", charts, strict=False)
            }
        return {f"{own}.{ending}": as_files(figure, [ending])[ending] for own, figure in figures.items()}
