"""One table in every format that Python can write."""

import pandas as pd
import pyreadstat
import rdata
import xlwt


def plain_text(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype.kind == "O"})


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            if pd.notna(cell):
                sheet.write(row, column, cell)
    book.save(path)


def labelled(write):
    """Text columns go as codes with labels, numbered against the alphabet."""

    def writer(frame, path):
        texts = [name for name in frame if frame[name].dtype.kind == "O"]
        codes = {name: {it: at for at, it in enumerate(sorted(set(frame[name].dropna()))[::-1], 1)} for name in texts}
        labels = {name: {code: text for text, code in codes[name].items()} for name in texts}
        write(
            frame.assign(**{name: frame[name].map(codes[name]) for name in texts}), path, variable_value_labels=labels
        )

    return writer


def as_factors(frame):
    return frame.astype({name: "category" for name in frame if frame[name].dtype.kind == "O"})


def with_none(frame):
    texts = [name for name in frame if frame[name].dtype.kind == "O"]
    return frame.assign(**{name: frame[name].astype(object).where(frame[name].notna(), None) for name in texts})


def doubles(frame):
    return frame.astype({name: float for name in frame if frame[name].dtype.kind == "f"})


WRITERS = {
    "t.csv": lambda frame, path: frame.to_csv(path, index=False),
    "doubles.csv": lambda frame, path: doubles(frame).to_csv(path, index=False, sep=";", decimal=",", na_rep="NA"),
    "t.tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "t.parquet": lambda frame, path: frame.to_parquet(path),
    "factors.parquet": lambda frame, path: as_factors(frame).to_parquet(path),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "t.ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "t.xls": write_xls,
    "t.xpt": lambda frame, path: pyreadstat.write_xport(plain_text(frame), path),
    "t.dta": lambda frame, path: pyreadstat.write_dta(plain_text(frame), path),
    "floats.dta": labelled(
        lambda frame, path, variable_value_labels: frame.to_stata(
            path, write_index=False, value_labels=variable_value_labels, version=118
        )
    ),
    "t.sav": lambda frame, path: pyreadstat.write_sav(plain_text(frame), path),
    "labelled.sav": labelled(pyreadstat.write_sav),
    "t.rds": lambda frame, path: rdata.write_rds(path, with_none(doubles(frame))),
    "factors.rda": lambda frame, path: rdata.write_rda(path, {"trial": as_factors(doubles(frame)), "note": "x"}),
}
