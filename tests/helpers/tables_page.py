"""docs/tables.md, from the tables' declarations. `python tests/helpers/tables_page.py` prints it."""

from txshift.results.record import TABLES

OPENING = """\
# The tables

Each is an attribute of `Result`, and a `.csv` and a `.parquet` in the results folder. It is empty where it does not
apply, and in results from a release that lacked it. [Reading results](results.md) says how to interpret them.
"""
HOLDS_IDS = " It is written as Parquet only. **It holds ids: do not forward it with the report.**"


def section(name, table):
    about = f"{table.about} One row per {table.one_row_per}.{HOLDS_IDS if table.holds_ids else ''}"
    rows = "".join(f"| `{column}` | {meaning} |\n" for column, meaning in table.columns.items())
    return f"\n## `{name}`\n\n{about}\n\n| Column | Meaning |\n|---|---|\n{rows}"


def tables_page():
    return OPENING + "".join(section(name, table) for name, table in sorted(TABLES.items()))


if __name__ == "__main__":
    print(tables_page(), end="")
