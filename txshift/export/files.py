"""Write an export."""

from pathlib import Path

from txshift.errors import StudyError
from txshift.files import write_atomically
from txshift.pipeline.local import Computed
from txshift.report.contents import Contents
from txshift.report.page import render_report
from txshift.report.stage import figure_steps
from txshift.results.record import Record
from txshift.words import file_name

KINDS = ("docx", "xlsx", "pdf", "svg")


def usual_name(record: Record, to: str) -> str:
    """The default name of an export. It names the run, since a results folder keeps it when later results arrive."""
    run = record.manifest["run"]
    return {"docx": f"report-{run}.docx", "xlsx": f"tables-{run}.xlsx"}.get(to, f"panels-{run}")


def export(record: Record, path: Path, to: str) -> None:
    """Write `record` to `path` in the format `to`. Each format's library is imported only when it is wanted."""
    if to not in KINDS:
        raise StudyError(f"Cannot export {path.name}: end its name in .docx or .xlsx, or give to='pdf' or 'svg'.")
    if to == "xlsx":
        from txshift.export.workbook import workbook

        write_atomically(path, workbook(record))
        return
    contents, read = Contents(record), Computed()
    steps = figure_steps(contents)
    if to == "docx":
        from txshift.export.word import word_document

        unshown = {file_name(marker.name) for marker in contents.with_curves[len(contents.featured) :]}
        pictures = {name: read(step).files["png"] for name, step in steps.items() if name not in unshown}
        write_atomically(path, word_document(render_report(contents, pictures)))
        return
    from txshift.export.panels import panels

    for name, step in steps.items():
        for file, content in panels(name, step, to).items():
            write_atomically(path / file, content)
